"""How each branch's next state answers to its price, for each part of a future.

The `linearize_*` steps find residuals and compliances. Then, for given pulls on the pairs, the
`shift_*` steps find how the state would move at unchanged prices, and the `follow_*` steps how the
pairs move once the prices' step is known.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.contracts.leaf.kernel.algebra import cholesky, invert, solve_cholesky
from tasks.contracts.leaf.kernel.workspace import BRANCHES, GPS, PLANES, POINTS, SLOPES, Workspace

# Holds back a point's weight, whose steps would magnify rounding on a flat face of the hull.
DAMPING = 1e-9
# A weak spring holds a state that no plane does. It fades with the barrier, down to the least.
SPRING_LENGTH, LEAST_SPRING = 20.0, 3e-9


@step
def linearize_slopes(branch: int, work: Workspace) -> float:
    """The next price must be the state's price for each unit of V. Returns how far it is off."""
    weight, worst = work.value_price[branch], 0.0
    for i in range(work.dimension[branch]):
        residual = work.state_price[branch, i] - weight * work.next_price[branch, i]
        work.value_residual[branch, i], worst = residual, max(worst, abs(residual))
        for j in range(work.dimension[branch]):
            work.value_compliance[branch, i, j] = work.response[branch, i, j] / weight
    return worst


@step
def linearize_planes(barrier: float, work: Workspace) -> tuple[float, float]:
    """Returns the largest primal and dual residuals."""
    never_inline()
    spring, primal, dual = barrier / SPRING_LENGTH**2, 0.0, 0.0
    for branch in range(work.counts[BRANCHES]):
        if work.uses[branch, PLANES]:
            size, matrix = work.dimension[branch], work.value_factor[branch]
            for i in range(size + 1):
                for j in range(size + 1):
                    matrix[i, j] = 0.0
            for i in range(size):
                held = spring * (work.state[branch, i] - work.centre[branch, i])
                price = work.state_price[branch, i] - work.hull_price[branch, i]
                work.value_residual[branch, i] = price - held
                matrix[i, i] = spring + LEAST_SPRING if work.is_priced[branch, i] else 1.0
            work.value_residual[branch, size] = work.value_price[branch]
    for entry in range(work.counts[PLANES]):
        branch, pair = work.entry_branch[PLANES, entry], work.entry_pair[PLANES, entry]
        size, normal = work.dimension[branch], work.entry_vector[PLANES, entry]
        matrix, residual = work.value_factor[branch], work.value_residual[branch]
        if work.entry_index[PLANES, entry] < 0:
            _take_tangent(branch, entry, work)
        room, stiffness = work.entry_offset[PLANES, entry], work.dual[pair] / work.gap[pair]
        for i in range(size + 1):
            room -= normal[i] * work.state[branch, i]
            residual[i] -= work.dual[pair] * normal[i]
            if normal[i]:
                for j in range(i + 1):
                    matrix[i, j] += stiffness * normal[i] * normal[j]
        work.entry_residual[PLANES, entry] = room - work.gap[pair]
        primal = max(primal, abs(room - work.gap[pair]) / (1 + work.gap[pair]))
    for branch in range(work.counts[BRANCHES]):
        if work.uses[branch, PLANES]:
            for i in range(work.dimension[branch] + 1):
                dual = max(dual, abs(work.value_residual[branch, i]))
            size, factor = work.dimension[branch], work.value_factor[branch]
            cholesky(factor, size + 1, work.dense)
            for i in range(size):
                row = work.value_compliance[branch, i]
                for j in range(size + 1):
                    row[j] = i == j
                if work.is_priced[branch, i]:
                    solve_cholesky(factor, size + 1, work.dense, row)
    return primal, dual


@step
def _take_tangent(branch: int, entry: int, work: Workspace) -> None:
    """A GP caps V as its tangent does, and adds its curvature."""
    size, normal = work.dimension[branch], work.entry_vector[PLANES, entry]
    offset, dual = work.gp_level[branch], work.dual[work.entry_pair[PLANES, entry]]
    for i in range(size):
        normal[i] = -work.gp[branch, size, i]
        offset += normal[i] * work.state[branch, i]
        for j in range(size):
            work.value_factor[branch, i, j] -= dual * work.gp[branch, i, j]
    normal[size], work.entry_offset[PLANES, entry] = 1.0, offset


@step
def linearize_points(work: Workspace) -> float:
    """Each point's worth at the prices, plus its dual, must be the same. Returns how far it is off.

    The hull's compliance is the covariance of the points, weighted by their ease.
    """
    never_inline()
    for branch in range(work.counts[BRANCHES]):
        size = work.dimension[branch]
        for i in range(size + 2):
            work.hull_mean[branch, i] = 0.0
        for i in range(size if work.uses[branch, POINTS] else 0):
            if not work.uses[branch, PLANES]:
                work.hull_price[branch, i] = work.state_price[branch, i]
            for j in range(size):
                work.hull_compliance[branch, i, j] = 0.0
    for entry in range(work.counts[POINTS]):
        branch, pair = work.entry_branch[POINTS, entry], work.entry_pair[POINTS, entry]
        size, point, mean = (
            work.dimension[branch],
            work.entry_vector[POINTS, entry],
            work.hull_mean[branch],
        )
        ease = work.gap[pair] / (work.dual[pair] + DAMPING * work.gap[pair])
        worth = work.value_price[branch] * (point[size] - work.mixture[branch, size])
        for i in range(size):
            worth += work.hull_price[branch, i] * (point[i] - work.mixture[branch, i])
            mean[i] += ease * (point[i] - work.mixture[branch, i])
        work.entry_ease[POINTS, entry] = ease
        work.entry_residual[POINTS, entry] = worth + work.dual[pair]
        mean[size] += ease * (worth + work.dual[pair])
        mean[size + 1] += ease
    for branch in range(work.counts[BRANCHES]):
        size, mean = work.dimension[branch], work.hull_mean[branch]
        for i in range(size + 1 if work.uses[branch, POINTS] else 0):
            mean[i] = mean[i] / mean[size + 1] + (work.mixture[branch, i] if i < size else 0.0)
    worst = 0.0
    for entry in range(work.counts[POINTS]):
        branch, point = work.entry_branch[POINTS, entry], work.entry_vector[POINTS, entry]
        size, mean, matrix = (
            work.dimension[branch],
            work.hull_mean[branch],
            work.hull_compliance[branch],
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
def combine(branch: int, work: Workspace) -> None:
    """The state's compliance. Held by both planes and points, it yields less than to either."""
    never_inline()
    size, into = work.dimension[branch], work.state_compliance[branch]
    value, hull = work.value_compliance[branch], work.hull_compliance[branch]
    if not (work.uses[branch, PLANES] and work.uses[branch, POINTS]):
        own = hull if work.uses[branch, POINTS] else value
        for i in range(size):
            for j in range(size):
                into[i, j] = own[i, j]
        return
    coupling, product = work.coupling[branch], work.small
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
    """Fills `work.state_shift`."""
    never_inline()
    for branch in range(work.counts[BRANCHES]):
        for i in range(work.dimension[branch] + 1):
            work.value_shift[branch, i], work.hull_shift[branch, i] = (
                work.value_residual[branch, i],
                0.0,
            )
    for entry in range(work.counts[PLANES]):
        branch, pair = work.entry_branch[PLANES, entry], work.entry_pair[PLANES, entry]
        push = (work.pull[pair] - work.dual[pair] * work.entry_residual[PLANES, entry]) / work.gap[
            pair
        ]
        for i in range(work.dimension[branch] + 1):
            work.value_shift[branch, i] -= push * work.entry_vector[PLANES, entry, i]
    for entry in range(work.counts[POINTS]):
        branch, pair = work.entry_branch[POINTS, entry], work.entry_pair[POINTS, entry]
        size, point = work.dimension[branch], work.entry_vector[POINTS, entry]
        push = work.pull[pair] / work.gap[pair] + work.entry_residual[POINTS, entry]
        work.gap_step[pair] = move = work.entry_ease[POINTS, entry] * push
        for i in range(size):
            work.hull_shift[branch, i] += move * (point[i] - work.hull_mean[branch, i])
        work.hull_shift[branch, size] += move
    for branch in range(work.counts[BRANCHES]):
        size, uses, shift = work.dimension[branch], work.uses[branch], work.state_shift[branch]
        if uses[SLOPES] or uses[PLANES]:
            _yield_to(branch, work.value_shift[branch], work)
        for i in range(size):
            shift[i] = work.hull_shift[branch, i] if uses[POINTS] else work.value_shift[branch, i]
        if uses[PLANES] and uses[POINTS]:
            _share_price(branch, 0.0, work)
            for i in range(size):
                shift[i] += work.mixture[branch, i] - work.state[branch, i]
                for j in range(size):
                    shift[i] += work.hull_compliance[branch, i, j] * work.hull_price_step[branch, j]


@step
def _yield_to(branch: int, forces: Floats, work: Workspace) -> None:
    """In place: the step that the slopes or the planes take under these forces.

    Planes are stiff one way and slack another, so their inverse would lose the digits that count.
    """
    never_inline()
    size, given = work.dimension[branch], work.vector[0]
    if work.uses[branch, PLANES]:
        solve_cholesky(work.value_factor[branch], size + 1, work.dense, forces)
        return
    for i in range(size):
        given[i] = forces[i]
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += work.value_compliance[branch, i, j] * given[j]
        forces[i] = total


@step
def _share_price(branch: int, share: float, work: Workspace) -> None:
    """The step in the hull's price at which the planes and the points agree on the state, if the
    state's price takes that share of its step.
    """
    never_inline()
    size, apart = work.dimension[branch], work.vector[0]
    for i in range(size):
        apart[i] = work.state[branch, i] + work.value_shift[branch, i]
        apart[i] -= work.mixture[branch, i] + work.hull_shift[branch, i]
        for j in range(size if share else 0):
            apart[i] += work.value_compliance[branch, i, j] * work.state_price_step[branch, j]
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += work.coupling[branch, i, j] * apart[j]
        work.hull_price_step[branch, i] = total


@step
def follow_states(work: Workspace) -> None:
    """The steps of the states and of their pairs, given `work.state_price_step`."""
    never_inline()
    for branch in range(work.counts[BRANCHES]):
        size, uses, change = (
            work.dimension[branch],
            work.uses[branch],
            work.state_price_step[branch],
        )
        for i in range(size):
            work.hull_price_step[branch, i] = change[i] if uses[POINTS] else 0.0
        if uses[PLANES] and uses[POINTS]:
            _share_price(branch, 1.0, work)
        if uses[PLANES] or uses[SLOPES]:
            own = work.state_step[branch]
            for i in range(size + 1):
                own[i] = change[i] - work.hull_price_step[branch, i] if i < size else 0.0
            _yield_to(branch, own, work)
            for i in range(size + 1):
                own[i] += work.value_shift[branch, i]
    for entry in range(work.counts[PLANES]):
        branch, pair = work.entry_branch[PLANES, entry], work.entry_pair[PLANES, entry]
        move = work.entry_residual[PLANES, entry]
        for i in range(work.dimension[branch] + 1):
            move -= work.entry_vector[PLANES, entry, i] * work.state_step[branch, i]
        work.gap_step[pair] = move
        work.dual_step[pair] = (work.pull[pair] - work.dual[pair] * move) / work.gap[pair]
    for entry in range(work.counts[POINTS]):
        branch, pair = work.entry_branch[POINTS, entry], work.entry_pair[POINTS, entry]
        size, point, mean = (
            work.dimension[branch],
            work.entry_vector[POINTS, entry],
            work.hull_mean[branch],
        )
        gain = -work.hull_shift[branch, size] / mean[size + 1]  # so that the weights keep their sum
        for i in range(size):
            gain += work.hull_price_step[branch, i] * (point[i] - mean[i])
        work.gap_step[pair] += work.entry_ease[POINTS, entry] * gain
        move = work.gap_step[pair]
        work.dual_step[pair] = (work.pull[pair] - work.dual[pair] * move) / work.gap[pair]


@step
def average_points(work: Workspace) -> None:
    """Scale each branch's weights to sum to 1, and find their mixture."""
    never_inline()
    totals = work.before
    for branch in range(work.counts[BRANCHES]):
        totals[branch, 0] = 0.0
        for i in range(work.dimension[branch] + 1):
            work.mixture[branch, i] = 0.0
    for entry in range(work.counts[POINTS]):
        totals[work.entry_branch[POINTS, entry], 0] += work.gap[work.entry_pair[POINTS, entry]]
    for entry in range(work.counts[POINTS]):
        branch, pair = work.entry_branch[POINTS, entry], work.entry_pair[POINTS, entry]
        work.gap[pair] /= totals[branch, 0]
        for i in range(work.dimension[branch] + 1):
            work.mixture[branch, i] += work.gap[pair] * work.entry_vector[POINTS, entry, i]
    for branch in range(work.counts[BRANCHES]):
        if work.uses[branch, POINTS] and not (work.uses[branch, PLANES] or work.uses[branch, GPS]):
            for i in range(work.dimension[branch]):
                work.state[branch, i] = work.mixture[branch, i]
