"""Where the time of one relaxation goes, and our building against ncpol2sdpa's.

    python -m benchmarks.stages

Each family is solved at its least order. "Rest" is reading, presolve, cliques, building, extraction
and checking. Local solves are shown apart. Each time is the best of three.
"""

import importlib.util
import time
from functools import partial

import pyomo_mom as mom
from benchmarks import families

FAMILIES = {
    "rosenbrock": (partial(families.rosenbrock, 1000), 2),
    "wood": (partial(families.wood, 1000), 2),
    "singular": (partial(families.singular, 1000), 2),
    "broyden_tridiagonal": (partial(families.broyden_tridiagonal, 1000), 2),
    "broyden_banded": (partial(families.broyden_banded, 10), 3),
    "control": (partial(families.control, 200), 2),
    "chain_201_6": (partial(families.quartic_chain, 201, 6), 2),
}


def least_seconds(work):
    def timed():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(timed() for _ in range(3))


def peer_building(n):
    """Seconds for ncpol2sdpa's sparse relaxation of Broyden tridiagonal, at order 2."""
    from ncpol2sdpa import SdpRelaxation, generate_variables

    x = generate_variables("x", n, commutative=True)
    padded = [0, *x, 0]
    rows = ((3 - 2 * x[i]) * x[i] - padded[i] - 2 * padded[i + 2] + 1 for i in range(n))
    objective = sum(row**2 for row in rows).expand()
    return least_seconds(
        lambda: SdpRelaxation(x).get_relaxation(2, objective=objective, chordal_extension=True)
    )


def main():
    families.warm_up()
    print(f"{'family':22}{'SDP s':>8}{'rest s':>8}{'local s':>9}")
    for name, (build, order) in FAMILIES.items():
        model, runs = build(), []
        for _ in range(3):
            stages = dict(mom.solve(model, order=order, load_solutions=False).timings)
            runs.append((stages.pop("sdp"), stages.pop("polish", 0.0), sum(stages.values())))
        sdp, local, rest = map(min, zip(*runs, strict=True))
        print(f"{name:22}{sdp:8.3f}{rest:8.3f}{local:9.3f}", flush=True)
    print()
    for n in (1000, 100):
        ours = least_seconds(partial(mom.relax, families.broyden_tridiagonal(n), order=2))
        print(f"Reading and building Broyden tridiagonal, n = {n}: {ours:.4f} s")
    if importlib.util.find_spec("ncpol2sdpa"):
        theirs = peer_building(100)
        print(f"ncpol2sdpa, n = 100: {theirs:.2f} s, which is {theirs / ours:.0f} times as long")


if __name__ == "__main__":
    main()
