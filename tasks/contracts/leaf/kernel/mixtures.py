"""The best mixture of a branch's planes or points. Each leaves its basis in `work.simplex`."""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.algebra import lowest
from tasks.contracts.leaf.kernel.screen import score_planes, score_points
from tasks.contracts.leaf.kernel.simplex import cheapest
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import Future

DEAREST = 1e8  # the simplex method sees no limit as further away, or it would lose all its digits


@step
def mix_planes(
    program: Program, future: Future, branch: int, prices: Floats, weight: float, work: Workspace
) -> float:
    """The most that prices . state + weight * V can be, by the planes and the model's ranges."""
    never_inline()
    lp, planes, node = work.simplex, future.planes, work.node[branch]
    _shortlist(score_planes(future, branch, work), planes.first[node], work)
    aim_at_planes(program, branch, prices, weight, work)
    return cheapest(planes.normals, planes.offsets, planes.first[node], planes.first[node + 1], lp)


@step
def aim_at_planes(
    program: Program, branch: int, prices: Floats, weight: float, work: Workspace
) -> None:
    """With lotteries a node may have no contract. Its planes then lie below every real payoff."""
    never_inline()
    lp = work.simplex
    for i in range(len(lp.target)):
        is_state = i < len(prices)
        limits = program.utility_range if is_state else program.value_range
        lp.prices[0, i], lp.prices[1, i] = min(limits[1], DEAREST), min(-limits[0], DEAREST)
        lp.target[i] = weight if not is_state else prices[i] if i < work.dimension[branch] else 0.0
        if program.lotteries and not is_state:
            lp.prices[1, i] = DEAREST


@step
def mix_points(
    program: Program, future: Future, branch: int, prices: Floats, work: Workspace
) -> float:
    """The value of the best mixture at the simplex's target, whose misses have its prices.

    `prices` of the state only help to guess the mixture.
    """
    never_inline()
    lp, points, node = work.simplex, future.points, work.node[branch]
    first, end = points.first[program.spaces[node]], points.first[program.spaces[node] + 1]
    _shortlist(score_points(program, future, branch, prices, work), first, work)
    last = len(lp.target) - 1  # the weights' sum
    lp.target[last], lp.prices[0, last], lp.prices[1, last] = 1.0, DEAREST, DEAREST
    return -cheapest(points.corners, points.costs[program.columns[node]], first, end, lp)


@step
def _shortlist(scores: Floats, first: int, work: Workspace) -> None:
    never_inline()
    listed = work.simplex.shortlist
    count = lowest(scores, len(listed), 1e300, listed, work.best_scores)
    for rank in range(len(listed)):
        listed[rank] = first + listed[rank] if rank < count else -1
