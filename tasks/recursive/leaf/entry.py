"""The compiled functions that Python calls, cached on disk."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tasks.approximation.splines import Grid, fill_slopes, read
from tasks.arrays import Floats, Ints
from tasks.compiled import cached, source_digest, step
from tasks.compiled.linalg import copy
from tasks.compiled.reference import by_reference
from tasks.recursive.leaf.ascent import maximize
from tasks.recursive.leaf.problem import Problem, Work

SOURCES = (
    "approximation/splines",
    "tapes/machine",
    "recursive/leaf/problem",
    "recursive/leaf/quadratic",
    "recursive/leaf/ascent",
)


class Answers(NamedTuple):
    """A row for each leaf, as in `Decisions`."""

    controls: Floats
    value: Floats
    reward: Floats
    gradient: Floats
    following: Floats
    violation: Floats
    worth: Floats


class Questions(NamedTuple):
    """Row i is asked of the spline `tables[groups[i]]`."""

    tables: Floats
    groups: Ints
    inputs: Floats  # of the tapes; or the points at which a spline is read
    tilts: Floats  # (row, branch, d), or empty


class Scratch(NamedTuple):
    basis: Floats
    reading: Floats


@step
def _answer(problem: Problem, work: Work, value: float, answers: Answers, row: int) -> None:
    now, n, d = problem.now, len(problem.low), problem.motion.size
    answers.value[row], answers.reward[row] = value, work.now[0]
    copy(answers.controls[row, :n], work.inputs)
    copy(answers.gradient[row], work.gradients[0, n:])
    for b in range(len(problem.branches)):
        copy(answers.following[row, b], work.moved[b])
    for i in range(len(now.slope_formula)):
        if now.slope_formula[i] == 0 and now.slope_variable[i] < n:
            answers.worth[row] += abs(work.now[now.size + i] * work.inputs[now.slope_variable[i]])
    for c in range(now.size - 1):
        miss = abs(work.now[1 + c]) if c < problem.equalities else -work.now[1 + c]
        answers.violation[row] = max(answers.violation[row], miss)
        for k in range(d if work.multipliers[c] != 0 else 0):
            answers.gradient[row, k] += work.multipliers[c] * work.gradients[1 + c, n + k]


def _define(digest: int) -> tuple[Callable[..., int], ...]:
    @cached
    def solve_rows(
        problem: Problem,
        grid: Grid,
        questions: Questions,
        effort: int,
        work: Work,
        answers: Answers,
    ) -> int:
        model, knots, asked = by_reference(problem), by_reference(grid), by_reference(questions)
        memory, results = by_reference(work), by_reference(answers)
        for row in range(len(asked.inputs)):
            table = asked.tables[asked.groups[row]]
            copy(memory.inputs, asked.inputs[row])
            for b in range(asked.tilts.shape[1]):
                copy(memory.tilt[b], asked.tilts[row, b])
            value = maximize(model, knots, table, memory, effort)
            _answer(model, memory, value, results, row)
        return digest

    @cached
    def fill_tables(grid: Grid, questions: Questions) -> int:
        knots, asked = by_reference(grid), by_reference(questions)
        for i in range(len(asked.tables)):
            fill_slopes(knots, asked.tables[i])
        return digest

    @cached
    def read_rows(grid: Grid, questions: Questions, scratch: Scratch, results: Floats) -> int:
        """`results` gets the value, and the slopes if it has room for them."""
        knots, asked, own = by_reference(grid), by_reference(questions), by_reference(scratch)
        order = int(results.shape[1] > 1)
        for row in range(len(results)):
            read(
                knots,
                asked.tables[asked.groups[row]],
                asked.inputs[row],
                own.basis,
                order,
                own.reading,
            )
            for k in range(results.shape[1]):
                results[row, k] = own.reading[int(k == 1), int(k == 2), int(k == 3)]
        return digest

    return solve_rows, fill_tables, read_rows


solve_rows, fill_tables, read_rows = _define(
    source_digest(Path(__file__).parents[2] / f"{name}.py" for name in SOURCES)
)
