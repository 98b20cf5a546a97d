"""One parametric study and many calls of `solve_at`, next to as many full solves.

    python -m benchmarks.parametric [NAME ...] [--calls 1000]

Both get the same random values of the Param. Times are CPU seconds. A gap is relative to the
objective, or to 1 if that is smaller. "worse" counts the points of `solve_at` that are missing, or
behind those of the full solve by more than its tolerance.
"""

import argparse
import sys
import time

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom
from benchmarks import families
from examples import parametric_dispatch

UNIT = mom.Uniform(0, 1)


def _plane(objective, rows):
    m = pyo.ConcreteModel()
    m.y, m.a, m.b = pyo.Param(initialize=0.5, mutable=True), pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=objective(m.y, m.a, m.b))
    m.rows = pyo.ConstraintList(rule=rows(m.y, m.a, m.b))
    return m, m.y


def example_2():
    """Of Lasserre's "joint+marginal" paper. The optimizer is smooth."""
    return _plane(lambda y, a, b: y * a + (1 - y) * b, lambda y, a, b: [a**2 + b**2 <= 1])


def example_4():
    """Of the same paper. There are four feasible points, and the best one jumps at y = 1/2."""
    return _plane(
        lambda y, a, b: (1 - 2 * y) * (a + b),
        lambda y, a, b: [y * a**2 + b**2 == y, a**2 + y * b**2 == y],
    )


def dispatch():
    m = parametric_dispatch.build()
    return m, m.demand


def chain():
    """200 coupled double wells of unequal depths, all tilted by the Param."""
    m, depths = pyo.ConcreteModel(), np.random.default_rng(0).uniform(0.5, 1.5, 200)
    m.y, m.x = pyo.Param(initialize=0.5, mutable=True), pyo.Var(range(200), bounds=(-2, 2))
    wells = sum(d * (m.x[i] ** 2 - 1) ** 2 + m.y * m.x[i] for i, d in enumerate(depths))
    m.cost = pyo.Objective(expr=wells + sum((m.x[i] - m.x[i - 1]) ** 2 for i in range(1, 200)))
    return m, m.y


ROWS = {
    "example_2": (example_2, UNIT, {"order": 4}),
    "example_4": (example_4, UNIT, {"order": 4, "pieces": 8}),
    "dispatch": (dispatch, mom.Uniform(1, 5), {"order": 3, "pieces": 8}),
    "chain_200": (chain, UNIT, {"order": 3}),
}


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def figures(results):
    """The objectives, the bounds, and the columns of the closed gaps and the mean and worst one."""
    objectives, bounds = np.array([(r.objective, r.bound) for r in results], float).T
    gaps = np.nan_to_num((objectives - bounds) / np.maximum(np.abs(objectives), 1), nan=np.inf)
    closed = sum(result.status == "optimal" for result in results)
    return objectives, bounds, f"{closed:8}{gaps.mean():10.1e}{gaps.max():10.1e}"


def run(name, calls):
    """Print the row's line. False if a bound of one way passes a point of the other."""
    build, distribution, options = ROWS[name]
    model, parameter = build()
    values = distribution.sample(np.random.default_rng(0), calls)[:, 0].tolist()

    def solve(value):
        parameter.set_value(value)
        return mom.solve(model, load_solutions=False, threads=1)

    pairs = [(parameter, distribution)]
    study, once = timed(lambda: mom.parametric(model, pairs, threads=1, **options))
    local, local_seconds = timed(lambda: [study.solve_at(value) for value in values])
    full, full_seconds = timed(lambda: [solve(value) for value in values])
    (found, _, own), (best, proved, theirs) = figures(local), figures(full)
    size = np.maximum(np.abs(best), 1)
    worse = int((~(found <= best + 1e-4 * size)).sum())
    wrong = (study.value_function(values) > best + 1e-6 * size) | (found < proved - 1e-6 * size)
    print(
        f"{name:11}{once:8.2f}{local_seconds:11.2f}{own}{worse:7}{full_seconds:10.2f}{theirs}"
        + "  WRONG" * bool(wrong.any()),
        flush=True,
    )
    return not wrong.any()


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--calls", type=int, default=1000, help="values per row (default: 1000)")
    arguments = parser.parse_args(argv)
    if arguments.calls < 1 or set(arguments.names) - set(ROWS):
        parser.error(f"give a positive --calls, and names among {', '.join(ROWS)}")

    families.warm_up()
    model, parameter = example_4()
    mom.parametric(model, [(parameter, UNIT)], order=2).solve_at(0.3)
    gaps = f"{'closed':>8}{'mean gap':>10}{'worst':>10}"
    print(f"{'model':11}{'study s':>8}{'solve_at s':>11}{gaps}{'worse':>7}{'solve s':>10}{gaps}")
    sound = [run(name, arguments.calls) for name in arguments.names or ROWS]
    return int(not all(sound))


if __name__ == "__main__":
    sys.exit(main())
