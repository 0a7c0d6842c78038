"""One step's quadratic program, by the dual active-set method of Goldfarb and Idnani (1983).

With the Hessian as L L' and y = L' step, it is the point nearest to the unconstrained optimum that
meets the linearized constraints and the limits.
"""

import math

from tasks.arrays import Floats
from tasks.compiled import step
from tasks.compiled.linalg import dot, fill
from tasks.recursive.leaf.problem import Problem, Work, constraint_size

VALUE, LENGTH, ROUNDING = range(3)
LONGEST = 1e4  # the step of a control on which the objective is linear, in widths of its limits
PARALLEL = 1e-12


@step
def factorize(problem: Problem, work: Work) -> None:
    """The Hessian, made positive definite. Where the objective is flat, a control stays put."""
    n, m, hessian = len(problem.low), problem.now.size - 1, work.hessian
    worth = 0.0
    for i in range(n):
        worth += work.worth[i] * abs(work.inputs[i])
    for i in range(n):
        width, pull = problem.high[i] - problem.low[i], work.worth[i]
        for row in range(m):
            pull += abs(work.multipliers[row] * work.gradients[1 + row, i])
        least = pull / LONGEST / width + 1e-8 * worth / width**2
        work.vectors[0, i] = abs(hessian[i, i]) + least or 1 / width**2
        if abs(hessian[i, i]) <= least:
            hessian[i, i] = work.vectors[0, i]
    shift = 0.0
    while not _cholesky(hessian, work.vectors[0], shift, work.factor) and shift < 1e12:
        shift = 4 * shift or 1e-4


@step
def _cholesky(matrix: Floats, sizes: Floats, shift: float, factor: Floats) -> bool:
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j] - dot(factor[i, :j], factor[j, :j])
            if j < i:
                factor[i, j] = rest / factor[j, j]
            elif rest + shift * sizes[i] > 1e-9 * sizes[i]:
                factor[i, i] = math.sqrt(rest + shift * sizes[i])
            else:
                return False
    return True


@step
def _forward(factor: Floats, vector: Floats) -> None:
    for i in range(len(factor)):
        vector[i] = (vector[i] - dot(factor[i, :i], vector)) / factor[i, i]


@step
def _linearize(problem: Problem, work: Work, share: float, margin: float) -> None:
    """Only `share` of each violation is to be removed. Guards and limits keep a `margin`."""
    n, m = len(problem.low), problem.now.size - 1
    for row in range(m + 2 * n):
        normal = work.normals[row]
        if row < m:
            value, size, span = work.now[1 + row], constraint_size(work, row), 0.0
            for i in range(n):
                normal[i] = work.gradients[1 + row, i]
                span += abs(normal[i]) * (problem.high[i] - problem.low[i])
            span *= problem.equalities <= row < problem.equalities + problem.guards
            value *= share if row < problem.equalities or value < 0 else 1.0
        else:
            i, is_upper = (row - m) % n, row >= m + n
            fill(normal, 0.0)
            normal[i] = -1.0 if is_upper else 1.0
            value = (
                problem.high[i] - work.inputs[i] if is_upper else work.inputs[i] - problem.low[i]
            )
            size, span = abs(work.inputs[i]), problem.high[i] - problem.low[i]
        _forward(work.factor, normal)
        length = math.sqrt(dot(normal, normal)) or 1.0
        for i in range(n):
            normal[i] /= length
        work.offsets[row, VALUE] = (value - margin * span) / length
        work.offsets[row, LENGTH], work.offsets[row, ROUNDING] = length, 1e-14 * size / length


@step
def solve_step(problem: Problem, work: Work, share: float, margin: float) -> bool:
    """Whether it is feasible. The step goes to `points[1]`, and the multipliers to their place."""
    n, y, rows = len(problem.low), work.points[1], len(work.multipliers)
    _linearize(problem, work, share, margin)
    for i in range(n):
        y[i] = work.gradients[0, i]
    _forward(work.factor, y)
    fill(work.multipliers, 0.0)
    count, furthest = 0, math.sqrt(dot(y, y))
    for _ in range(4 * rows + 1):
        row = _most_violated(problem, work, count, furthest)
        if row < 0:
            break
        count = _enforce(problem, work, count, row)
        if count < 0:
            fill(work.multipliers, 0.0)
            return False
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            y[i] -= work.factor[j, i] * y[j]
        y[i] /= work.factor[i, i]
    for row in range(rows):
        work.multipliers[row] /= work.offsets[row, LENGTH]
    for k in range(count):  # a control at a limit is exactly there
        limit = work.active[k] - (rows - 2 * n)
        if limit >= 0 and margin == 0:
            i = limit % n
            y[i] = (problem.high[i] if limit >= n else problem.low[i]) - work.inputs[i]
    return True


@step
def _most_violated(problem: Problem, work: Work, count: int, furthest: float) -> int:
    worst, chosen = 0.0, -1
    for row in range(len(work.multipliers)):
        value = work.offsets[row, VALUE] + dot(work.normals[row], work.points[1])
        miss = abs(value) if row < problem.equalities else -value
        is_open = miss > work.offsets[row, ROUNDING] + (1e-15 * furthest if count else 0.0)
        for k in range(count):
            is_open &= work.active[k] != row
        if is_open and row < problem.equalities:
            return row
        if is_open and miss > worst:
            worst, chosen = miss, row
    return chosen


@step
def _enforce(problem: Problem, work: Work, count: int, row: int) -> int:
    """Move until this row holds, freeing others on the way. The number of active rows, or -1."""
    y, pulls = work.points[1], work.vectors[1]
    while True:
        work.active[count] = row
        rest = _orthogonalize(work, count + 1)
        value = work.offsets[row, VALUE] + dot(work.normals[row], y)
        sign = -1.0 if value > 0 else 1.0  # an equality may be missed on either side
        full = abs(value) / rest**2 if rest > PARALLEL else math.inf
        length, freed = full, -1
        for k in range(count - 1, -1, -1):
            later = dot(work.triangle[k, k + 1 : count], pulls[k + 1 : count])
            pulls[k] = (sign * work.triangle[k, count] - later) / work.triangle[k, k]
            if work.active[k] >= problem.equalities and pulls[k] > PARALLEL:
                room = work.multipliers[work.active[k]] / pulls[k]
                if room < length:
                    length, freed = room, k
        if not length < math.inf:
            return -1
        for k in range(count):
            work.multipliers[work.active[k]] -= length * pulls[k]
        work.multipliers[row] += sign * length
        for i in range(len(y) if full < math.inf else 0):
            y[i] += sign * length * rest * work.frame[count, i]
        if freed < 0:
            return count + 1
        work.multipliers[work.active[freed]] = 0.0
        count -= 1
        work.active[freed] = work.active[count]


@step
def _orthogonalize(work: Work, count: int) -> float:
    """Gram and Schmidt's method, twice over. Gives what is left of the last active normal."""
    frame, rest = work.frame, 0.0
    for k in range(count):
        for j in range(k):
            work.triangle[j, k] = 0.0
        for i in range(frame.shape[1]):
            frame[k, i] = work.normals[work.active[k], i]
        for twice in range(2 * k):
            j = twice % k
            along = dot(frame[j], frame[k])
            work.triangle[j, k] += along
            for i in range(frame.shape[1]):
                frame[k, i] -= along * frame[j, i]
        rest = work.triangle[k, k] = math.sqrt(dot(frame[k], frame[k]))
        for i in range(frame.shape[1]):
            frame[k, i] /= rest or 1.0
    return rest
