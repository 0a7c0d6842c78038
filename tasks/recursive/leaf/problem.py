"""The compiled leaf's problem, its memory, and its objective with derivatives.

With n controls and d states, a leaf maximizes the reward plus the future, subject to the controls'
limits and to m constraints: first the equalities, then the guards, which must be above zero for
the reward to be defined, and then the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from tasks.approximation.splines import MAX_AXES, Grid, read
from tasks.arrays import Floats, Ints
from tasks.compiled import step
from tasks.compiled.linalg import clear
from tasks.tapes.machine import Tape, run_tape


class Formulas(NamedTuple):
    """A tape whose outputs are the values, then the slopes, and then the bends."""

    tape: Tape
    size: int
    slope_formula: Ints
    slope_variable: Ints  # controls, and then states
    bend_formula: Ints
    bend_pair: Ints  # (bend, 2), both controls


class Problem(NamedTuple):
    now: Formulas  # the reward and the constraints
    motion: Formulas
    low: Floats  # (n,)
    high: Floats
    equalities: int
    guards: int
    is_linear: bool  # whether all constraints are, in the controls
    first_noise: int  # its place among the inputs
    branches: Floats  # (branch, noise)
    branch_weights: Floats


class Work(NamedTuple):
    """The leaf at hand. The future is `weight` times the spline, plus `tilt` times next states."""

    inputs: Floats  # the controls come first
    weight: Floats  # (1,)
    tilt: Floats  # (branch, d)
    registers: Floats
    now: Floats  # the outputs of the tapes
    moved: Floats  # (branch, output)
    prices: Floats  # (branch, d): the future's slopes
    curvature: Floats  # (branch, d, d)
    basis: Floats
    reading: Floats
    gradients: Floats  # (1 + m, n + d), of the objective and the constraints
    jacobian: Floats  # (d, n), of one branch's next state
    hessian: Floats  # (n, n), of minus the Lagrangian
    worth: Floats  # (n,): the sizes of the reward's and the future's slopes, added
    multipliers: Floats  # (m + 2 n,): of the constraints, the lower limits and the upper ones
    points: Floats  # (4, n): the iterate, its step, the best solution, and a direction of search
    # The quadratic program of a step
    factor: Floats  # (n, n)
    normals: Floats  # (m + 2 n, n)
    offsets: Floats  # (m + 2 n, 3): the value, the normal's length and the rounding
    active: Ints  # (n + 1,)
    frame: Floats  # (n + 1, n), orthonormal
    triangle: Floats  # (n + 1, n + 1)
    vectors: Floats  # (3, n + 1)


def workspace(problem: Problem, inputs: int) -> Work:
    n, d, m, branches = (
        len(problem.low),
        problem.motion.size,
        problem.now.size - 1,
        len(problem.branches),
    )
    now, motion = problem.now.tape, problem.motion.tape
    shapes = {
        "inputs": inputs,
        "weight": 1,
        "tilt": (branches, d),
        "registers": max(len(now.code), len(motion.code)),
        "now": now.outputs.size,
        "moved": (branches, motion.outputs.size),
        "prices": (branches, d),
        "curvature": (branches, d, d),
        "basis": (MAX_AXES, 3, 4),
        "reading": (3, 3, 3),
        "gradients": (1 + m, n + d),
        "jacobian": (d, n),
        "hessian": (n, n),
        "worth": n,
        "multipliers": m + 2 * n,
        "points": (4, n),
        "factor": (n, n),
        "normals": (m + 2 * n, n),
        "offsets": (m + 2 * n, 3),
        "frame": (n + 1, n),
        "triangle": (n + 1, n + 1),
        "vectors": (3, n + 1),
    }
    return Work(
        active=np.zeros(n + 1, int), **{name: np.zeros(shape) for name, shape in shapes.items()}
    )


@step
def _run(formulas: Formulas, n: int, inputs: Floats, registers: Floats, results: Floats) -> bool:
    """Whether the values, and their derivatives in the controls, are finite."""
    run_tape(formulas.tape, 0, inputs, registers)
    is_finite, outputs = True, formulas.tape.outputs
    for i in range(len(results)):
        results[i], slope = registers[outputs[0, 0, i]], i - formulas.size
        is_of_state = (
            0 <= slope < len(formulas.slope_variable) and formulas.slope_variable[slope] >= n
        )
        is_finite &= is_of_state or math.isfinite(results[i])
    return is_finite


@step
def objective(problem: Problem, grid: Grid, table: Floats, work: Work) -> float:
    """At the controls in `work.inputs`, or minus infinity."""
    n, d, out = len(problem.low), problem.motion.size, work.reading
    is_defined = _run(problem.now, n, work.inputs, work.registers, work.now)
    for guard in range(problem.guards):
        is_defined &= work.now[1 + problem.equalities + guard] > 0
    if not is_defined:
        return -math.inf
    total = work.now[0]
    for b in range(len(problem.branches)):
        for i in range(problem.branches.shape[1]):
            work.inputs[problem.first_noise + i] = problem.branches[b, i]
        if not _run(problem.motion, n, work.inputs, work.registers, work.moved[b]):
            return -math.inf
        read(grid, table, work.moved[b], work.basis, 2, out)
        mass = work.weight[0] * problem.branch_weights[b]
        total += mass * out[0, 0, 0]
        for i in range(d):
            total += work.tilt[b, i] * work.moved[b, i]
            x, y, z = int(i == 0), int(i == 1), int(i == 2)
            work.prices[b, i] = mass * out[x, y, z] + work.tilt[b, i]
            for j in range(d):
                work.curvature[b, i, j] = mass * out[x + (j == 0), y + (j == 1), z + (j == 2)]
    return total if math.isfinite(total) else -math.inf


@step
def derive_now(problem: Problem, work: Work) -> None:
    now = problem.now
    clear(work.gradients)
    for i in range(len(now.slope_formula)):
        work.gradients[now.slope_formula[i], now.slope_variable[i]] = work.now[now.size + i]


@step
def derive(problem: Problem, work: Work) -> None:
    """The gradients and the Hessian, where `objective` was last called."""
    now, motion, n, d = problem.now, problem.motion, len(problem.low), problem.motion.size
    derive_now(problem, work)
    clear(work.hessian)
    for i in range(n):
        work.worth[i] = abs(work.gradients[0, i])
    for i in range(len(now.bend_formula)):
        factor = work.multipliers[now.bend_formula[i] - 1] if now.bend_formula[i] else 1.0
        bend = work.now[now.size + len(now.slope_formula) + i]
        work.hessian[now.bend_pair[i, 0], now.bend_pair[i, 1]] -= factor * bend
    for b in range(len(problem.branches)):
        clear(work.jacobian)
        for i in range(len(motion.slope_formula)):
            state, variable, slope = (
                motion.slope_formula[i],
                motion.slope_variable[i],
                work.moved[b, d + i],
            )
            work.gradients[0, variable] += work.prices[b, state] * slope
            if variable < n:
                work.jacobian[state, variable] = slope
                work.worth[variable] += abs(work.prices[b, state] * slope)
        for i in range(len(motion.bend_formula)):
            bend = (
                work.prices[b, motion.bend_formula[i]]
                * work.moved[b, d + len(motion.slope_formula) + i]
            )
            work.hessian[motion.bend_pair[i, 0], motion.bend_pair[i, 1]] -= bend
        for k in range(d):
            for i in range(n):
                if work.jacobian[k, i] != 0:
                    for h in range(d):
                        for j in range(n):
                            work.hessian[i, j] -= (
                                work.jacobian[k, i] * work.curvature[b, k, h] * work.jacobian[h, j]
                            )


@step
def constraint_size(work: Work, row: int) -> float:
    """Of its terms, to which its rounding is in proportion."""
    size = 0.0
    for i in range(work.gradients.shape[1]):
        term = abs(work.gradients[1 + row, i] * work.inputs[i])
        size += term if math.isfinite(term) else 0.0
    return size
