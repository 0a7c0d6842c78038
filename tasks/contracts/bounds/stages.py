"""The periods of a model. Each has tables of its own, and is solved against the next one's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.leaf.problem import Program
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.economy import Economy
from tasks.contracts.tables import Bounds, Planes, PlanesByType, Points

Item = TypeVar("Item")
SETTLED = 1e-8  # a sweep that gains less than this is the last


@dataclass(frozen=True)
class Stages:
    """An infinite horizon has one period, which follows itself."""

    solvers: tuple[LeafSolver, ...]
    ending: Bounds | None  # what follows the last period of a finite horizon
    spans: tuple[Floats | None, ...]  # see Economy

    @classmethod
    def of(cls, economy: Economy, solver: LeafSolver) -> "Stages":
        periods = [economy.after(period) for period in range(economy.horizon or 1)]
        solvers = tuple(replace(solver, program=own.program) for own in periods)
        ending = None if economy.horizon is None else nothing_more(economy.program)
        return cls(solvers, ending, tuple(own.span for own in periods))

    @property
    def program(self) -> Program:
        return self.solvers[0].program

    @property
    def sweeps(self) -> int:
        """Of Howard's, at most. A plane's first offset can be many powers of ten too high."""
        return int(np.ceil(40 / (1 - max(self.program.discount, self.program.beta))))

    def with_local_lies(self) -> "Stages":
        return replace(self, solvers=tuple(solver.with_local_lies() for solver in self.solvers))

    def stage(self, period: int) -> int:
        """Whose solver and tables a period has."""
        return 0 if self.ending is None else period

    def program_of(self, period: int) -> Program:
        return self.solvers[self.stage(period)].program

    def after(self, by_period: Any, period: int, at_the_end: Item) -> Item:
        later = self.stage(period + 1)
        return by_period[later] if later < len(self.solvers) else at_the_end

    def planes_after(self, planes: Sequence[PlanesByType], period: int) -> PlanesByType:
        return self.after(planes, period, self.ending.planes if self.ending else ())

    def points_after(self, points: Sequence[Points], period: int) -> Points:
        return self.after(points, period, self.ending.points if self.ending else points[0])


def nothing_more(program: Program) -> Bounds:
    """What a last period is solved against: nothing is promised, and nothing is earned."""
    d, dimension = program.loadings.shape
    whole = np.zeros(1, dtype=np.int64)
    none = Planes(np.zeros((0, dimension + 1)), np.zeros(0), np.zeros((0, dimension)), whole[:0])
    nothing = Points(
        np.zeros((1, dimension)), np.zeros((1, d)), whole, np.zeros((1, dimension + 1))
    )
    return Bounds((none,) * d, nothing, np.zeros(d), np.zeros(d))
