"""Random SDPs with a planted optimum, and conversions between blocks and their entries."""

import numpy as np
from scipy import sparse

from pyomo_mom.sdp.problem import Sdp


def pack(blocks, off_diagonal=1.0):
    scaled = (block * np.where(np.eye(len(block)), 1, off_diagonal) for block in blocks)
    return np.concatenate([block[np.tril_indices(len(block))] for block in scaled])


def unpack(entries, sizes, off_diagonal=1.0):
    blocks = []
    for size in sizes:
        half, count = np.zeros((size, size)), size * (size + 1) // 2
        half[np.tril_indices(size)], entries = entries[:count], entries[count:]
        blocks.append((half + np.tril(half, -1).T) / np.where(np.eye(size), 1, off_diagonal))
    return blocks


def sdp_of(cost, matrix, constant, sizes, n_equalities=0, reach=np.inf):
    box = np.full(len(cost), float(reach))
    cost, matrix, constant = (np.array(part, float) for part in (cost, matrix, constant))
    matrix, sizes = sparse.csr_array(matrix), np.array(sizes, np.int64)
    return Sdp(cost, 0.0, matrix, constant, n_equalities, sizes, -box, box)


def planted(seed, n, sizes, window=None, equalities=0, repeats=0, long_rows=0):
    """An SDP and its minimum, from a slack and a dual that are complementary.

    Each block has a `window` of the n variables. The `repeats` are sums of the `equalities`.
    """
    rng, window = np.random.default_rng(seed), window or n
    top = rng.normal(size=(equalities, n)) * (rng.random((equalities, n)) < 8 / n)
    parts = [top, rng.normal(size=(repeats, equalities)) @ top]
    for size, first in zip(sizes, np.linspace(0, n - window, len(sizes)).astype(int), strict=True):
        part = np.zeros((size * (size + 1) // 2, n))
        part[:, first : first + window] = rng.normal(size=(len(part), window))
        parts.append(part / window**0.5)
    matrix = np.vstack([*parts, rng.normal(size=(long_rows, n)) / n**0.5])
    sizes, slacks, duals = [*sizes, *[1] * long_rows], [], []
    for k, size in enumerate(sizes):
        vectors = np.linalg.qr(rng.normal(size=(size, size)))[0]
        in_slack = (np.arange(size) + k) % 2
        slacks.append(vectors * in_slack @ vectors.T)
        duals.append(vectors * (1 - in_slack) @ vectors.T)
    y, count = rng.uniform(-1, 1, n), equalities + repeats
    constant = np.append(np.zeros(count), pack(slacks)) - matrix @ y
    cost = matrix.T @ np.append(rng.normal(size=count), pack(duals, 2))
    return sdp_of(cost, matrix, constant, sizes, count, reach=2), cost @ y
