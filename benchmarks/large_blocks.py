"""Order 2 of dense binary quadratics, whose one block is too large for an interior-point method.

python -m benchmarks.large_blocks [--variables 40] [--seeds 0 1 2]
"""

import argparse
import time
from itertools import combinations

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom


def spin_glass(n, seed):
    """Couple every two spins, and each to a field, by standard normal weights."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(n), domain=pyo.Binary)
    spins = [1, *(2 * x - 1 for x in m.x.values())]
    m.energy = pyo.Objective(expr=sum(rng.normal() * s * t for s, t in combinations(spins, 2)))
    return m


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=40)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--time-limit", type=float, default=60)
    options = parser.parse_args(arguments)
    print("| Seed | Block | Moments | Status | Safe gap | Iterations | Seconds |")
    print("|--:|--:|--:|---|--:|--:|--:|")
    for seed in options.seeds:
        model, started = spin_glass(options.variables, seed), time.perf_counter()
        result = mom.solve(model, order=2, time_limit=options.time_limit)
        seconds, last = time.perf_counter() - started, result.history[-1]
        gap = (result.objective - result.bound) / abs(result.objective)
        print(
            f"| {seed} | {last.largest_block} | {last.n_moments:,} | {result.status} | "
            f"{gap if result.bound_is_safe else np.inf:.1e} | {last.iterations} | {seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
