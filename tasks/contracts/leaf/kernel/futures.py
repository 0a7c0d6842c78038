"""How each block's next state answers to its price, for each part of a future.

The `linearize_*` steps find residuals and compliances. Then, for given pulls on the pairs, the
`shift_*` steps find how the state would move at unchanged prices, and the `follow_*` steps how the
pairs move once the prices' step is known.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.algebra import cholesky, invert, solve_cholesky
from tasks.contracts.leaf.kernel.workspace import BLOCKS, GPS, PLANES, POINTS, SLOPES, Workspace

# Holds back a point's weight, whose steps would magnify rounding on a flat face of the hull.
DAMPING = 1e-9
# A weak spring holds a state that no plane does. It fades with the barrier, down to the least.
SPRING_LENGTH, LEAST_SPRING = 20.0, 3e-9


@step
def linearize_slopes(program: Program, block: int, work: Workspace) -> float:
    """The next price must be the state's price for each unit of V. Returns how far it is off."""
    weight, worst = work.eased[block] * program.discount, 0.0
    for i in range(work.dimension[block]):
        residual = work.state_price[block, i] - weight * work.next_price[block, i]
        work.value_residual[block, i], worst = residual, max(worst, abs(residual))
        for j in range(work.dimension[block]):
            work.value_compliance[block, i, j] = work.response[block, i, j] / weight
    return worst


@step
def linearize_planes(program: Program, barrier: float, work: Workspace) -> tuple[float, float]:
    """Returns the largest primal and dual residuals."""
    never_inline()
    spring, primal, dual = barrier / SPRING_LENGTH**2, 0.0, 0.0
    for block in range(work.counts[BLOCKS]):
        if work.uses[block, PLANES]:
            size, matrix = work.dimension[block], work.value_factor[block]
            for i in range(size + 1):
                for j in range(size + 1):
                    matrix[i, j] = 0.0
            for i in range(size):
                held = spring * (work.state[block, i] - work.centre[block, i])
                price = work.state_price[block, i] - work.hull_price[block, i]
                work.value_residual[block, i] = price - held
                matrix[i, i] = spring + LEAST_SPRING if work.is_priced[block, i] else 1.0
            work.value_residual[block, size] = work.eased[block] * program.discount
    for entry in range(work.counts[PLANES]):
        block, pair = work.entry_block[PLANES, entry], work.entry_pair[PLANES, entry]
        size, normal = work.dimension[block], work.entry_vector[PLANES, entry]
        matrix, residual = work.value_factor[block], work.value_residual[block]
        if work.entry_index[PLANES, entry] < 0:
            _take_tangent(block, entry, work)
        room, stiffness = work.entry_offset[PLANES, entry], work.dual[pair] / work.gap[pair]
        for i in range(size + 1):
            room -= normal[i] * work.state[block, i]
            residual[i] -= work.dual[pair] * normal[i]
            if normal[i]:
                for j in range(i + 1):
                    matrix[i, j] += stiffness * normal[i] * normal[j]
        work.entry_residual[PLANES, entry] = room - work.gap[pair]
        primal = max(primal, abs(room - work.gap[pair]) / (1 + work.gap[pair]))
    for block in range(work.counts[BLOCKS]):
        if work.uses[block, PLANES]:
            for i in range(work.dimension[block] + 1):
                dual = max(dual, abs(work.value_residual[block, i]))
            size, factor = work.dimension[block], work.value_factor[block]
            cholesky(factor, size + 1, work.dense)
            for i in range(size):
                row = work.value_compliance[block, i]
                for j in range(size + 1):
                    row[j] = i == j
                if work.is_priced[block, i]:
                    solve_cholesky(factor, size + 1, work.dense, row)
    return primal, dual


@step
def _take_tangent(block: int, entry: int, work: Workspace) -> None:
    """A GP caps V as its tangent does, and adds its curvature."""
    size, normal = work.dimension[block], work.entry_vector[PLANES, entry]
    offset, dual = work.gp_level[block], work.dual[work.entry_pair[PLANES, entry]]
    for i in range(size):
        normal[i] = -work.gp[block, size, i]
        offset += normal[i] * work.state[block, i]
        for j in range(size):
            work.value_factor[block, i, j] -= dual * work.gp[block, i, j]
    normal[size], work.entry_offset[PLANES, entry] = 1.0, offset


@step
def linearize_points(program: Program, work: Workspace) -> float:
    """Each point's worth at the prices, plus its dual, must be the same. Returns how far it is off.

    The hull's compliance is the covariance of the points, weighted by their ease.
    """
    never_inline()
    for block in range(work.counts[BLOCKS]):
        size = work.dimension[block]
        for i in range(size + 2):
            work.hull_mean[block, i] = 0.0
        for i in range(size if work.uses[block, POINTS] else 0):
            if not work.uses[block, PLANES]:
                work.hull_price[block, i] = work.state_price[block, i]
            for j in range(size):
                work.hull_compliance[block, i, j] = 0.0
    for entry in range(work.counts[POINTS]):
        block, pair = work.entry_block[POINTS, entry], work.entry_pair[POINTS, entry]
        size, point, mean = (
            work.dimension[block],
            work.entry_vector[POINTS, entry],
            work.hull_mean[block],
        )
        ease = work.gap[pair] / (work.dual[pair] + DAMPING * work.gap[pair])
        worth = work.eased[block] * program.discount * (point[size] - work.mixture[block, size])
        for i in range(size):
            worth += work.hull_price[block, i] * (point[i] - work.mixture[block, i])
            mean[i] += ease * (point[i] - work.mixture[block, i])
        work.entry_ease[POINTS, entry] = ease
        work.entry_residual[POINTS, entry] = worth + work.dual[pair]
        mean[size] += ease * (worth + work.dual[pair])
        mean[size + 1] += ease
    for block in range(work.counts[BLOCKS]):
        size, mean = work.dimension[block], work.hull_mean[block]
        for i in range(size + 1 if work.uses[block, POINTS] else 0):
            mean[i] = mean[i] / mean[size + 1] + (work.mixture[block, i] if i < size else 0.0)
    worst = 0.0
    for entry in range(work.counts[POINTS]):
        block, point = work.entry_block[POINTS, entry], work.entry_vector[POINTS, entry]
        size, mean, matrix = (
            work.dimension[block],
            work.hull_mean[block],
            work.hull_compliance[block],
        )
        work.entry_residual[POINTS, entry] -= mean[size]
        dual = work.dual[work.entry_pair[POINTS, entry]]
        worst = max(worst, abs(work.entry_residual[POINTS, entry]) / (1 + dual))
        for i in range(size):
            weighted = work.entry_ease[POINTS, entry] * (point[i] - mean[i])
            for j in range(size):
                matrix[i, j] += weighted * (point[j] - mean[j])
    return worst


@step
def combine(block: int, work: Workspace) -> None:
    """The state's compliance. Held by both planes and points, it yields less than to either."""
    never_inline()
    size, into = work.dimension[block], work.state_compliance[block]
    value, hull = work.value_compliance[block], work.hull_compliance[block]
    if not (work.uses[block, PLANES] and work.uses[block, POINTS]):
        own = hull if work.uses[block, POINTS] else value
        for i in range(size):
            for j in range(size):
                into[i, j] = own[i, j]
        return
    coupling, product = work.coupling[block], work.small
    for i in range(size):
        for j in range(size):
            coupling[i, j] = value[i, j] + hull[i, j]
    invert(coupling, size)
    for turn in range(2):  # hull @ coupling @ value
        left, right, result = (hull, coupling, product) if turn == 0 else (product, value, into)
        for i in range(size):
            for j in range(size):
                total = 0.0
                for m in range(size):
                    total += left[i, m] * right[m, j]
                result[i, j] = total


@step
def shift_states(work: Workspace) -> None:
    """Fills the states' part of `work.shift`."""
    never_inline()
    k = work.controls.shape[1]
    for block in range(work.counts[BLOCKS]):
        for i in range(work.dimension[block] + 1):
            work.value_shift[block, i], work.hull_shift[block, i] = (
                work.value_residual[block, i],
                0.0,
            )
    for entry in range(work.counts[PLANES]):
        block, pair = work.entry_block[PLANES, entry], work.entry_pair[PLANES, entry]
        push = (work.pull[pair] - work.dual[pair] * work.entry_residual[PLANES, entry]) / work.gap[
            pair
        ]
        for i in range(work.dimension[block] + 1):
            work.value_shift[block, i] -= push * work.entry_vector[PLANES, entry, i]
    for entry in range(work.counts[POINTS]):
        block, pair = work.entry_block[POINTS, entry], work.entry_pair[POINTS, entry]
        size, point = work.dimension[block], work.entry_vector[POINTS, entry]
        push = work.pull[pair] / work.gap[pair] + work.entry_residual[POINTS, entry]
        work.gap_step[pair] = move = work.entry_ease[POINTS, entry] * push
        for i in range(size):
            work.hull_shift[block, i] += move * (point[i] - work.hull_mean[block, i])
        work.hull_shift[block, size] += move
    for block in range(work.counts[BLOCKS]):
        size, uses, shift = work.dimension[block], work.uses[block], work.shift[block, k:]
        if uses[SLOPES] or uses[PLANES]:
            _yield_to(block, work.value_shift[block], work)
        for i in range(size):
            shift[i] = work.hull_shift[block, i] if uses[POINTS] else work.value_shift[block, i]
        if uses[PLANES] and uses[POINTS]:
            _share_price(block, 0.0, work)
            for i in range(size):
                shift[i] += work.mixture[block, i] - work.state[block, i]
                for j in range(size):
                    shift[i] += work.hull_compliance[block, i, j] * work.hull_price_step[block, j]


@step
def _yield_to(block: int, forces: Floats, work: Workspace) -> None:
    """In place: the step that the slopes or the planes take under these forces.

    Planes are stiff one way and slack another, so their inverse would lose the digits that count.
    """
    never_inline()
    size, given = work.dimension[block], work.vector[0]
    if work.uses[block, PLANES]:
        solve_cholesky(work.value_factor[block], size + 1, work.dense, forces)
        return
    for i in range(size):
        given[i] = forces[i]
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += work.value_compliance[block, i, j] * given[j]
        forces[i] = total


@step
def _share_price(block: int, share: float, work: Workspace) -> None:
    """The step in the hull's price at which the planes and the points agree on the state, if the
    state's price takes that share of its step.
    """
    never_inline()
    size, apart = work.dimension[block], work.vector[0]
    for i in range(size):
        apart[i] = work.state[block, i] + work.value_shift[block, i]
        apart[i] -= work.mixture[block, i] + work.hull_shift[block, i]
        for j in range(size if share else 0):
            apart[i] += work.value_compliance[block, i, j] * work.state_price_step[block, j]
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += work.coupling[block, i, j] * apart[j]
        work.hull_price_step[block, i] = total


@step
def follow_states(work: Workspace) -> None:
    """The steps of the states and of their pairs, given `work.state_price_step`."""
    never_inline()
    k = work.controls.shape[1]
    for block in range(work.counts[BLOCKS]):
        size, uses, change = work.dimension[block], work.uses[block], work.state_price_step[block]
        for i in range(size):
            work.hull_price_step[block, i] = change[i] if uses[POINTS] else 0.0
        if uses[PLANES] and uses[POINTS]:
            _share_price(block, 1.0, work)
        if uses[PLANES] or uses[SLOPES]:
            own = work.step[block, k:]
            for i in range(size + 1):
                own[i] = change[i] - work.hull_price_step[block, i] if i < size else 0.0
            _yield_to(block, own, work)
            for i in range(size + 1):
                own[i] += work.value_shift[block, i]
    for entry in range(work.counts[PLANES]):
        block, pair = work.entry_block[PLANES, entry], work.entry_pair[PLANES, entry]
        move = work.entry_residual[PLANES, entry]
        for i in range(work.dimension[block] + 1):
            move -= work.entry_vector[PLANES, entry, i] * work.step[block, k + i]
        work.gap_step[pair] = move
        work.dual_step[pair] = (work.pull[pair] - work.dual[pair] * move) / work.gap[pair]
    for entry in range(work.counts[POINTS]):
        block, pair = work.entry_block[POINTS, entry], work.entry_pair[POINTS, entry]
        size, point, mean = (
            work.dimension[block],
            work.entry_vector[POINTS, entry],
            work.hull_mean[block],
        )
        gain = -work.hull_shift[block, size] / mean[size + 1]  # so that the weights keep their sum
        for i in range(size):
            gain += work.hull_price_step[block, i] * (point[i] - mean[i])
        work.gap_step[pair] += work.entry_ease[POINTS, entry] * gain
        move = work.gap_step[pair]
        work.dual_step[pair] = (work.pull[pair] - work.dual[pair] * move) / work.gap[pair]


@step
def average_points(work: Workspace) -> None:
    """Scale each block's weights to sum to 1, and find their mixture."""
    never_inline()
    totals = work.before
    for block in range(work.counts[BLOCKS]):
        totals[block, 0] = 0.0
        for i in range(work.dimension[block] + 1):
            work.mixture[block, i] = 0.0
    for entry in range(work.counts[POINTS]):
        totals[work.entry_block[POINTS, entry], 0] += work.gap[work.entry_pair[POINTS, entry]]
    for entry in range(work.counts[POINTS]):
        block, pair = work.entry_block[POINTS, entry], work.entry_pair[POINTS, entry]
        work.gap[pair] /= totals[block, 0]
        for i in range(work.dimension[block] + 1):
            work.mixture[block, i] += work.gap[pair] * work.entry_vector[POINTS, entry, i]
    for block in range(work.counts[BLOCKS]):
        if work.uses[block, POINTS] and not (work.uses[block, PLANES] or work.uses[block, GPS]):
            for i in range(work.dimension[block]):
                work.state[block, i] = work.mixture[block, i]
