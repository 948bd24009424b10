"""Small lower triangular matrices, stored in full rows of ``size`` floats."""

from __future__ import annotations

import math

from streamcpd.kernels.runtime.compiling import bulk, inline, kernel
from streamcpd.kernels.runtime.memory import FLOAT, Floats, at
from streamcpd.kernels.runtime.simd import greater, lesser
from streamcpd.kernels.stats.stretches import TINY

# Of a mean of products: so many, and more for each component. More is exacter, and slower to follow.
_MEMORY, _MEMORY_EACH = 256.0, 16.0


@inline
def row_of(matrix: Floats, size: int, row: int) -> Floats:
    """One row of a matrix."""
    return at(FLOAT, matrix, 8 * size * row)


@inline
def dot(a: Floats, b: Floats, count: int) -> float:
    """The dot product of the first ``count`` numbers."""
    total = 0.0
    for number in range(count):
        total += a[number] * b[number]
    return total


@inline
def whitened_square(factor: Floats, size: int, vector: Floats) -> float:
    """The squared norm of the factor times the vector."""
    square = 0.0
    for row in range(size):
        square += dot(row_of(factor, size, row), vector, row + 1) ** 2
    return square


@inline
def whiten(factor: Floats, size: int, vector: Floats) -> None:
    """Multiplies the vector by the factor, in place."""
    for row in range(size - 1, -1, -1):
        vector[row] = dot(row_of(factor, size, row), vector, row + 1)


@kernel
def invert_root(matrix: Floats, size: int) -> None:
    """Turns a covariance into the inverse of its Cholesky factor."""
    for row in range(size):
        own = row_of(matrix, size, row)
        variance = own[row]
        for earlier in range(row - 1, -1, -1):
            own[earlier] = dot(row_of(matrix, size, earlier), own, earlier + 1)
        scale = 1 / math.sqrt(greater(variance - dot(own, own, row), 1e-12 * variance + TINY))
        for column in range(row):
            total = 0.0
            for earlier in range(column, row):
                total += own[earlier] * matrix[earlier * size + column]
            own[column] = -total * scale
        own[row] = scale


@bulk
def add_products(products: Floats, count: float, size: int, rows: Floats, length: int) -> float:
    """Takes the rows' dot products into a running mean of ``count`` such, and gives the new count."""
    count = lesser(count + 1, _MEMORY + _MEMORY_EACH * size)
    for row in range(size):
        for column in range(row + 1):
            product = dot(row_of(rows, length, row), row_of(rows, length, column), length)
            # The small term keeps the products of a component that has stopped from fading into denormal numbers.
            products[row * size + column] += (product - products[row * size + column]) * (1 / count) + 1e-40
    return count


@inline
def correlation(products: Floats, size: int, row: int, column: int, floor: float) -> float:
    """From mean products. ``floor`` is added to both variances."""
    sizes = (products[row * size + row] + floor) * (products[column * size + column] + floor)
    return products[row * size + column] / math.sqrt(sizes)
