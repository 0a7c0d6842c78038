"""What one iteration of a contract hands to the next, and what each of its tasks is told."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Points, Slopes, Tables
from tasks.contracts.leaf.futures import Packed, pack
from tasks.contracts.leaf.problem import Queries
from tasks.contracts.leaf.solver import FINE_TOLERANCE, TOLERANCE, LeafSolver
from tasks.contracts.learning.slopes import completed
from tasks.contracts.policy import LearntPolicy, Policy
from tasks.contracts.settings import ContractSettings
from tasks.job import Job

ContractJob = Job[Economy, ContractSettings]
Rows = TypeVar("Rows", bound=Table)
WORTHWHILE = 0.03  # an entry is kept if, gained every period, it would close this share of the gap


class Progress(NamedTuple):
    narrow_for: float  # the iterations in a row that ended with the bounds within tolerance
    stalled_for: float  # the iterations since either of the next two clearly fell
    width: float  # of the bounds
    outcome_error: float

    def after(self, is_narrow: bool, width: float, outcome_error: float) -> "Progress":
        narrow_for = (self.narrow_for + 1) * is_narrow
        best, now = np.array(self[2:]), np.array([width, outcome_error if is_narrow else np.inf])
        has_fallen = now < 0.95 * best
        stalled_for = 0 if has_fallen.any() or width == np.inf else self.stalled_for + 1
        return Progress(narrow_for, stalled_for, *np.where(has_fallen, now, best).tolist())


NO_PROGRESS = Progress(0, 0, np.inf, np.inf)


@dataclass(frozen=True)
class State:
    tables: tuple[Tables, ...]  # by period; an infinite horizon has one
    rules: tuple[Rules, Rules]  # of its planes and of its points; none with a horizon
    heeded: Ints  # as in `Program`
    lower: Floats  # on the payoff from each start
    upper: Floats
    size: int  # about how many leaves each part of the next iteration solves; 0 before the first
    trusts_gp: bool = True  # whether the local GP's estimate lay within the bounds
    progress: Progress = NO_PROGRESS

    @property
    def uses(self) -> tuple[Floats, ...]:
        """How much the bounds on the payoff lean on each plane, and on each point."""
        pairs = zip(self.rules, self.tables[0].bounds, strict=True)
        return tuple(
            np.bincount(own.entries, own.due, len(table)).astype(float) for own, table in pairs
        )


@dataclass(frozen=True)
class Aim:
    """What an iteration is for: the first menus whose bounds it should narrow."""

    first: Queries
    masses: Floats  # how much each matters
    heeded: Ints
    size: int
    worthwhile: float  # the least improvement for which a plane or a point is kept

    @classmethod
    def at(
        cls, economy: Economy, state: State, first: Queries, widths: Floats, allowed: Floats
    ) -> "Aim":
        """Mostly at those whose bounds are furthest beyond what is allowed.

        A width of NaN is for one that has no answer.
        """
        masses = np.nan_to_num(widths / allowed, nan=0, posinf=np.inf).clip(1e-9, 1e9)
        masses = (masses / masses.max()).clip(0.1) ** 2 * ~np.isnan(widths) + 1e-300
        gain = WORTHWHILE * min(np.fmax(widths, allowed).min() / economy.annuity, 0.01)
        return cls(first, masses / masses.sum(), state.heeded, state.size, gain)


def leaf_solver(job: ContractJob, heeded: Ints | None = None) -> LeafSolver:
    settings = job.settings
    options = settings.backend, settings.leaf_steps, settings.fallback
    # A small part of the width that is allowed in one period.
    width = (settings.width_tolerance or 0) * job.model.stake / job.model.payoff_unit
    tolerance = float(np.clip(1e-3 * width, TOLERANCE, 30 * TOLERANCE))
    return LeafSolver(job.model, *options, job.tally, heeded, tolerance=tolerance)


def after(economy: Economy, tables: Sequence[Tables], step: int) -> Tables:
    """What the leaves of that period are solved against."""
    if economy.horizon is None:
        return tables[0]
    return tables[step + 1] if step + 1 < len(tables) else Tables.none(economy.program)


def smooth_future(
    job: ContractJob, slopes: Slopes, step: int, points: Points | None = None
) -> Packed:
    """From the slopes of the period after that one."""
    economy = job.model
    if step + 1 != economy.horizon:
        slopes = completed(economy, slopes, economy.period(step + 1))
    return pack(economy.program, slopes=slopes, points=points, kernel=job.settings.kernel)


def policy_of(job: ContractJob, later: Tables, step: int, *, certified: bool) -> Policy:
    """In that period, given the next one's tables."""
    solver = replace(leaf_solver(job), tolerance=FINE_TOLERANCE)
    safe = Policy(solver, pack(solver.program, points=later.points))
    if certified or not len(later.slopes):
        return safe
    return LearntPolicy(solver, smooth_future(job, later.slopes, step, later.points), safe)


def of_period(economy: Economy, table: Rows, period: int) -> Rows:
    return table[economy.nodes.periods[table.nodes] == period]  # type: ignore[attr-defined]


def periods_with_nodes(economy: Economy) -> list[int]:
    """From the last to the first."""
    return list(range(economy.horizon - 1, 0, -1)) if economy.horizon else [0]
