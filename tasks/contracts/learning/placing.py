"""Active learning: at which of the prices that were met the next leaves are solved.

Between two solved leaves, the bounds are apart by about the squared distance of their prices,
measured by the state's response. The local GP's variance grows with that distance too. So prices
are chosen one by one, each where the probability times the squared distance is largest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table
from tasks.compiled import cached
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Slopes
from tasks.contracts.leaf.futures import metrics
from tasks.contracts.leaf.queries import snapped

STEEP = 1e-3  # a normal with less of a value part than this is a cut
COPIES, ELSEWHERE = 2, 0.3  # of each candidate in other public states, and their weight in all


@dataclass(frozen=True)
class Directions(Table):
    """Along each normal, the (state, value) that reaches furthest is wanted."""

    nodes: Ints
    normals: Floats  # (n, K + 1), of length 1
    path_masses: Floats  # the discounted probability of the contract's histories that are near it
    # As a candidate, what the bounds lose there for each unit of squared distance. Once it is
    # ranked, what they gain by it.
    losses: Floats

    @classmethod
    def none(cls, economy: Economy) -> "Directions":
        return cls.of(economy, np.zeros(0, np.int64), np.zeros((0, economy.width + 1)), np.zeros(0))

    @classmethod
    def of(cls, economy: Economy, nodes: Ints, vectors: Floats, masses: Floats) -> "Directions":
        """Off the paths, from prices of the state and of its value that have any length."""
        vectors = np.column_stack([snapped(economy, nodes, vectors[:, :-1]), vectors[:, -1]])
        sizes = np.linalg.norm(vectors, axis=1)
        vectors[vectors[:, -1] < STEEP * sizes, -1] = 0
        normals = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
        # In natural units the response is about a lifetime over the price.
        losses = masses * sizes * economy.program.lifetime * np.maximum(normals[:, -1], STEEP) ** 2
        return cls(nodes, normals, np.zeros(len(nodes)), losses)

    @property
    def is_cut(self) -> Flags:
        return np.asarray(self.normals[:, -1] == 0)

    @property
    def tilted(self) -> Floats:
        """The normals for points. With no care for the payoff, one would go to the far limits."""
        return np.column_stack([self.normals[:, :-1], np.maximum(self.normals[:, -1], STEEP)])

    @property
    def prices(self) -> Floats:
        return self.normals[:, :-1] / np.maximum(self.normals[:, -1:], STEEP)


def ranked(candidates: Directions, slopes: Slopes, most: int) -> Directions:
    """Within each node, in the order in which they should be taken. The first gains infinitely."""
    order = np.argsort(candidates.nodes, kind="stable")
    nodes, firsts = np.unique(candidates.nodes[order], return_index=True)
    known = slopes[np.isin(slopes.nodes, nodes)]
    by_node = metrics(
        np.searchsorted(nodes, known.nodes), known.responses, known.masses, len(nodes)
    )
    found = [candidates[:0]]
    for metric, rows in zip(by_node, np.split(order, firsts[1:]), strict=False):
        own = candidates[rows]
        places = np.ascontiguousarray(np.einsum("ij,nj->in", metric, own.prices))
        chosen, masses, gains = _greedy(places, own.path_masses, own.losses, min(most, len(own)))
        found.append(replace(own[chosen], path_masses=masses, losses=gains))
    return Directions.join(found)


def elsewhere(economy: Economy, candidates: Directions, rng: np.random.Generator) -> Directions:
    """The same prices in other public states, drawn at random.

    To rule an option out, the value must be known where it leads, though no contract goes there.
    """
    copies = candidates[np.repeat(np.arange(len(candidates)), COPIES)]
    periods, states = (
        economy.nodes.periods[copies.nodes],
        rng.integers(economy.public_count, size=len(copies)),
    )
    nodes = economy.node_after[
        periods * economy.public_count + states, economy.nodes.previous[copies.nodes]
    ]
    share = ELSEWHERE / COPIES
    return Directions(nodes, copies.normals, share * copies.path_masses, share * copies.losses)[
        economy.nodes.is_reached[nodes]
    ]


def shuffled(candidates: Directions, rng: np.random.Generator) -> Directions:
    """A ranking by chance alone, to compare with."""
    gains = rng.random(len(candidates))
    gains[np.unique(candidates.nodes, return_index=True)[1]] = np.inf
    return replace(candidates, losses=gains)


def best_of(rankings: Sequence[Directions], count: int) -> Directions:
    """Each node's first, and then about `count` with the largest gains."""
    every = Directions.join(rankings)
    gains = np.sort(every.losses[np.isfinite(every.losses)])[::-1]
    return every[every.losses > (gains[count] if count < len(gains) else 0.0)]


def compile_ranking() -> None:
    _greedy(np.ones((1, 1)), np.ones(1), np.ones(1), 1)


@cached
def _greedy(
    places: Floats, masses: Floats, losses: Floats, most: int
) -> tuple[Ints, Floats, Floats]:
    """A *cell* is the candidates that are nearest to one choice. The cell that loses most is split,
    at a candidate far from its choice: bounds need entries around the histories, not among them.
    """
    size, count = places.shape
    chosen, gains = np.zeros(most, np.int64), np.zeros(most)
    cell_losses, cell_masses = np.zeros(most), np.zeros(most)
    cells, squares, new = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    best, gain, taken = 0, np.inf, 0
    for row in range(count):
        best = row if masses[row] > masses[best] else best
    while taken < most and gain > 0:
        chosen[taken], gains[taken] = best, gain
        for row in range(count):
            new[row] = 0.0
        for i in range(size):
            place = places[i, best]
            for row in range(count):
                new[row] += (places[i, row] - place) ** 2
        for row in range(count):
            if new[row] < squares[row] or not taken:
                cell_losses[cells[row]] -= losses[row] * squares[row]
                cells[row], squares[row] = taken, new[row]
                cell_losses[taken] += losses[row] * new[row]
        taken, worst = taken + 1, 0
        cell_masses[taken - 1] = masses[best]
        for cell in range(taken):
            worst = cell if cell_losses[cell] > cell_losses[worst] else worst
        gain, furthest = min(gain, cell_losses[worst]), 1e-300
        for row in range(count):
            if cells[row] == worst and losses[row] * squares[row] ** 2 > furthest:
                best, furthest = row, losses[row] * squares[row] ** 2
        gain = gain if furthest > 1e-300 else 0.0
    return chosen[:taken], cell_masses[:taken], gains[:taken]
