"""The built-in solver's compiled kernels, each against its formula in plain NumPy."""

import numpy as np
import pytest
from scipy import linalg
from sdps import pack, planted, unpack

from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.sdp.builtin.cholesky import Factor, panels
from pyomo_mom.sdp.builtin.cones import Cones, cholesky, eigen
from pyomo_mom.sdp.builtin.lapack import V
from pyomo_mom.sdp.builtin.newton import NewtonSystem
from pyomo_mom.sdp.builtin.structure import analyze

SIZES = [1, 2, 5, 1, 20]
ROOT_TWO = 2**0.5


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def definite(rng, size):
    half = rng.normal(size=(size, size))
    return half @ half.T / size + np.eye(size)


def moved_cones(rng, sizes, n_equalities=0):
    """Cones scaled at a random slack and dual, and those two."""
    head = np.zeros(n_equalities)
    cones = Cones(n_equalities, np.array(sizes), np.append(head, pack(map(np.eye, sizes))), 1)
    pair = [np.append(head, pack([definite(rng, s) for s in sizes], ROOT_TWO)) for _ in "sz"]
    assert cones.move(*pair)
    return cones, *pair


def blocks(vector):
    return unpack(vector, SIZES, ROOT_TWO)


@pytest.mark.parametrize("size", [1, 5, 16, 17])
def test_dense_factorizations(rng, size):
    matrix, info = definite(rng, size), np.zeros(1, np.int32)
    work, values = matrix.flatten(), np.empty(size)
    assert cholesky(work, size, info)
    assert np.tril(work.reshape(size, size).T) == pytest.approx(np.linalg.cholesky(matrix))
    assert not cholesky(-matrix.flatten(), size, info)
    work = matrix.flatten()
    assert eigen(work, size, V, values)
    vectors = work.reshape(size, size).T
    assert vectors * values @ vectors.T == pytest.approx(matrix)
    assert values == pytest.approx(np.linalg.eigvalsh(matrix))


def test_the_scaling_is_that_of_nesterov_and_todd(rng):
    cones, slack, dual = moved_cones(rng, SIZES)
    assert cones.scale(slack) == pytest.approx(cones.point, abs=1e-10)
    assert cones.unscale(cones.point) == pytest.approx(dual, abs=1e-10)
    for s, z, point in zip(blocks(slack), blocks(dual), blocks(cones.point), strict=True):
        assert np.diag(point) ** 2 == pytest.approx(np.sort(np.linalg.eigvals(s @ z).real))
    assert not cones.move(-slack, dual)


def test_step_length(rng):
    cones, *_ = moved_cones(rng, SIZES)
    ds, dz = rng.normal(size=(2, len(cones.point)))
    least = min(
        linalg.eigh(direction, point, eigvals_only=True)[0]
        for vector in (ds, dz)
        for direction, point in zip(blocks(vector), blocks(cones.point), strict=True)
    )
    assert cones.step_length(ds, dz, 100.0) == pytest.approx(-1 / least)
    assert cones.step_length(ds, dz, 1e-3) == 1e-3


def test_corrector(rng):
    cones, *_ = moved_cones(rng, SIZES)
    ds, dz = rng.normal(size=(2, len(cones.point)))
    found = cones.corrector(ds, dz, 0.3)
    for d, a, b, point in zip(*map(blocks, (found, ds, dz, cones.point)), strict=True):
        wanted = 0.3 * np.eye(len(d)) - point @ point - (a @ b + b @ a) / 2
        assert (point @ d + d @ point) / 2 == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize(("widths", "threads"), [((3, 4, 2), 1), ((300, 200, 150), 2)])
def test_sparse_quasi_definite_factorization(rng, widths, threads):
    firsts = np.cumsum([0, *widths])
    last = np.arange(firsts[2], firsts[3])
    pattern = panels(firsts, Ragged.of([last[::2], last, []]), np.array([1.0, 1, -1]))
    matrix = linalg.block_diag(*(definite(rng, width) for width in widths))
    matrix[firsts[2] :] *= -1
    matrix[last[::2], : firsts[1]] = rng.normal(size=(len(last[::2]), widths[0]))
    matrix[last, firsts[1] : firsts[2]] = rng.normal(size=(len(last), widths[1]))
    matrix = np.tril(matrix)
    factor = Factor(pattern, threads)
    factor.values[pattern.locate(*matrix.nonzero())] = matrix[matrix.nonzero()]
    assert factor.factorize(0.0, Clock(np.inf))
    x = rng.normal(size=len(matrix))
    wanted = np.linalg.solve(matrix + np.tril(matrix, -1).T, x)
    factor.solve(x)
    assert x == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    "shape",
    [
        {"n": 4, "sizes": [2, 1, 3], "window": 2},
        {"n": 25, "sizes": [14, 1, 14], "window": 15, "equalities": 4},
        {"n": 60, "sizes": [5] * 20, "window": 8, "equalities": 3, "long_rows": 2},
    ],
)
def test_the_newton_system(rng, shape):
    sdp, _ = planted(0, **shape)
    cones, *_ = moved_cones(rng, sdp.sizes.tolist(), sdp.n_equalities)
    system = NewtonSystem(sdp, analyze(sdp), cones, 1)
    assert system.factorize(Clock(np.inf))
    a = np.column_stack([cones.scale(c) for c in sdp.matrix.toarray().T * np.sqrt(sdp.weights)])
    q, v = rng.normal(size=a.shape[1]), rng.normal(size=len(a))
    dy, dz = system.solve(q, v)
    assert a.T @ dz == pytest.approx(q, abs=1e-7)
    assert a @ dy + dz * (np.arange(len(a)) >= sdp.n_equalities) == pytest.approx(v, abs=1e-7)
