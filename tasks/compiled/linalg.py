"""Dense linear algebra for a few unknowns, where a call to LAPACK would cost more than the work."""

from tasks.arrays import Floats, Ints
from tasks.compiled import never_inline, step


@step
def dot(left: Floats, right: Floats) -> float:
    """Over the length of `left`."""
    never_inline()
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@step
def add_multiple(total: Floats, factor: float, vector: Floats) -> None:
    """total += factor * vector, over the length of `total`."""
    never_inline()
    for i in range(len(total)):
        total[i] += factor * vector[i]


@step
def multiply(product: Floats, left: Floats, right: Floats) -> None:
    never_inline()
    for i in range(len(product)):
        product[i] = left[i] * right[i]


@step
def fill(vector: Floats, value: float) -> None:
    never_inline()
    for i in range(len(vector)):
        vector[i] = value


@step
def copy(into: Floats, vector: Floats) -> None:
    never_inline()
    for i in range(len(into)):
        into[i] = vector[i]


@step
def largest(vector: Floats) -> float:
    """The largest magnitude; infinite if there is a NaN."""
    never_inline()
    peak = 0.0
    for i in range(len(vector)):
        if not abs(vector[i]) <= peak:
            peak = abs(vector[i]) if vector[i] == vector[i] else 1e300
    return peak


@step
def add_gram(
    matrix: Floats, corner: int, columns: Floats, rows: int, weights: Floats, scratch: Floats
) -> None:
    """Add C diag(weights) C' at (corner, corner), for the first `rows` rows C of `columns`."""
    never_inline()
    weighted = scratch[: len(weights)]
    for i in range(rows):
        multiply(weighted, weights, columns[i])
        for j in range(i):
            entry = dot(weighted, columns[j])
            matrix[corner + i, corner + j] += entry
            matrix[corner + j, corner + i] += entry
        # A touch more on the diagonal than rounding can take away keeps the sum definite.
        matrix[corner + i, corner + i] += dot(weighted, columns[i]) * (1 + 1e-15)


@step
def factor(matrix: Floats, size: int, pivots: Ints) -> None:
    """LU with partial pivoting, in place, of the leading size x size block."""
    never_inline()
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        pivots[column] = best
        if best != column:
            for j in range(size):
                matrix[column, j], matrix[best, j] = matrix[best, j], matrix[column, j]
        pivot = matrix[column, column]
        inverse = 1.0 / pivot if pivot != 0.0 else 0.0
        matrix[column, column] = inverse
        for row in range(column + 1, size):
            ratio = matrix[row, column] * inverse
            matrix[row, column] = ratio
            if ratio != 0.0:
                add_multiple(matrix[row, column + 1 : size], -ratio, matrix[column, column + 1 :])


@step
def back_solve(matrix: Floats, size: int, pivots: Ints, vector: Floats) -> None:
    """Solve in place with the result of `factor`."""
    never_inline()
    for row in range(size):
        vector[row], vector[pivots[row]] = vector[pivots[row]], vector[row]
    for row in range(1, size):
        vector[row] -= dot(matrix[row, :row], vector)
    for row in range(size - 1, -1, -1):
        known = dot(matrix[row, row + 1 : size], vector[row + 1 :])
        vector[row] = (vector[row] - known) * matrix[row, row]


@step
def is_definite(matrix: Floats, size: int) -> bool:
    """Whether the leading block is positive definite. Destroys it."""
    never_inline()
    for column in range(size):
        if not matrix[column, column] > 0.0:
            return False
        for row in range(column + 1, size):
            ratio = matrix[row, column] / matrix[column, column]
            add_multiple(matrix[row, column + 1 : size], -ratio, matrix[column, column + 1 :])
    return True


@step
def clear(matrix: Floats) -> None:
    for i in range(len(matrix)):
        fill(matrix[i], 0.0)
