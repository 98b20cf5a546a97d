"""What a newcomer waits for: whole processes with nothing compiled, the compiling, and afterwards.

    python -m benchmarks.first_minute [--cache FOLDER]

The cache of kernels starts empty, unless a folder is given. Each solve is the best of three.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

HEAD = "import pyomo.environ as pyo, pyomo_mom as mom; m = pyo.ConcreteModel()\n"
PLANE = "x, y = m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))\n"
TAIL = "\nm.cost = pyo.Objective(expr=cost); assert mom.solve(m).status == 'optimal'"
MODELS = {
    "six-hump camel": PLANE + "cost = (4 - 2.1*x**2 + x**4/3)*x**2 + x*y + (4*y**2 - 4)*y**2",
    "Himmelblau": PLANE + "cost = (x**2 + y - 11)**2 + (x + y**2 - 7)**2",
    "integers in a disc": PLANE + "x.domain = y.domain = pyo.Integers; cost = x*y\n"
    "m.disc = pyo.Constraint(expr=x**2 + y**2 <= 13)",
    "exp and log": PLANE + "cost = pyo.exp(x) - 2*x + pyo.log(1 + y**2)",
    "the README's model": "x = m.x = pyo.Var(range(100), bounds=(-2, 2))\n"
    "m.ball = pyo.Constraint(expr=sum(x[i]**2 for i in x) <= 50)\n"
    "cost = sum(x[i]**4 - x[i]**2 + x[i]*x[i - 1] for i in range(1, 100))",
}


def seconds(cache, *arguments):
    """The CPU seconds of a process, which Windows does not count, and those by the wall."""
    before, start = os.times(), time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True)
    return sum(os.times()[2:4]) - sum(before[2:4]), time.perf_counter() - start


def show(name, times):
    print(f"{name:<28}{times[0]:8.2f} s CPU{times[1]:8.2f} s wall", flush=True)


def solve_all(state, cache):
    for name, text in MODELS.items():
        show(f"{state}, {name}", min(seconds(cache, "-c", HEAD + text + TAIL) for _ in range(3)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cache", help="a cache that is already full: measure only warm solves")
    if cache := parser.parse_args().cache:
        return solve_all("warm", cache)
    with tempfile.TemporaryDirectory() as cache:
        solve_all("cold", cache)
        show("compile", seconds(cache, "-m", "pyomo_mom", "compile"))
        solve_all("warm", cache)


if __name__ == "__main__":
    main()
