"""The built-in SDP solver against Clarabel and SDPA, on the same moment relaxations.

    python -m benchmarks.sdp_solvers [NAME ...] [--cap 60] [--repeats 3]

Our time is the whole of `relaxation.solve(polish=False)`, with the safe bound and the extraction.
A peer's time is its own solve alone. Our value is a bound, and a peer's is its dual objective.
MOSEK joins the peers where it has a licence. The last column is the rate of our factorization, as
a share of `dgemm` on as many threads.
"""

import argparse
import math
import statistics
import time
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

import pyomo_mom as mom
from benchmarks import families
from benchmarks.isolation import Crash, isolated
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.machine import core_count, serial_blas
from pyomo_mom.sdp.problem import SdpSettings
from pyomo_mom.sdp.solvers import registry
from pyomo_mom.sdp.solvers.builtin.cholesky import CholeskyFactor
from pyomo_mom.sdp.solvers.builtin.structure import analyze

# The family, its full size, and a tiny size.
SDPS = {
    "rosenbrock": (families.rosenbrock, (1000,), (10,)),
    "broyden_tridiagonal": (families.broyden_tridiagonal, (1000,), (10,)),
    "chain_201_6": (families.quartic_chain, (201, 6), (9, 4)),
    "chain_100_10": (families.quartic_chain, (100, 10), (8, 5)),
    "chain_12_12": (families.quartic_chain, (12, 12), (4, 4)),
    "broyden_banded": (families.broyden_banded, (10,), (3,)),
}


def prepare_backend(name, sdp, threads):
    def work():
        start = time.perf_counter()
        duals = registry.solve_with(name, sdp, SdpSettings(threads=threads)).duals
        return time.perf_counter() - start, sdp.offset - sdp.constant @ (sdp.weights * duals)

    return work


def prepare_sdpa(sdp, threads):
    """In SeDuMi's form: the Gram matrices are the variables, in full, with the scalars first."""
    import sdpap

    blocks, rows, columns = sdp.positions
    entries, scalar = sdp.n_equalities + np.arange(len(blocks)), sdp.sizes[blocks] == 1
    twice = rows != columns
    order = np.lexsort(
        [np.append(a, b[twice]) for a, b in ((rows, columns), (columns, rows), (blocks, blocks))]
        + [~np.append(scalar, scalar[twice])]
    )
    full = np.append(np.arange(sdp.n_equalities), np.append(entries, entries[twice])[order])
    data = sparse.csc_matrix(sdp.matrix[full].T), sdp.cost, sdp.constant[full]
    matrices = tuple(sdp.sizes[sdp.sizes > 1].tolist())
    cone = sdpap.SymCone(f=sdp.n_equalities, l=int(scalar.sum()), s=matrices)

    def work():
        options = {"print": "no", "numThreads": threads}
        _, _, found, seconds, _ = sdpap.solve(*data, cone, sdpap.SymCone(f=len(sdp.cost)), options)
        return seconds["sdpa"], sdp.offset - found["primalObj"]

    return work


PEERS = {"Clarabel": partial(prepare_backend, "clarabel"), "SDPA": prepare_sdpa}
if registry.choose("auto") == "mosek":
    PEERS["MOSEK"] = partial(prepare_backend, "mosek")


def compare(relaxation, arguments):
    """Each solver's least time and its value. A peer that is stopped has the cap and no value."""
    built, threads = relaxation._built, arguments.threads
    sdp, scale = built.moment_sdp.sdp, built.plan.scaled.scale
    runs = {name: [] for name in ("ours", *PEERS)}
    for _ in range(arguments.repeats):
        start = time.perf_counter()
        result = relaxation.solve(
            sdp_solver="builtin", polish=False, threads=threads, load_solutions=False
        )
        runs["ours"].append((time.perf_counter() - start, result.bound))
        for name, prepare in PEERS.items():
            if runs[name] and math.isnan(runs[name][-1][1]):
                continue
            try:
                seconds, value = isolated(prepare, (sdp, threads), arguments.cap, threads)
            except TimeoutError:
                seconds, value = arguments.cap, math.nan
            except Crash as error:
                print(f"{name} failed: {error}")
                seconds, value = math.inf, math.nan
            runs[name].append((seconds, scale * value))
    return {name: min(own) for name, own in runs.items()}


def gemm_rate(threads):
    """Flops per second of `dgemm` on large matrices, at best."""
    a, seconds = np.asfortranarray(np.random.default_rng(0).random((2000, 2000))), []
    with threadpool_limits(threads):
        for _ in range(5):
            start = time.perf_counter()
            blas.dgemm(1.0, a, a)
            seconds.append(time.perf_counter() - start)
    return 2 * len(a) ** 3 / min(seconds)


def factorization_rate(relaxation, threads):
    """Flops per second of the Cholesky factorization in double precision, on its pattern."""
    sdp, seconds = relaxation._built.moment_sdp.sdp, []
    pattern = analyze(sdp).pattern
    factor = CholeskyFactor(pattern, threads)
    with serial_blas():
        for _ in range(5):
            factor.values[:] = 1e-6
            factor.values[pattern.diagonal] = pattern.signs[pattern.fronts]
            start = time.perf_counter()
            assert factor.factorize(0.0, Clock())
            seconds.append(time.perf_counter() - start)
    return pattern.flops.sum() / min(seconds)


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(SDPS)}")
    parser.add_argument("--cap", type=float, default=60, help="seconds at which a peer is stopped")
    parser.add_argument("--repeats", type=int, default=1, help="rounds, of which the best counts")
    parser.add_argument("--threads", type=int, default=core_count(), help="for every solver")
    parser.add_argument("--tiny", action="store_true", help="tiny sizes, to try the script")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.names) - set(SDPS):
        parser.error(f"there is no SDP {unknown.pop()!r}; choose from {', '.join(SDPS)}")

    families.warm_up()
    peak = gemm_rate(arguments.threads)
    heads = "".join(f"{name + ' s':>12}{'value':>17}" for name in ("ours", *PEERS))
    print(f"{'SDP':20}{'moments':>8}{'block':>6}{heads}{'ratio':>8}{'dgemm':>7}")
    ratios = []
    for name in arguments.names or SDPS:
        family, full, tiny = SDPS[name]
        relaxation = mom.relax(family(*(tiny if arguments.tiny else full)), sparsity="correlative")
        best = compare(relaxation, arguments)
        fastest, value = min(best[peer] for peer in PEERS)
        ratios.append(fastest / best["ours"][0])
        cells = "".join(
            f"{'>' * math.isnan(found) + f'{seconds:.2f}':>12}{found:17.9g}"
            for seconds, found in best.values()
        )
        ratio = ">" * math.isnan(value) + f"{ratios[-1]:.1f}"
        sizes = f"{relaxation.n_moments:8}{max(relaxation.block_sizes):6}"
        share = factorization_rate(relaxation, arguments.threads) / peak
        print(f"{name:20}{sizes}{cells}{ratio:>8}{share:7.0%}", flush=True)
    mean = statistics.geometric_mean(ratios)
    print(f"\nThe faster peer's time over ours: geometric mean {mean:.1f}, least {min(ratios):.1f}")
    print(f"dgemm on {arguments.threads} threads: {peak / 1e9:.0f} Gflop/s")


if __name__ == "__main__":
    main()
