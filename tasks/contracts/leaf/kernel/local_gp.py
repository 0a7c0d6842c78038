"""The local GP: a node's state, value and response at any price, from its nearest solved leaves.

Entry j was solved at prices p_j. It has the state s_j that was best there, and the *response*
H_j = ds/dp. The GP, conditioned on the nearest entries alone, gives each a weight. Their mean
response is H. By the trapezoid rule each entry then predicts

    s(p) = s_j + (H_j + H) (p - p_j) / 2

to third order in its distance, and the GP averages those predictions. Negative weights are set to
zero (Deutsch 1996), so that a value iteration on these averages is a contraction.
"""

import math

from tasks.compiled import inlined, never_inline, step
from tasks.contracts.leaf.kernel.algebra import cholesky, lowest, solve_cholesky
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import SlopeArrays
from tasks.gp.profiles import profile

compiled_profile = inlined(profile)
LENGTH = 3.0  # the length scale, in distances to the furthest neighbour
NOISE = 1e-8
AGREEMENT = 1.3  # responses within this factor of how the states differ are taken as they are


@step
def correlation(kernel: int, dimension: int, squared: float) -> tuple[float, float, float]:
    never_inline()
    return compiled_profile(kernel, dimension, squared, math.exp)  # type: ignore[no-any-return]


@step
def predict(slopes: SlopeArrays, branch: int, work: Workspace) -> None:
    """Anchor the branch's future at its present next price."""
    never_inline()
    size, count = work.dimension[branch], _find_neighbours(slopes, branch, work)
    price, state = work.next_price[branch], work.anchor_state[branch]
    response, weights, distances = (
        work.response[branch],
        work.neighbour_weights[branch],
        work.best_scores,
    )
    for i in range(size):
        work.anchor_price[branch, i], state[i] = price[i], 0.0
        for j in range(size):
            response[i, j] = 0.0
    total = 0.0
    for near in range(count):
        own = slopes.responses[work.neighbours[branch, near]]
        for i in range(size):
            for j in range(size):
                response[i, j] += weights[near] * own[i, j]
        # A far entry tells how the response changes, but its prediction of the state is poor.
        weights[near] *= (distances[0] + 1e-30) / (distances[near] + 1e-30)
        total += weights[near]

    level, scale = 0.0, _fitted_scale(slopes, branch, count, work)
    for near in range(count):  # the level is value + price . state, whose slope is the state
        entry, weights[near] = work.neighbours[branch, near], weights[near] / total
        own, known, there = slopes.responses[entry], slopes.states[entry], slopes.prices[entry]
        level += weights[near] * slopes.values[entry]
        for i in range(size):
            theirs, ours = 0.0, 0.0
            for j in range(size):
                theirs += scale * own[i, j] * (price[j] - there[j])
                ours += scale * response[i, j] * (price[j] - there[j])
            state[i] += weights[near] * (known[i] + 0.5 * (theirs + ours))
            bend = (price[i] - there[i]) * (theirs / 3 + ours / 6)
            level += weights[near] * (price[i] * known[i] + bend)
    for i in range(size):
        level -= price[i] * state[i]
        work.state[branch, i] = state[i]
        for j in range(size):
            response[i, j] *= scale
    work.anchor_value[branch] = level


@step
def _fitted_scale(slopes: SlopeArrays, branch: int, count: int, work: Workspace) -> float:
    """A factor on the neighbours' responses, if those are far from how their states differ.

    That happens near a kink, and while the responses of an infinite horizon have not settled.
    """
    size, nearest, seen, told = work.dimension[branch], work.neighbours[branch, 0], 0.0, 1e-9
    for near in range(1, count):
        entry = work.neighbours[branch, near]
        for i in range(size):
            change = slopes.prices[entry, i] - slopes.prices[nearest, i]
            seen += change * (slopes.states[entry, i] - slopes.states[nearest, i])
            for j in range(size):
                mean = 0.5 * (slopes.responses[entry, i, j] + slopes.responses[nearest, i, j])
                told += change * mean * (slopes.prices[entry, j] - slopes.prices[nearest, j])
    ratio = max((seen + 1e-9) / told, 1e-3)
    return min(max(1.0, ratio / AGREEMENT), ratio * AGREEMENT)


@step
def _find_neighbours(slopes: SlopeArrays, branch: int, work: Workspace) -> int:
    """Fills them and their weights, and leaves their squared distances in `work.best_scores`."""
    node, size = work.node[branch], work.dimension[branch]
    first, metric = slopes.first[node], slopes.metrics[node - slopes.first_node]
    distances = work.scores[: slopes.first[node + 1] - first]
    for entry in range(len(distances)):
        distances[entry] = 0.0
    for i in range(size):
        place, places = 0.0, slopes.places[i, first:]
        for j in range(size):
            place += metric[i, j] * work.next_price[branch, j]
        for entry in range(len(distances)):
            distances[entry] += (places[entry] - place) ** 2
    neighbours, weights = work.neighbours[branch], work.neighbour_weights[branch]
    count = lowest(distances, min(2 * size + 2, len(weights)), 1e300, neighbours, work.best_scores)
    for near in range(len(weights)):
        neighbours[near], weights[near] = first + (neighbours[near] if near < count else 0), 0.0
    weights[0] = 1.0
    if count > 1:
        _krige(slopes, branch, count, work)
    return max(count, 1)


@step
def _krige(slopes: SlopeArrays, branch: int, count: int, work: Workspace) -> None:
    """The weights of the posterior mean, for a GP whose constant level is unknown."""
    size, neighbours = work.dimension[branch], work.neighbours[branch]
    scale = 1.0 / (LENGTH * LENGTH * work.best_scores[count - 1] + 1e-300)
    weights, ones, matrix = work.neighbour_weights[branch], work.vector[0], work.small
    for a in range(count):
        weights[a] = correlation(slopes.kernel, size, scale * work.best_scores[a])[0]
        ones[a], matrix[a, a], work.best[a] = 1.0, 1.0 + NOISE, 0
        for b in range(a):
            squared = 0.0
            for i in range(size):
                squared += (slopes.places[i, neighbours[a]] - slopes.places[i, neighbours[b]]) ** 2
            matrix[a, b] = correlation(slopes.kernel, size, scale * squared)[0]
    cholesky(matrix, count, work.best)
    solve_cholesky(matrix, count, work.best, weights)
    solve_cholesky(matrix, count, work.best, ones)
    missing, of_ones, total = 1.0, 0.0, 0.0
    for a in range(count):
        missing, of_ones = missing - weights[a], of_ones + ones[a]
    for a in range(count):
        weights[a] = max(weights[a] + missing / of_ones * ones[a], 0.0 if a else 1e-3)
        total += weights[a]
    for a in range(count):
        weights[a] /= total
