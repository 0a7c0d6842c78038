"""The nested nodes that both sparse grids share.

On one axis, node 0 is the middle of the unit interval (level 0), nodes 1 and 2 are its ends
(level 1), and the nodes of each later level halve the gaps, from left to right: 3 and 4, then 5
to 8. A node of a grid has one such number for each axis.
"""

from collections.abc import Callable, Iterable, Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints

Node = tuple[int, ...]
MAX_LEVEL = 26


class Tree(NamedTuple):
    """A grid's nodes in an order in which each is followed by those that lie in its support.

    A node's basis function is a product with one factor for each axis on which it is not 0. Only
    the last factor is listed, since the nodes before it have the others.
    """

    rows: Ints  # in the grid
    factors: Ints  # how many it has
    axes: Ints
    numbers: Ints
    slots: Ints  # where a point's table holds that factor
    ends: Ints  # the first node after those in its support


def levels_of(nodes: Ints) -> Ints:
    return np.where(nodes < 2, nodes, np.frexp(nodes - 1)[1]).astype(np.int64)


def positions(nodes: Ints) -> Floats:
    inner = (2 * nodes - 1) / 2.0 ** levels_of(nodes) - 1
    return np.select([nodes == 0, nodes <= 2], [0.5, nodes - 1.0], inner)


def nodes_at(places: Floats) -> Ints:
    """The inverse of `positions`."""
    ticks = np.rint(places * 2**MAX_LEVEL).astype(np.int64) + 2**MAX_LEVEL
    inner = (ticks // (ticks & -ticks) + 1) // 2
    return np.select([ticks == 2**MAX_LEVEL, inner == 1, inner == 2], [1, 2, 0], inner)


def numbers_on(level: int) -> range:
    return range(2 ** (level - 1) + 1, 2**level + 1) if level > 1 else range(level, 2 * level + 1)


def parent(number: int) -> int:
    return (number + 1) // 2 if number > 4 else (0, 0, 0, 1, 2)[number]


def children(number: int) -> tuple[int, ...]:
    return (2 * number - 1, 2 * number) if number > 2 else ((1, 2), (3,), (4,))[number]


def changed(node: Node, axis: int, number: int) -> Node:
    return (*node[:axis], number, *node[axis + 1 :])


def offspring(node: Node) -> list[Node]:
    steps = ((axis, child) for axis, number in enumerate(node) for child in children(number))
    return [changed(node, axis, child) for axis, child in steps if child <= 2**MAX_LEVEL]


def with_ancestors(
    wanted: Iterable[Node], known: set[Node], before: Callable[[int], int] = parent
) -> list[Node]:
    """Those of the wanted nodes, and of their ancestors on every axis, that are not known."""
    found, waiting = set(), list(wanted)
    while waiting:
        if (node := waiting.pop()) not in known and node not in found:
            found.add(node)
            waiting += [changed(node, axis, before(n)) for axis, n in enumerate(node) if n]
    return sorted(found)


def blocks_within(dimension: int, level: int) -> Iterator[Node]:
    """Every choice of a level for each axis, with a sum of at most `level`."""
    if dimension == 0 or level == 0:
        yield (0,) * dimension
        return
    for first in range(level + 1):
        yield from ((first, *rest) for rest in blocks_within(dimension - 1, level - first))


def regular_size(dimension: int, level: int) -> int:
    on_an_axis = [0, *(len(numbers_on(own)) for own in range(1, level + 1))]
    by_level, total = np.ones(1), 1
    for axes in range(1, min(dimension, level) + 1):
        by_level = np.convolve(by_level, on_an_axis)[: level + 1]
        total += comb(dimension, axes) * int(by_level.sum())
    return total


def level_within(dimension: int, count: int) -> int:
    """The highest level whose regular grid has at most `count` points, but at least 1."""
    level = 1
    while regular_size(dimension, level + 1) <= count:
        level += 1
    return level


def tree_of(nodes: Ints, slots: Ints) -> Tree:
    levels = levels_of(nodes)
    left_ends = np.where(nodes == 0, 0, positions(nodes) - 0.5**levels).clip(0)
    rows = np.lexsort((left_ends * 2.0 ** (MAX_LEVEL + 5) + levels).T[::-1])
    depths, ends = levels[rows].sum(axis=1).tolist(), np.full(len(rows), len(rows))
    unclosed: list[int] = []
    for place, depth in enumerate(depths):
        while unclosed and depths[unclosed[-1]] >= depth:
            ends[unclosed.pop()] = place
        unclosed.append(place)
    is_factor = nodes[rows] > 0
    axes = nodes.shape[1] - 1 - is_factor[:, ::-1].argmax(axis=1)
    return Tree(rows, is_factor.sum(axis=1), axes, nodes[rows, axes], slots[rows, axes], ends)
