"""Factorizes a report's block and solves with it, leaving out the lies that do not tempt.

With many types nearly every lie is slack, and its row has a large diagonal. Such a row is folded
into the report's own unknowns, so that the cost is cubic in the binding lies alone.
"""

from tasks.arrays import Floats
from tasks.compiled import step
from tasks.compiled.linalg import add_multiple, back_solve, dot, factor, fill
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import Program

STIFFEST_FOLDED = 1e4  # folding a stiffer row would lose its accuracy to cancellation


@step
def factor_block(program: Program, r: int, work: Workspace) -> None:
    free, senders = work.hessian.shape[1], program.sender_count[r]
    matrix, carried, folded = work.matrix[r], work.carried[r], work.folded[r]
    count = 0
    for unknown in range(work.size[r]):
        place = unknown - free
        # With few senders, folding would cost more than it saves.
        may_fold = 0 < place < senders and senders > free
        if may_fold and matrix[unknown, unknown] * STIFFEST_FOLDED > 1:
            folded[place], row = 1 / matrix[unknown, unknown], work.jacobian[r, place]
            for i in range(free):
                add_multiple(matrix[i, :free], folded[place] * row[i], row)
        else:
            carried[count] = unknown
            count += 1
            if 0 <= place < senders:
                folded[place] = 0.0
    work.carried_count[r] = count
    for i in range(count if count < work.size[r] else 0):
        for j in range(count):
            matrix[i, j] = matrix[carried[i], carried[j]]
    factor(matrix, count, work.pivots[r])


@step
def solve_block(program: Program, r: int, work: Workspace, vector: Floats) -> None:
    """In place, for all of the block's unknowns."""
    free, count = work.hessian.shape[1], work.carried_count[r]
    if count == work.size[r]:
        back_solve(work.matrix[r], count, work.pivots[r], vector)
        return
    carried, folded, rows, short = work.carried[r], work.folded[r], work.jacobian[r], work.small[0]
    for i in range(count):
        short[i] = vector[carried[i]]
    for place in range(program.sender_count[r]):
        if folded[place] * vector[free + place]:
            add_multiple(short[:free], folded[place] * vector[free + place], rows[place])
    back_solve(work.matrix[r], count, work.pivots[r], short)
    for place in range(program.sender_count[r]):
        vector[free + place] = folded[place] * (vector[free + place] - dot(rows[place], short))
    for i in range(count):
        vector[carried[i]] = short[i]


@step
def eliminate_block(program: Program, r: int, work: Workspace) -> None:
    """The block's response to each sender's U, and its part of the shared matrix."""
    free, size, senders = work.hessian.shape[1], work.size[r], program.senders[r]
    # A folded row acts through the report's own unknowns, so their few responses give its own.
    for i in range(free if work.carried_count[r] < size else 0):
        fill(work.small[1 + i], 0.0)
        work.small[1 + i, i] = 1.0
        solve_block(program, r, work, work.small[1 + i])
    for place in range(program.sender_count[r]):
        response, stiffness = work.response[r, place, :size], work.folded[r, place]
        fill(response, 0.0)
        if stiffness:
            response[free + place] = stiffness
            for i in range(free):
                add_multiple(response, stiffness * work.jacobian[r, place, i], work.small[1 + i])
        else:
            response[free + place] = 1.0
            solve_block(program, r, work, response)
        for other in range(program.sender_count[r]):
            work.shared_matrix[senders[other], senders[place]] += response[free + other]
