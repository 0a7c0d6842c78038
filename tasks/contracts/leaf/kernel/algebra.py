"""Small positive definite systems, and the best few of many scores."""

import math

from tasks.arrays import Floats, Ints
from tasks.compiled import never_inline, step

# A pivot that is less than this share of its diagonal entry is rounding.
SMALLEST_PIVOT = 1e-14


@step
def invert(matrix: Floats, size: int) -> None:
    """In place, for the leading block of a symmetric matrix.

    A pivot that is negative is taken for positive, so that Newton's step still heads for a maximum
    where a model or a GP is not concave.
    """
    never_inline()
    for i in range(size):
        matrix[i, i] += SMALLEST_PIVOT * abs(matrix[i, i])
    for column in range(size):
        inverse = 1.0 / max(abs(matrix[column, column]), 1e-14)
        matrix[column, column] = 1.0
        for j in range(size):
            matrix[column, j] *= inverse
        for row in range(size):
            if row != column:
                factor, matrix[row, column] = matrix[row, column], 0.0
                for j in range(size):
                    matrix[row, j] -= factor * matrix[column, j]


@step
def cholesky(matrix: Floats, size: int, starts: Ints) -> None:
    """In place, in the lower triangle, with inverses on the diagonal.

    Row i is zero before `starts[i]`, so a band costs only its width.
    """
    never_inline()
    for i in range(size):
        row, pivot = matrix[i], matrix[i, i]
        least = SMALLEST_PIVOT * abs(pivot) + 1e-300
        for j in range(starts[i], i):
            total, other = row[j], matrix[j]
            for column in range(max(starts[i], starts[j]), j):
                total -= row[column] * other[column]
            row[j] = total * other[j]
            pivot -= row[j] * row[j]
        row[i] = 1.0 / math.sqrt(abs(pivot) + least)


@step
def solve_cholesky(matrix: Floats, size: int, starts: Ints, vector: Floats) -> None:
    never_inline()
    for i in range(size):
        total = vector[i]
        for j in range(starts[i], i):
            total -= matrix[i, j] * vector[j]
        vector[i] = total * matrix[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] *= matrix[i, i]
        for j in range(starts[i], i):
            vector[j] -= matrix[i, j] * vector[i]


@step
def lowest(scores: Floats, wanted: int, below: float, places: Ints, found: Floats) -> int:
    """The lowest scores that are below a limit, in order. Returns how many there are."""
    never_inline()
    count = 0
    for place in range(len(scores)):
        score = scores[place]
        if score < below:
            count = min(count + 1, wanted)
            rank = count - 1
            while rank > 0 and found[rank - 1] > score:
                places[rank], found[rank] = places[rank - 1], found[rank - 1]
                rank -= 1
            places[rank], found[rank] = place, score
            if count == wanted:
                below = found[count - 1]
    return count
