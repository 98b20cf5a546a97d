"""The time and the memory of a relaxation, estimated from its cliques before it is built."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints, Ragged, sums
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.small.packed import Numbers, Shape
from pyomo_mom.sdp.small.workspace import Workspace, prepare
from pyomo_mom.sdp.solvers.admm import cost as admm
from pyomo_mom.sdp.solvers.builtin.structure import analyze
from pyomo_mom.sparsity.cliques import Cliques

ITERATIONS, SMALL_ITERATIONS = 16, 10
SECONDS_FIXED, SECONDS_PER_ITERATION = 5e-3, 4e-4
SECONDS_PER_FLOP = 1 / 40e9
SECONDS_PER_PAIR = 1.5e-9  # Of nonzeros in one block, in the Schur complement.
SECONDS_PER_NONZERO = 3.5e-7
SECONDS_PER_PIVOTING = 1e-11  # Per entry and pair of rows, few of which meet.
BYTES_PER_NONZERO = 330
NONZEROS_PER_FUNCTION = 90


@dataclass(frozen=True)
class Cost:
    """Seconds on one core of the reference machine, and bytes at the peak."""

    seconds: float
    memory: float
    largest_block: float
    nonzeros: float
    flops: float = 0.0
    echelon: tuple[float, float] = (0.0, 0.0)  # Seconds and bytes to find dependent equations.

    @property
    def of_listing(self) -> "Cost":
        """Estimate the cost of only listing the entries, as term sparsity does before splitting."""
        seconds, memory = 2 * SECONDS_PER_NONZERO * self.nonzeros, BYTES_PER_NONZERO * self.nonzeros
        seconds, memory = seconds + self.echelon[0], memory / 2 + self.echelon[1]
        return Cost(seconds, memory, self.largest_block, self.nonzeros)


def basis_sizes(sets: Ragged, degrees: Ints, caps: Ints) -> Floats:
    """Count each set's monomials up to its degree. Only binaries are counted as reduced."""
    binary = sums(sets.owners, caps[sets.items] == 2, len(sets))
    others = sets.lengths - binary
    j = np.arange(min(degrees.max(initial=0), binary.max(initial=0)) + 1)[:, None]
    return (_choose(binary, j) * _choose(others + degrees - j, degrees - j)).sum(axis=0)


def _choose(n: Floats | Ints, k: Ints) -> Floats:
    """Compute binomial coefficients for small k. SciPy's are slow to import."""
    count = np.where((k >= 0) & (k <= n), 1.0, 0.0)
    with np.errstate(over="ignore"):
        for i in range(int(k.max(initial=0))):
            count = np.where(i < k, count * (n - i) / (i + 1), count)
    return count


def estimate(
    scaled: ScaledProblem,
    cliques: Cliques,
    orders: Ints,
    products: bool = False,
    bare: bool = False,
) -> Cost:
    """Estimate the cost of Putinar's layout, with the RLT `products` of rows if asked.

    A `bare` layout has no envelopes, and states each variable's bounds in one clique only.
    """
    members, caps, count = cliques.members, scaled.grid.caps, len(cliques)
    sizes, moments = basis_sizes(members, orders, caps), basis_sizes(members, 2 * orders, caps)
    shared = basis_sizes(members.keep(cliques.shared), 2 * orders, caps)
    rows = scaled.rows
    which, homes = cliques.containing(rows.supports)
    equality, lengths = which >= len(scaled.inequalities), rows.lengths[which].astype(float)
    room = 2 * orders[homes] - rows.degrees[which]
    counts = basis_sizes(members.take(homes), np.where(equality, room, room // 2), caps)
    multiples = np.minimum(sums(homes, counts * equality, count), moments)
    local = np.where(equality, counts, counts * (counts + 1) / 2) * lengths
    boxed = (scaled.domains.bounded & (caps > 2))[members.items]
    boxes = sums(members.owners, boxed & ~cliques.shared if bare else boxed, count)
    lower = basis_sizes(members, orders - 1, caps)
    own, box = sizes * (sizes + 1) / 2, lower * (lower + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        nonzeros = own.sum() + local.sum() + boxes @ box + len(rows.owners)
        nonzeros += 0 if bare else 16 * len(scaled.terms)
        nonzeros += NONZEROS_PER_FUNCTION * len(scaled.functions)
        pairs = (
            own @ np.minimum(own, 2.5 * moments)
            + boxes @ box**2
            + local @ np.where(equality, lengths, np.minimum(local, 2.5 * moments[homes]))
        )
        if products:
            linear = (rows.degrees[which] == 1) & ~equality
            terms = 4 * members.lengths + sums(homes, lengths * linear, count)
            squares = 8 * members.lengths + sums(homes, lengths**2 * linear, count)
            nonzeros, pairs = nonzeros + (terms**2).sum() / 2, pairs + (squares**2).sum() / 4
        if len(scaled.matrices):
            own_nonzeros, own_pairs, widths = _of_matrices(scaled, cliques, orders)
            nonzeros, pairs, sizes = (
                nonzeros + own_nonzeros,
                pairs + own_pairs,
                np.append(sizes, widths),
            )
        loose = len(rows) - len(np.unique(which))
        fronts = moments + multiples
        flops = (fronts**3 - shared**3).sum() / 3 + min(loose, 3 * np.sqrt(nonzeros)) ** 3 / 3
        cost = _cost(flops, pairs / 2, nonzeros, (fronts**2 - shared**2).sum() / 2, sizes)
        tables = multiples * moments
        echelon = SECONDS_PER_PIVOTING * float(tables @ multiples), 8 * tables.max(initial=0.0)
    return replace(cost, echelon=echelon)


def _of_matrices(
    scaled: ScaledProblem, cliques: Cliques, orders: Ints
) -> tuple[float, float, Floats]:
    """Count the nonzeros of the matrices' blocks and their pairs, and list the blocks' sizes."""
    matrices, counts = scaled.matrices, np.ones(len(scaled.matrices))
    homes = cliques.homes(matrices.supports, orders)
    room = np.append(orders, 0)[homes] - (matrices.degrees + 1) // 2
    if (raised := room > 0).any():
        members = cliques.members.take(homes[raised])
        counts[raised] = basis_sizes(members, room[raised], scaled.grid.caps)
    nonzeros = sums(matrices.owners, matrices.entries.lengths, len(matrices)) * counts**2
    sizes = matrices.sizes * counts
    return nonzeros.sum(), nonzeros @ np.minimum(nonzeros, sizes**2) + (sizes**3).sum(), sizes


def of_first_order(scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Cost:
    """Estimate the cost of Putinar's layout by ADMM, to the accuracy of a search."""
    whole = estimate(scaled, cliques, orders)
    sizes = basis_sizes(cliques.members, orders, scaled.grid.caps)
    nonzeros = whole.nonzeros - 16 * len(scaled.terms)  # Their envelopes are not listed.
    with np.errstate(over="ignore"):
        seconds = admm.estimate(sizes, nonzeros) + whole.echelon[0]
    memory = admm.BYTES_PER_NONZERO * nonzeros + whole.echelon[1]
    return replace(whole, seconds=seconds, memory=memory, nonzeros=nonzeros)


def measure(sdp: Sdp) -> Cost:
    """Estimate the cost of a built SDP, by a symbolic factorization of its Newton system."""
    pattern = analyze(sdp).pattern
    return _of_built(sdp, float(pattern.flops.sum()), float(pattern.corners[-1]))


def of_solve(sdp: Sdp, iterations: int, flops: float) -> float:
    """Estimate the seconds of a finished solve, given the flops of one factorization."""
    whole = _of_built(sdp, flops, 0.0).seconds
    return SECONDS_FIXED + (whole - SECONDS_FIXED) * (iterations + 2) / ITERATIONS


def of_refill(shape: Shape) -> float:
    """Estimate the seconds of all that a compiled relaxation does for a box, besides iterating."""
    return 2e-4 + 5e-8 * len(shape.entries)


def of_envelopes(functions: int) -> float:
    """Estimate the seconds that the envelopes of some functions take on one more box."""
    return 3e-5 * functions


def of_small_solve(shape: Shape, work: Workspace, iterations: int) -> float:
    """Estimate the seconds of a packed SDP's solve."""
    step = work.flops / 12e9 + 2e-9 * work.pairs + 3e-8 * len(shape.entries)
    step += 1e-7 * work.corners[-1] + 2e-6 * len(shape.signs)
    return float(step * (iterations + 0.5))


def of_shape(shape: Shape) -> float:
    """Estimate the seconds of a compiled relaxation's solve on a box that leaves it whole."""
    none = np.zeros(len(shape.entries))
    numbers = Numbers(np.zeros(shape.firsts[-1]), none, np.zeros(shape.starts[-1]), none)
    return of_refill(shape) + of_small_solve(shape, prepare(shape, numbers), SMALL_ITERATIONS)


def _of_built(sdp: Sdp, flops: float, factor: float) -> Cost:
    local = np.diff(sdp.matrix.indptr[sdp.starts]).astype(float)
    pairs = local @ np.minimum(local, 2.5 * sdp.n_variables) / 2
    return _cost(flops, pairs, sdp.matrix.nnz, factor, sdp.sizes)


def _cost(flops: float, pairs: float, nonzeros: float, factor: float, sizes: Floats) -> Cost:
    step = flops * SECONDS_PER_FLOP + pairs * SECONDS_PER_PAIR + nonzeros * SECONDS_PER_NONZERO
    seconds, memory = (
        SECONDS_FIXED + ITERATIONS * (step + SECONDS_PER_ITERATION),
        9 * factor + BYTES_PER_NONZERO * nonzeros,
    )
    if not np.isfinite(seconds + memory):
        seconds = memory = np.inf
    return Cost(
        float(seconds), float(memory), float(sizes.max(initial=1)), float(nonzeros), float(flops)
    )
