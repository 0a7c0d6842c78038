"""The nearest maximum of the summands in the controls, by Newton's method within their limits."""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import copy
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.algebra import cholesky, solve_cholesky
from tasks.contracts.leaf.kernel.pricing import evaluate_summands
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.lottery.memory import Memory

STEPS, HALVINGS = 40, 25
SLIGHT = 1e-3  # a step that promises less than this share of the tolerance is the last
NUDGE = 1e-4  # of the way to the centre. At a limit, a slope may be infinite.


@step
def climb(
    program: Program, controls: Floats, limits: Floats, work: Workspace, memory: Memory
) -> float:
    """In place. Returns the value there."""
    never_inline()
    k, slopes, move, trial = len(controls), memory.vectors[0], memory.vectors[1], memory.vectors[2]
    found = evaluate_summands(program, controls, work)
    centre, is_nudged = program.centre[work.summand_parts[0]], False
    for i in range(k):
        if _is_pushed_in(controls[i], found[1 + i], limits[i]):
            controls[i], is_nudged = controls[i] + NUDGE * (centre[i] - controls[i]), True
    if is_nudged:
        found = evaluate_summands(program, controls, work)
    value = found[0]
    for _ in range(STEPS):
        promised = _newton_step(controls, limits, found, work, memory)
        if not promised > SLIGHT * memory.tolerance:
            for i in range(k if promised >= 0 else 0):  # a tangent there is a much closer ceiling
                controls[i] = min(max(controls[i] + move[i], limits[i, 0]), limits[i, 1])
            break
        length, reach = 1.0, 1.0
        for _ in range(HALVINGS):
            rise, lands = 0.0, False
            for i in range(k):
                low, high = limits[i, 0] - controls[i], limits[i, 1] - controls[i]
                change = min(max(length * move[i], reach * low), reach * high)
                trial[i] = (
                    limits[i, 0 if change < 0 else 1]
                    if change in (low, high) and change
                    else controls[i] + change
                )
                rise += slopes[i] * change
            found = evaluate_summands(program, trial, work)
            for i in range(k):
                lands |= trial[i] != controls[i] and _is_pushed_in(
                    trial[i], found[1 + i], limits[i]
                )
            if lands:
                reach = 0.9
            elif found[0] >= value + 1e-4 * max(rise, 0.0):
                break
            else:
                length *= 0.3
        if not found[0] > value:
            break
        copy(controls, trial)
        value = found[0]
    return float(value)


@step
def _is_pushed_in(control: float, slope: float, limits: Floats) -> bool:
    return bool((control <= limits[0] and slope > 0) or (control >= limits[1] and slope < 0))


@step
def _newton_step(
    controls: Floats, limits: Floats, found: Floats, work: Workspace, memory: Memory
) -> float:
    """Fills the slopes and the move. Returns what that gains at those slopes, within the limits.

    A control that would pass its limit by itself moves apart from the others.
    """
    k, slopes, move, matrix = len(controls), memory.vectors[0], memory.vectors[1], memory.matrix
    room = memory.vectors[2]
    for i in range(k):
        slopes[i] = move[i] = found[1 + i]
        room[i] = limits[i, 1 if slopes[i] > 0 else 0] - controls[i]
        for j in range(k):
            matrix[i, j] = -found[1 + k + i * k + j]
        # Where nothing bends, this takes the step to the limit.
        matrix[i, i] = (
            abs(matrix[i, i]) + 0.5 * abs(slopes[i]) / (limits[i, 1] - limits[i, 0]) + 1e-200
        )
    for i in range(k):
        if abs(slopes[i]) > abs(room[i]) * matrix[i, i]:
            for j in range(k):
                matrix[i, j], matrix[j, i] = matrix[i, j] * (i == j), matrix[j, i] * (i == j)
    cholesky(matrix, k, work.dense)
    solve_cholesky(matrix, k, work.dense, move)
    promised = 0.0
    for i in range(k):
        promised += slopes[i] * (room[i] if move[i] * slopes[i] > room[i] * slopes[i] else move[i])
    return float(promised)
