"""Whether a rational matrix is positive semidefinite."""

import numpy as np
from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from pyomo_mom.certificates.verifier.limits import Budget

SMALL = 10
"""Up to this size the characteristic polynomial is the quicker test."""

BITS_PER_PRODUCT = 2000
"""Work on this many bits inside FLINT counts as one product of terms."""

SECONDS_PER_ENTRY, SECONDS_PER_BIT = 2e-6, 2e-11
"""The time to convert one entry, and for each bit of each product inside FLINT."""


def is_semidefinite(triangle: list[list[fmpq]], budget: Budget) -> bool:
    """Test exactly whether a matrix, given by the rows of its lower triangle, is semidefinite."""
    size = len(triangle)
    if any(row[-1] < 0 for row in triangle):
        return False
    if size <= 1:
        return True
    budget.spend(size * size)
    denominator = fmpz(1)
    for q in {entry.q for row in triangle for entry in row}:
        denominator = denominator.lcm(q)
        budget.spend(size * size * denominator.bit_length() // BITS_PER_PRODUCT)
    bits = denominator.bit_length() + max(e.p.bit_length() for row in triangle for e in row)
    budget.reserve(
        size * size * SECONDS_PER_ENTRY * (1 + bits / BITS_PER_PRODUCT), size * size * bits
    )
    entries = [triangle[max(i, j)][min(i, j)] for i in range(size) for j in range(size)]
    matrix, _ = fmpq_mat(size, size, entries).numer_denom()
    bits = max(entry.bit_length() for entry in matrix.entries())
    if size > SMALL:
        budget.reserve(size * size * SECONDS_PER_ENTRY + size**3 * (bits + 200) * SECONDS_PER_BIT)
        if (verdict := _by_congruence(matrix)) is not None:
            return verdict
    budget.spend(size**4 * (bits + 8) // BITS_PER_PRODUCT)
    budget.reserve(size**4 * (bits + 8) * (1 + bits / 20_000) * 5 * SECONDS_PER_BIT)
    # The roots are real, so none is negative exactly if the coefficients alternate in sign.
    coefficients = matrix.charpoly().coeffs()
    return all(c * (-1) ** (size - k) >= 0 for k, c in enumerate(coefficients))


def _by_congruence(matrix: fmpz_mat) -> bool | None:
    """Decide from TᵀGT, exactly, for an integer matrix T of approximate eigenvectors.

    A negative diagonal entry there refutes G. Strict diagonal dominance makes it definite, so that
    T is invertible and G is definite too.
    """
    size, entries = matrix.nrows(), [int(entry) for entry in matrix.entries()]
    largest = max(map(abs, entries)) or 1
    nearby = np.array([entry / largest for entry in entries]).reshape(size, size)
    scales = 1 / np.sqrt(np.maximum(nearby.diagonal(), 1e-60))
    values, vectors = np.linalg.eigh(nearby * scales * scales[:, None])
    columns = scales[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-18))
    change = fmpz_mat(size, size, [int(entry) for entry in (columns * 2.0**70).ravel()])
    rows = (change.transpose() * matrix * change).tolist()
    if any(row[i] < 0 for i, row in enumerate(rows)):
        return False
    return all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rows)) or None
