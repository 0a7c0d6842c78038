"""The compiled functions that Python calls, cached on disk."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tasks.approximation.splines import Grid, fill_slopes, read
from tasks.arrays import Flags, Floats, Ints
from tasks.compiled import cached, source_digest
from tasks.recursive.leaf.ascent import maximize
from tasks.recursive.leaf.problem import Problem, Work, derive, objective

SOURCES = (
    "approximation/splines",
    "tapes/machine",
    "recursive/leaf/problem",
    "recursive/leaf/quadratic",
    "recursive/leaf/ascent",
)
AS_GIVEN, CLIMB, SEARCH = range(3)  # what a leaf does with its first controls


class Answers(NamedTuple):
    """A row for each leaf, as in `Decisions`."""

    solved: Flags
    controls: Floats
    value: Floats
    reward: Floats
    gradient: Floats
    following: Floats
    violation: Floats
    worth: Floats


def _define(digest: int) -> tuple[Callable[..., int], ...]:
    @cached
    def solve_rows(
        problem: Problem,
        grid: Grid,
        tables: Floats,
        groups: Ints,
        inputs: Floats,
        tilts: Floats,
        effort: int,
        work: Work,
        answers: Answers,
    ) -> int:
        """Row i is solved against the spline `tables[groups[i]]`."""
        n, d = len(problem.low), problem.motion.size
        for row in range(len(inputs)):
            for i in range(inputs.shape[1]):
                work.inputs[i] = inputs[row, i]
            for b in range(tilts.shape[1]):
                for k in range(d):
                    work.tilt[b, k] = tilts[row, b, k]
            if effort == AS_GIVEN:
                value = objective(problem, grid, tables[groups[row]], work, 0)
                derive(problem, work)
            else:
                value = maximize(problem, grid, tables[groups[row]], work, effort == SEARCH)
            answers.value[row], answers.solved[row] = value, math.isfinite(value)
            answers.reward[row] = work.now[0]
            for i in range(n):
                answers.controls[row, i] = work.inputs[i]
            for i in range(len(problem.now.slope_formula)):
                variable = problem.now.slope_variable[i]
                if problem.now.slope_formula[i] == 0 and variable < n:
                    answers.worth[row] += abs(
                        work.now[problem.now.size + i] * work.inputs[variable]
                    )
            for k in range(d):
                answers.gradient[row, k] = work.gradients[0, n + k]
                for b in range(len(problem.branches)):
                    answers.following[row, b, k] = work.moved[b, k]
            for c in range(problem.now.size - 1):
                miss = abs(work.now[1 + c]) if c < problem.equalities else -work.now[1 + c]
                answers.violation[row] = max(answers.violation[row], miss)
                for k in range(d if work.multipliers[c] != 0 else 0):
                    answers.gradient[row, k] += work.multipliers[c] * work.gradients[1 + c, n + k]
        return digest

    @cached
    def fill_tables(grid: Grid, tables: Floats) -> int:
        for table in tables:
            fill_slopes(grid, table)
        return digest

    @cached
    def read_rows(
        grid: Grid,
        tables: Floats,
        groups: Ints,
        points: Floats,
        basis: Floats,
        reading: Floats,
        results: Floats,
    ) -> int:
        """`results` gets the value, and the slopes if it has room for them."""
        order = int(results.shape[1] > 1)
        for row in range(len(points)):
            read(grid, tables[groups[row]], points[row], basis, order, reading)
            for k in range(results.shape[1]):
                results[row, k] = reading[int(k == 1), int(k == 2), int(k == 3)]
        return digest

    return solve_rows, fill_tables, read_rows


solve_rows, fill_tables, read_rows = _define(
    source_digest(Path(__file__).parents[2] / f"{name}.py" for name in SOURCES)
)
