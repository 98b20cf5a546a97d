"""The built-in solver's compiled kernels, each against its formula in plain NumPy."""

import numpy as np
import pytest
from scipy import linalg
from sdps import pack, planted, sdp_of, unpack

from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.graphs.elimination_tree import eliminate
from pyomo_mom.sdp.problem import SdpSettings
from pyomo_mom.sdp.solvers.builtin import front_schedule, newton_system
from pyomo_mom.sdp.solvers.builtin.cholesky import CholeskyFactor
from pyomo_mom.sdp.solvers.builtin.cones import Cones, cholesky, eigen
from pyomo_mom.sdp.solvers.builtin.lapack import V
from pyomo_mom.sdp.solvers.builtin.newton_system import NewtonSystem
from pyomo_mom.sdp.solvers.builtin.pattern import panels
from pyomo_mom.sdp.solvers.builtin.solver import solve
from pyomo_mom.sdp.solvers.builtin.structure import analyze

SIZES = [1, 2, 5, 1, 20]
BATCHED = [2] * 35 + [3] * 13 + [10] * 16 + [21] * 9 + [1, 40]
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


def blocks(vector, sizes=SIZES):
    return unpack(vector, sizes, ROOT_TWO)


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
        squares = np.sort(np.diag(point) ** 2)  # The eigenvalues may come in any order.
        assert squares == pytest.approx(np.sort(np.linalg.eigvals(s @ z).real))
    assert not cones.move(-slack, dual)


@pytest.mark.parametrize("turns", [1, 3])
def test_the_scaling_of_many_small_blocks(rng, turns):
    """Full batches, a batch that is padded, and blocks that are left over."""
    sizes = rng.permutation(BATCHED).tolist()
    cones, slack, dual = moved_cones(rng, sizes)
    for _ in range(turns - 1):
        slack, dual = (pack([definite(rng, s) for s in sizes], ROOT_TWO) for _ in "sz")
        inverse = [np.linalg.inv(z) for z in unpack(dual, sizes, ROOT_TWO)]
        scaled = unpack(cones.scale(pack(inverse, ROOT_TWO)), sizes, ROOT_TWO)
        assert cones.move(cones.scale(slack), pack(map(np.linalg.inv, scaled), ROOT_TWO))
    assert cones.scale(slack) == pytest.approx(cones.point, abs=1e-11)
    assert cones.unscale(cones.point) == pytest.approx(dual, abs=1e-11)
    pairs = zip(unpack(slack, sizes, ROOT_TWO), unpack(dual, sizes, ROOT_TWO), strict=True)
    for corner, (s, z) in zip(cones.corners, pairs, strict=False):
        metric = cones.metric[corner : corner + s.size].reshape(s.shape)
        assert metric @ s @ metric == pytest.approx(z, abs=1e-10)
    slack[cones.starts[sizes.index(10)]] = -1.0
    assert not cones.move(slack, dual)


@pytest.mark.parametrize("sizes", [SIZES, BATCHED])
def test_step_length(rng, sizes):
    cones, *_ = moved_cones(rng, sizes)
    ds, dz = rng.normal(size=(2, len(cones.point)))
    least = min(
        linalg.eigh(direction, point, eigvals_only=True)[0]
        for vector in (ds, dz)
        for direction, point in zip(blocks(vector, sizes), blocks(cones.point, sizes), strict=True)
    )
    assert cones.step_length(ds, dz, 100.0) == pytest.approx(-1 / least)
    assert cones.step_length(ds, dz, 1e-3) == 1e-3


@pytest.mark.parametrize("sizes", [SIZES, BATCHED])
def test_corrector(rng, sizes):
    cones, *_ = moved_cones(rng, sizes)
    ds, dz = rng.normal(size=(2, len(cones.point)))
    vectors = cones.corrector(ds, dz, 0.3), ds, dz, cones.point
    for d, a, b, point in zip(*(blocks(vector, sizes) for vector in vectors), strict=True):
        wanted = 0.3 * np.eye(len(d)) - point @ point - (a @ b + b @ a) / 2
        assert (point @ d + d @ point) / 2 == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("pieces", [1, 40])
def test_the_schur_complement(monkeypatch, rng, single, pieces):
    """Sparse blocks that overlap, with some dense variables, and in pieces that cut the fronts."""
    sizes, parts = [1, 2, 3, 7, 12, 19, 1, 30], []
    for size in sizes:
        part = np.zeros((size * (size + 1) // 2, 150))
        window = rng.choice(150, 4 * size, replace=False)
        part[np.arange(len(part)), rng.choice(window, len(part))] = rng.normal(size=len(part))
        part[:, window[:3]] = rng.normal(size=(len(part), 3))
        parts.append(part)
    matrix = np.vstack(parts)
    matrix = matrix[:, matrix.any(axis=0)]
    sdp = sdp_of(np.zeros(matrix.shape[1]), matrix, np.zeros(len(matrix)), sizes)
    structure, (cones, *_) = analyze(sdp), moved_cones(rng, sizes)
    monkeypatch.setattr(newton_system, "SINGLE_FLOPS", 0 if single else np.inf)
    monkeypatch.setattr(newton_system, "STRETCH_SECONDS", structure.seconds.sum() / pieces)
    system = NewtonSystem(sdp, structure, cones, 1)
    system._factor.values[:] = np.nan
    system._assemble(Clock(np.inf))
    a = np.column_stack([cones.scale(c) for c in matrix.T * np.sqrt(sdp.weights)])
    a = a[:, structure.variables.argsort()]
    wanted = np.tril(a.T @ a)
    found = system._factor.values[structure.pattern.locate(*wanted.nonzero())]
    assert found == pytest.approx(wanted[wanted.nonzero()], abs=1e-3 if single else 1e-11)


@pytest.mark.parametrize(
    ("widths", "threads"), [((3, 4, 2), 1), ((1, 17, 70), 1), ((300, 200, 150), 2)]
)
def test_sparse_quasi_definite_factorization(rng, widths, threads):
    firsts = np.cumsum([0, *widths])
    last = np.arange(firsts[2], firsts[3])
    pattern = panels(firsts, Ragged.of([last[::2], last, []]), np.array([1.0, 1, -1]))
    matrix = linalg.block_diag(*(definite(rng, width) for width in widths))
    matrix[firsts[2] :] *= -1
    matrix[last[::2], : firsts[1]] = rng.normal(size=(len(last[::2]), widths[0]))
    matrix[last, firsts[1] : firsts[2]] = rng.normal(size=(len(last), widths[1]))
    matrix = np.tril(matrix)
    factor = CholeskyFactor(pattern, threads)
    factor.values[pattern.locate(*matrix.nonzero())] = matrix[matrix.nonzero()]
    assert factor.factorize(0.0, Clock(np.inf))
    x = rng.normal(size=len(matrix))
    wanted = np.linalg.solve(matrix + np.tril(matrix, -1).T, x)
    factor.solve(x[None])
    assert x == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(("count", "width"), [(400, 5), (6, 330)])
def test_subtrees_on_several_threads(monkeypatch, rng, threads, single, count, width):
    """Every front's border is its parent in a binary tree, and the root."""
    monkeypatch.setattr(front_schedule, "SPLIT_SECONDS", 0)
    parents = [count - 1 - (count - 2 - k) // 2 for k in range(count - 1)]
    columns = np.arange(count * width).reshape(count, width)
    borders = Ragged.of([*(np.union1d(columns[up], columns[-1]) for up in parents), []])
    pattern = panels(np.arange(count + 1) * width, borders, np.ones(count))
    matrix = np.zeros((count * width, count * width))
    for own, border in zip(columns, map(borders.__getitem__, range(count)), strict=True):
        matrix[np.ix_(np.append(own, border), own)] = rng.normal(size=(width + len(border), width))
    matrix = np.tril(matrix, -1)
    np.fill_diagonal(matrix, 1 + np.abs(matrix).sum(axis=0) + np.abs(matrix).sum(axis=1))
    factor = CholeskyFactor(pattern, threads, single)
    assert (len(factor.schedule.parts) > 1) == (threads > 1) or count == 6
    factor.values[pattern.locate(*matrix.nonzero())] = matrix[matrix.nonzero()]
    assert factor.factorize(0.0, Clock(np.inf))
    wanted = rng.normal(size=(2, len(matrix)))
    x = wanted @ (matrix + np.tril(matrix, -1).T)
    factor.solve(x)
    assert np.abs(x - wanted).max() < (1e-4 if single else 1e-12)


def test_centring_gives_a_chain_two_ends_and_no_fill():
    edges = Ragged.of([k, k + 1] for k in range(100))
    tree = eliminate(edges, eliminate(edges, np.arange(101)).centred_steps())
    assert tree.borders.lengths.max() == 1
    assert (np.bincount(tree.parents + 1, minlength=len(tree.parents) + 1) == 0).sum() == 2
    assert abs(tree.pivots.items[-1] - 50) <= 2


@pytest.mark.parametrize("equalities", [0, 4])
def test_single_precision_costs_no_accuracy(monkeypatch, equalities):
    monkeypatch.setattr(newton_system, "SINGLE_FLOPS", 0)
    sdp, value = planted(0, n=40, sizes=[9] * 8, window=15, equalities=equalities)
    found = solve(sdp, SdpSettings())
    assert found.status == "optimal"
    assert sdp.cost @ found.y + sdp.offset == pytest.approx(value, rel=1e-7, abs=1e-7)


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
    [(dy, dz)] = system.solve((q, v, cones.unscale(v)))
    assert a.T @ dz == pytest.approx(q, abs=1e-7)
    assert a @ dy + dz * (np.arange(len(a)) >= sdp.n_equalities) == pytest.approx(v, abs=1e-7)
