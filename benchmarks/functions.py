"""Large models with sines and cosines, and power flow in polar beside rectangular voltages.

python -m benchmarks.functions [NAME ...] [--time-limit 10]
"""

import argparse
import math
import time
from functools import partial
from itertools import pairwise

import pyomo.environ as pyo

import pyomo_mom as mom
from benchmarks import families
from examples import phase_equilibrium, power_flow


def on_a_box(cost, n, reach):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(-reach, reach))
    m.cost = pyo.Objective(expr=cost(*m.x.values()))
    return m


def cosine_chain(*x):
    """Add cosines that can all be -1 at once on [-3, 3]ⁿ, so that the minimum is 1 - n."""
    return sum(pyo.cos(a**2 - b / 2) for a, b in pairwise(x))


def rastrigin(*x):
    """Give Rastrigin's function, whose minimum is 0."""
    return sum(10 + v**2 - 10 * pyo.cos(2 * math.pi * v) for v in x)


MODELS = {
    "cosine_chain": partial(on_a_box, cosine_chain, 1000, 3),
    "rastrigin": partial(on_a_box, rastrigin, 200, 5.12),
    "phase_equilibrium": phase_equilibrium.build,
    **{
        f"{case}_{form}": partial(power_flow.build, case, form == "polar")
        for case in ("case14_ieee", "case30_ieee", "case118_ieee")
        for form in ("rectangular", "polar")
    },
}


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(MODELS)}")
    parser.add_argument("--time-limit", type=float, default=10, help="seconds per model")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.names) - set(MODELS):
        parser.error(f"there is no model {unknown.pop()!r}; choose from {', '.join(MODELS)}")
    families.warm_up()
    print(f"{'model':26}{'status':>10}{'bound':>16}{'objective':>16}{'seconds':>9}")
    for name in arguments.names or MODELS:
        model, start = MODELS[name](), time.perf_counter()
        result = mom.solve(model, time_limit=arguments.time_limit, threads=1)
        objective = "none" if result.objective is None else f"{result.objective:.8g}"
        cells = f"{result.status!s:>10}{result.bound:16.8g}{objective:>16}"
        print(f"{name:26}{cells}{time.perf_counter() - start:9.2f}", flush=True)


if __name__ == "__main__":
    main()
