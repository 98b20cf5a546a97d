"""Exact rational Gram matrices for an identity, by facial reduction and rounding.

Definite ones can be rounded, and then corrected by one exact linear solve: see Peyrl and Parrilo,
"Computing sum of squares decompositions with rational coefficients". So the SDP maximizes their
least eigenvalue. Where that is zero, as at every real zero of the polynomial, the moment matrices
span a kernel that all the Gram matrices share. It is guessed in rationals and taken out of the
bases, and the SDP is solved again on that face of the cone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg, sparse

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.applications.nonnegativity.gram import matrices, pruned_sdp
from pyomo_mom.applications.nonnegativity.rational_kernels import complement
from pyomo_mom.applications.rationals import Exact, floats, monomial, terms, unit
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, Ragged
from pyomo_mom.base.clock import GRACE, Clock, OutOfTime, checkpoint
from pyomo_mom.base.settings import Settings
from pyomo_mom.certificates.builder.exact import nearest, tuples
from pyomo_mom.certificates.verifier.document import Monomial
from pyomo_mom.relaxation.cost import measure
from pyomo_mom.relaxation.solve import require, solve_sdp
from pyomo_mom.sdp.problem import Sdp, triangles
from pyomo_mom.sparsity.layout import Blocks, Equations, Layout

SECONDS_PER_CUBE = 1e-9
"""Of the size of a rational system, whose solution cannot be stopped on the way."""

MOST_SOLVES = 12
MOST_MOMENTS, MOST_CELLS = 2500, 4e7
"""The linear algebra here is dense: moments by moments, and entries by moments."""

BITS = (2, 6, 10, 16, 24, 34, 44)
"""Binary places to round to. The fewest that keep the matrices definite give the shortest proof."""


@dataclass(frozen=True, eq=False)
class Equation:
    """target = Σ generators[k]·(a sum of squares in bases[k]) + a combination of `multiples`."""

    target: Exact
    generators: list[Exact]
    bases: Ragged
    multiples: list[Exact]


@dataclass(frozen=True, eq=False)
class ExactGrams:
    """The basis and the Gram matrix of each generator in use, and the weight of each multiple."""

    grams: dict[int, tuple[list[Monomial], fmpq_mat]]
    weights: dict[int, fmpq]


Face = dict[int, fmpq_mat]
"""For each generator in use, the coefficients of its basis polynomials as columns."""


def solve_exactly(equation: Equation, settings: Settings, clock: Clock) -> ExactGrams | None:
    if equation.target.is_zero():
        return ExactGrams({}, {})
    return _Reducer(equation, settings, clock).run()


class _Reducer:
    def __init__(self, equation: Equation, settings: Settings, clock: Clock) -> None:
        self.equation, self.settings, self.clock = equation, settings, clock
        self.ring, self.solves = equation.target.context(), 0
        n = self.ring.nvars()

        def homogenized(polynomials: list[Exact]) -> Polynomials:
            """Normalize, and multiply by variable n as a mass, so that L(1) is free."""
            mass = Polynomials.of([{(n,): 1.0}] * len(polynomials))
            return floats([p / unit(p) for p in polynomials]) * mass

        multiples = {"multiples": Equations.of(homogenized(equation.multiples))}
        blocks = Blocks(homogenized(equation.generators), equation.bases)
        built = pruned_sdp(Layout(homogenized([equation.target]), blocks, multiples), n + 1)
        bases = built.layout.blocks.bases
        self.sdp, self.monomials = built.sdp, [m[:-1] for m in tuples(built.monomials)]
        self.bases = {k: tuples(bases[k]) for k in bases.lengths.nonzero()[0].tolist()}
        self.first = dict(zip(self.bases, self.sdp.starts.tolist(), strict=False))

    def run(self) -> ExactGrams | None:
        sdp = self.sdp
        if sdp.n_variables > MOST_MOMENTS or len(sdp.constant) * sdp.n_variables > MOST_CELLS:
            return None
        if sdp.n_equalities > MOST_MOMENTS or not len(sdp.constant):
            return None
        require(measure(sdp), self.settings, self.clock)
        self.equations = _independent(sdp.matrix[: sdp.n_equalities].T)
        sizes = {k: len(basis) for k, basis in self.bases.items()}
        return self._search({k: fmpq_mat(np.eye(s, dtype=int).tolist()) for k, s in sizes.items()})

    def _search(self, face: Face) -> ExactGrams | None:
        sizes = np.array([basis.ncols() for basis in face.values()], np.int64)
        parts = [self._restricted(k, basis) for k, basis in face.items()]
        whole = sparse.vstack([self.sdp.matrix[self.equations], *parts], format="csr")
        moments, count = _independent(whole), len(self.equations)
        if not len(moments):
            return None
        matrix, cost = whole[:, moments], self.sdp.cost[moments]
        normal = linalg.cho_factor((matrix.T @ matrix).toarray())
        reached = whole.T @ (matrix @ linalg.cho_solve(normal, cost))
        if np.abs(reached - self.sdp.cost).max() > tolerances.FACE_MARGIN:
            return None  # Not even indefinite matrices will do.

        self.solves += 1
        sdp = _widest(matrix, cost, count, sizes)
        self.clock.check()
        solved = solve_sdp(sdp, self.settings, self.clock, tolerances.SDP_FINEST_ACCURACY)
        found = solved.completed().solution
        margin = found.duals[0]
        if not (np.isfinite(found.duals).all() and margin > -tolerances.FACE_MARGIN):
            return None
        weights = sdp.weights[1:-1]
        duals = weights * (found.duals + margin * sdp.identity)[1:-1]
        duals += matrix @ linalg.cho_solve(normal, cost - matrix.T @ duals)
        if rounded := _rounded(matrix, cost, duals, weights, sizes):
            return self._corrected(face, moments, *rounded)
        for smaller in _faces(face, matrices(sizes, matrix @ found.y[:-1])):
            if self.solves >= MOST_SOLVES:
                break
            if solution := self._search(smaller):
                return solution
        return None

    def _restricted(self, k: int, basis: fmpq_mat) -> sparse.csr_array:
        """Write the entries of BᵀMB as rows over the moments, for the generator's matrix M."""
        size, rank = basis.nrows(), basis.ncols()
        i, j = np.indices((size, size)).reshape(2, -1)
        high, low = np.maximum(i, j), np.minimum(i, j)
        square = self.sdp.matrix[self.first[k] + high * (high + 1) // 2 + low]
        change = np.array([nearest(entry) for entry in basis.entries()]).reshape(size, rank)
        i, j = np.tril_indices(rank)
        both = sparse.kron(sparse.csr_array(change.T), sparse.csr_array(change.T), format="csr")
        rows = sparse.csr_array(both[i * rank + j] @ square)
        rows.data[np.abs(rows.data) < 100 * tolerances.ROUNDING] = 0.0
        rows.eliminate_zeros()
        return rows

    def _corrected(
        self, face: Face, moments: Ints, values: list[fmpq], pivots: Ints
    ) -> ExactGrams | None:
        """Change the values at the pivots so that the identity holds, if that is enough."""
        equation, ring = self.equation, self.ring
        multiples = [equation.multiples[k] for k in self.equations]
        columns = [p / unit(p) for p in multiples]
        for k, basis in face.items():
            self.clock.check()
            monomials, g = [monomial(ring, m) for m in self.bases[k]], equation.generators[k]
            own = [_combined(c, monomials, ring) for c in basis.transpose().tolist()]
            left = [p * g / unit(g) for p in own]
            for i, p in enumerate(left):
                self.clock.check()
                columns += [p * q for q in own[: i + 1]]
        size = unit(equation.target)
        rest = equation.target / size - _combined(values, columns, ring)

        row_of = {self.monomials[a]: i for i, a in enumerate(moments.tolist())}
        matrix, side = fmpq_mat(len(moments), len(moments)), fmpq_mat(len(moments), 1)
        for table, polynomials in ((matrix, [columns[e] for e in pivots]), (side, [rest])):
            for j, polynomial in enumerate(polynomials):
                for m, value in terms(polynomial).items():
                    if m in row_of:
                        table[row_of[m], j] = value
        if SECONDS_PER_CUBE * len(moments) ** 3 > self.clock.remaining + GRACE:
            raise OutOfTime
        try:
            changes = matrix.solve(side).entries()
        except ZeroDivisionError:
            return None
        if _combined(changes, [columns[e] for e in pivots], ring) != rest:
            return None
        for e, change in zip(pivots, changes, strict=True):
            values[e] += change

        stream, grams = iter(values), {}
        pairs = zip(self.equations.tolist(), multiples, strict=True)
        weights = {k: next(stream) * size / unit(p) for k, p in pairs}
        for k, basis in face.items():
            gram = fmpq_mat(basis.ncols(), basis.ncols())
            for i in range(basis.ncols()):
                for j in range(i + 1):
                    gram[i, j] = gram[j, i] = next(stream) / (1 + (i != j))
            factor = size / unit(equation.generators[k])
            grams[k] = self.bases[k], basis * gram * basis.transpose() * factor
        return ExactGrams(grams, weights)


def _combined(values: list[fmpq], polynomials: list[Exact], ring: Any) -> Exact:
    total: Exact = ring.constant(0)
    for value, p in zip(values, polynomials, strict=True):
        if value:
            checkpoint()
            total += value * p
    return total


def _independent(matrix: sparse.csr_array) -> Ints:
    """Choose columns that span them all, by a pivoted Cholesky factorization."""
    if not matrix.nnz:
        return np.zeros(0, np.int64)
    normal = (matrix.T @ matrix).toarray()
    _, order, rank, _ = linalg.lapack.dpstrf(normal, tol=tolerances.FACE_RANK * normal.max())
    return np.sort(order[:rank] - 1).astype(np.int64)


def _widest(matrix: sparse.csr_array, cost: Floats, count: int, sizes: Ints) -> Sdp:
    """Build the SDP that maximizes the Gram matrices' least eigenvalue, its first dual, up to 1."""
    _, rows, columns = triangles(sizes)
    trace = sparse.csr_array((np.append(np.zeros(count), rows == columns) @ matrix)[None])
    one, far = sparse.csr_array(np.ones((1, 1))), np.full(len(cost) + 1, np.inf)
    whole = sparse.block_array([[trace, one], [matrix, None], [None, one]], format="csr")
    whole.sort_indices()
    constant = -1.0 * (np.arange(whole.shape[0]) == 0)
    return Sdp(
        np.append(cost, 1.0), 0.0, whole, constant, count + 1, np.append(sizes, 1), -far, far
    )


def _rounded(
    matrix: sparse.csr_array, cost: Floats, duals: Floats, weights: Floats, sizes: Ints
) -> tuple[list[fmpq], Ints] | None:
    """Round the duals, and choose the entries that can take the correction and stay definite."""

    def is_definite(values: Floats) -> bool:
        spectra = map(np.linalg.eigvalsh, matrices(sizes, values / weights))
        return all(s[0] > tolerances.NEGLIGIBLE * max(1.0, s[-1]) for s in spectra)

    if not is_definite(duals):
        return None
    table = matrix.toarray()
    pivots = linalg.lu(table, p_indices=True)[0].argsort()[: len(cost)]
    square = linalg.lu_factor(table[pivots].T)
    for bits in BITS:
        whole = np.round(duals * 2.0**bits)
        values = whole / 2.0**bits
        values[pivots] += linalg.lu_solve(square, cost - matrix.T @ values)
        if is_definite(values):
            return [fmpq(int(k), 2**bits) for k in whole], pivots
    return None


def _faces(face: Face, moment_matrices: list[Floats]) -> Iterator[Face]:
    """Guess faces of the cone on which the Gram matrices vanish against these moment matrices."""
    spectra = [np.linalg.eigh(matrix) for matrix in moment_matrices]
    values = np.concatenate([[0.0], *(values for values, _ in spectra)])
    values = np.sort(np.maximum(values, tolerances.SDP_FINEST_ACCURACY))
    drops = np.where(values[1:] > tolerances.FACE_MARGIN, values[1:] / values[:-1], 0.0)
    cuts = [values[k + 1] for k in np.argsort(-drops)[:3] if drops[k] > tolerances.FACE_GAP]
    tried = [face]
    for doubt in (0.02, 0.5):
        for cut in cuts:
            smaller = {}
            for (k, basis), (own, vectors) in zip(face.items(), spectra, strict=True):
                if own[0] < cut:
                    change = complement(vectors[:, own >= cut], doubt) if own[-1] >= cut else None
                    smaller[k] = basis if change is None else basis * change
            if smaller not in tried:
                tried.append(smaller)
                yield smaller
