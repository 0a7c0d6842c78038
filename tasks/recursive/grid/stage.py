"""A period whose value function is a spline, with the compiled leaf."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tasks.approximation.interpolants import tensor
from tasks.approximation.splines import MAX_AXES, STENCIL, grid_of
from tasks.arrays import Floats, Ints
from tasks.recursive.derivatives import Derivatives
from tasks.recursive.leaf.ascent import AS_GIVEN, CLIMB, SEARCH
from tasks.recursive.leaf.entry import (
    Answers,
    Questions,
    Scratch,
    fill_tables,
    read_rows,
    solve_rows,
)
from tasks.recursive.leaf.problem import Formulas, Problem, workspace
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions, Stage, middle_controls

NO_TILT = np.zeros((0, 0, 0))


class Lattice:
    """The knots of each axis, and splines on their tensor."""

    def __init__(self, knots: Sequence[Floats]) -> None:
        self.knots, self.grid = tuple(knots), grid_of(knots)
        self.shape = tuple(map(len, knots))
        self.domain = np.array([axis[[0, -1]] for axis in knots]).T

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Lattice, (self.knots,)

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    @property
    def nodes(self) -> Floats:
        return tensor(self.knots)

    def splines(self, values: Floats) -> Floats:
        """Through each row of values (spline, node)."""
        tables = np.empty((*values.shape, 2 ** len(self.shape)))
        tables[:, :, 0] = values
        fill_tables(self.grid, Questions(tables, np.zeros(0, int), np.zeros((0, 0)), NO_TILT))
        return tables

    def read(self, splines: Floats, which: Ints, points: Floats, *, slopes: bool = False) -> Floats:
        """(n,) values, or (n, dimension) slopes."""
        results = np.empty((len(points), 1 + slopes * len(self.shape)))
        scratch = Scratch(np.empty((MAX_AXES, 3, 4)), np.zeros((3, 3, 3)))
        which, points = np.array(which, dtype=np.int64), np.array(points, order="C")
        read_rows(self.grid, Questions(splines, which, points, NO_TILT), scratch, results)
        return results[:, 1:] if slopes else results[:, 0]

    def nearest(self, states: Floats) -> Ints:
        """(dimension, n): the nearest knot of each axis."""
        pairs = zip(self.knots, states.T, strict=True)
        return np.array([np.searchsorted((axis[1:] + axis[:-1]) / 2, x) for axis, x in pairs])


class GridStage(Stage):
    def __init__(
        self, program: Program, lattice: Lattice, values: Floats, controls: Floats, later: Floats
    ) -> None:
        """Arrays are (shock, node), or (shock, node, control). `later` is the next values."""
        self.program, self.lattice, self.domain = program, lattice, lattice.domain
        self.values, self.controls, self.later = values, controls, later

    @cached_property
    def splines(self) -> Floats:
        return self.lattice.splines(self.values)

    @cached_property
    def future(self) -> Floats:
        """For each shock, the spline of the discounted expected value."""
        return self.lattice.splines(self.program.beta * self.program.space.transition @ self.later)

    @cached_property
    def typical_controls(self) -> Floats:
        return np.asarray(
            np.abs(self.controls[:, :, : len(self.program.space.choice_names)]).mean(axis=(0, 1))
        )

    def value(self, places: Places) -> Floats:
        return self.lattice.read(self.splines, places.types, places.states)

    def slopes(self, places: Places) -> Floats:
        return self.lattice.read(self.splines, places.types, places.states, slopes=True)

    def guess(self, places: Places) -> Floats:
        return np.asarray(
            self.controls[
                places.types, self.lattice.grid.strides @ self.lattice.nearest(places.states)
            ]
        )

    def marginal(self, places: Places, following: Floats, *, calm: bool = False) -> Floats:
        which = np.repeat(places.types, following.shape[1])
        slopes = self.lattice.read(
            self.future, which, following.reshape(len(which), -1), slopes=True
        )
        return slopes.reshape(following.shape) * self.program.branch_weights[:, None]

    def solve(self, places: Places, controls: Floats) -> Decisions:
        return self._leaves(places, controls, SEARCH)

    def solve_tilted(
        self, places: Places, controls: Floats, weight: float, tilt: Floats
    ) -> Decisions:
        return self._leaves(places, controls, CLIMB, weight, tilt)

    def as_given(self, places: Places, controls: Floats) -> Decisions:
        return self._leaves(places, controls, AS_GIVEN)

    def _leaves(
        self,
        places: Places,
        controls: Floats,
        effort: int,
        weight: float = 1.0,
        tilt: Floats | None = None,
    ) -> Decisions:
        program, space, (n, d) = self.program, self.program.space, places.states.shape
        # On a wall that the knots keep off, the value may be minus infinity.
        in_box = (space.low <= places.states) & (places.states <= space.high)
        states = np.where(in_box, np.clip(places.states, *self.domain), places.states)
        inputs, problem = program.inputs(Places(places.types, states), controls), _problem(program)
        work, following = (
            workspace(problem, inputs.shape[1]),
            np.zeros((n, len(program.branches), d)),
        )
        work.weight[0] = weight
        answers = Answers(
            np.array(controls, order="C"),
            np.zeros(n),
            np.zeros(n),
            np.zeros((n, d)),
            following,
            np.zeros(n),
            np.zeros(n),
        )
        tilts = NO_TILT if tilt is None else np.array(tilt, order="C")
        types = np.array(places.types, dtype=np.int64)
        questions = Questions(self.future, types, np.array(inputs, order="C"), tilts)
        solve_rows(problem, self.lattice.grid, questions, effort, work, answers)
        return Decisions(np.isfinite(answers.value), *answers)


def blank_stage(program: Program) -> GridStage:
    """With no value, and no future."""
    lattice = Lattice(list(np.linspace(program.space.low, program.space.high, STENCIL).T))
    nothing = np.zeros((len(program.space.types), len(lattice)))
    return GridStage(program, lattice, nothing, nothing, nothing)


def compile_leaf(program: Program) -> None:
    stage, places, controls = (
        blank_stage(program),
        program.space.starts(1),
        middle_controls(program, 1),
    )
    stage.as_given(places, controls)
    stage.value(places)
    stage.slopes(places)
    program.now.at(program.inputs(places, controls))


def _problem(program: Program) -> Problem:
    """With copies: an array that came through Dask may be read-only, which is another type."""

    def formulas(own: Derivatives) -> Formulas:
        entries = own.slope_formula, own.slope_variable, own.bend_formula, own.bend_pair
        return Formulas(own.tape.copied(), own.count, *map(np.array, entries))

    space = program.space
    return Problem(
        formulas(program.now),
        formulas(program.motion),
        space.choice_limits[0].copy(),
        space.choice_limits[1].copy(),
        program.equalities,
        len(program.guards),
        not program.now.bend_formula.any(),
        len(space.choice_names) + space.dimension + space.shock_values.shape[1],
        program.branches.copy(),
        program.branch_weights.copy(),
    )
