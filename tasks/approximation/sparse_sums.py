"""The compiled sum of a sparse grid's basis functions, with its gradient and Hessian.

For each point, a table (axis, slot, derivative) holds the functions of one variable that are not
zero there, and `numbers` (axis, slot) says whose they are.
"""

import numpy as np

from tasks.approximation.hierarchy import Tree
from tasks.arrays import Floats, Ints
from tasks.compiled import cached, inlined, step

CHEBYSHEV = 0  # in place of a local basis's order


@step
def _chebyshev(x: float, table: Floats, numbers: Ints) -> None:
    """Node n has the polynomial of degree n, in slot n."""
    z = 2 * x - 1
    table[1, 0], table[1, 1], table[1, 2], numbers[1] = z, 2.0, 0.0, 1
    for n in range(2, len(table)):
        table[n, 0] = 2 * z * table[n - 1, 0] - table[n - 2, 0]
        table[n, 1] = 2 * z * table[n - 1, 1] - table[n - 2, 1] + 4 * table[n - 1, 0]
        table[n, 2] = 2 * z * table[n - 1, 2] - table[n - 2, 2] + 8 * table[n - 1, 1]
        numbers[n] = n


@step
def _local(x: float, order: int, table: Floats, numbers: Ints) -> None:
    """The ends have slots 1 and 2. Each later level has one node around x, and one slot."""
    z = 2 * x - 1
    for end in range(1, 3):
        side = 2 * end - 3
        if order == 1:
            numbers[end] = end if (z >= 0) == (end == 2) else -1
            table[end, 0], table[end, 1], table[end, 2] = side * z, 2.0 * side, 0.0
        else:
            numbers[end] = end
            table[end, 0], table[end, 1], table[end, 2] = z * (z + side) / 2, 2 * z + side, 4.0
    for slot in range(3, len(table)):
        cells = 1 << (slot - 2)
        cell = min(int(x * cells), cells - 1)
        t, rate = 2 * (x * cells - cell) - 1, 2.0 * cells
        if order == 1:
            value, slope, bend = 1 - abs(t), -1.0 if t >= 0 else 1.0, 0.0
        else:
            # A cubic's third root is at the nearest ancestor outside its support.
            lean = 0.0 if order == 2 else (2 * (cell & 1) - 1) / 3
            value = (1 - t * t) * (1 + lean * t)
            slope, bend = lean - 2 * t - 3 * lean * t * t, -2 - 6 * lean * t
        numbers[slot] = cells + 1 + cell
        table[slot, 0], table[slot, 1], table[slot, 2] = value, slope * rate, bend * rate * rate


@step
def _tabulate(x: float, order: int, table: Floats, numbers: Ints) -> None:
    inside = min(x, 1.0) if x > 0 else 0.0
    table[0, 0], table[0, 1], table[0, 2], numbers[0] = 1.0, 0.0, 0.0, 0
    if order == CHEBYSHEV:
        _chebyshev(inside, table, numbers)
    else:
        _local(inside, order, table, numbers)
    if x != inside:
        for slot in range(len(table)):
            table[slot, 0] += (x - inside) * table[slot, 1]
            table[slot, 2] = 0.0


@inlined
def _derivative(factors: Floats, count: int, one: int, other: int) -> float:
    """Of the product of factors 1 to `count`, in two of them. Factor 0 stands for none."""
    product = 1.0
    for k in range(1, count + 1):
        product *= factors[k, int(k == one) + int(k == other)]
    return product


@cached
def sums(
    tree: Tree, order: int, coefficients: Floats, points: Floats, derivatives: int
) -> tuple[Floats, Floats, Floats]:
    """Values (point, output), gradients and Hessians. Those not asked for are empty."""
    (count, dimension), outputs = points.shape, coefficients.shape[1]
    values = np.zeros((count, outputs))
    gradients = np.zeros((count * (derivatives > 0), outputs, dimension))
    hessians = np.zeros((count * (derivatives > 1), outputs, dimension, dimension))
    slots = max(tree.slots.max() + 1, 3)
    table, numbers = np.empty((dimension, slots, 3)), np.empty((dimension, slots), np.int64)
    products, factors = np.ones(dimension + 1), np.empty((dimension + 1, 3))
    axes = np.empty(dimension + 1, np.int64)
    for p in range(count):
        for axis in range(dimension):
            _tabulate(points[p, axis], order, table[axis], numbers[axis])
        for out in range(outputs):
            values[p, out] = coefficients[tree.rows[0], out]
        node = 1
        while node < len(tree.rows):
            axis, slot = tree.axes[node], tree.slots[node]
            if numbers[axis, slot] != tree.numbers[node]:
                node = tree.ends[node]
                continue
            last, row = tree.factors[node], tree.rows[node]
            node += 1
            product = products[last] = products[last - 1] * table[axis, slot, 0]
            for out in range(outputs):
                values[p, out] += product * coefficients[row, out]
            if derivatives == 0:
                continue
            axes[last] = axis
            for k in range(3):
                factors[last, k] = table[axis, slot, k]
            for one in range(1, last + 1):
                slope = _derivative(factors, last, one, 0)
                for out in range(outputs):
                    gradients[p, out, axes[one]] += slope * coefficients[row, out]
                for other in range(1, last + 1 if derivatives > 1 else 0):
                    bend = _derivative(factors, last, one, other)
                    for out in range(outputs):
                        hessians[p, out, axes[one], axes[other]] += bend * coefficients[row, out]
    return values, gradients, hessians
