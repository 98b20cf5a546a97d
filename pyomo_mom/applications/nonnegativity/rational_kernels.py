"""Guessing the rational subspace that a computed one stands for."""

import math
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat
from scipy import linalg

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats

LARGEST_LATTICE = 30

SHORT = 5.0
"""Integer relations count if they are this many times shorter than those that chance gives."""


def complement(vectors: Floats, doubt: float) -> fmpq_mat | None:
    """Guess a rational basis of the orthogonal complement of inexact, orthonormal columns.

    In echelon form a rational subspace has rational entries. A fraction is believed if a random
    number would be as near to one as simple with no more than the probability `doubt`.
    """
    size, rank = vectors.shape
    upper, order = linalg.qr(vectors.T, mode="r", pivoting=True)
    tail = np.linalg.solve(upper[:, :rank], upper[:, rank:])
    for error in tolerances.FACE_ACCURACIES:
        most, basis = max(1, math.isqrt(int(doubt / error))), fmpq_mat(size, size - rank)
        for (i, j), value in np.ndenumerate(tail):
            if abs(value) > error:
                guess = Fraction(value).limit_denominator(most)
                if abs(guess - value) > error:
                    break
                basis[int(order[i]), j] = -fmpq(guess.numerator, guess.denominator)
        else:
            for j, i in enumerate(order[rank:].tolist()):
                basis[i, j] = 1
            return basis
    return _relations(vectors) if size <= LARGEST_LATTICE else None


def _relations(vectors: Floats) -> fmpq_mat | None:
    """Find the integer vectors that are orthogonal to the columns, by LLL reduction.

    At a zero such as ∛2 the kernel is irrational. A rational Gram matrix must then vanish on its
    conjugates too, which leaves just these.
    """
    size = len(vectors)
    for error in tolerances.FACE_ACCURACIES[1:4]:
        lattice = np.column_stack([np.eye(size), np.round(vectors / error)]).astype(np.int64)
        rows = np.array(fmpz_mat(lattice.tolist()).lll().tolist(), float)
        norms = np.linalg.norm(rows, axis=1)
        rows, norms = rows[norms.argsort()], np.sort(norms)
        count = int((norms[1:] / norms[:-1]).argmax()) + 1
        if norms[count] > SHORT * norms[count - 1]:
            return fmpq_mat(rows[:count, :size].T.astype(np.int64).tolist())
    return None
