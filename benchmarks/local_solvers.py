"""The built-in local solver against Ipopt, from the same random starts.

    python -m benchmarks.local_solvers

It counts CPU time. A start succeeds if its point meets the rows.
"""

import time

import numpy as np

from benchmarks import families
from benchmarks.workers import spread
from pyomo_mom.base.clock import Clock
from pyomo_mom.modeling.session import read_model
from pyomo_mom.recovery.local import ipopt
from pyomo_mom.recovery.local.interior import solver as builtin
from pyomo_mom.recovery.local.nlp import Nlp

STARTS = 10
MODELS = {
    "6 points in a square": lambda: spread(6),
    "16 points in a square": lambda: spread(16),
    "Rosenbrock, 100 variables": lambda: families.rosenbrock(100),
    "Control, 200 steps": lambda: families.control(200),
}


def measure(solve, nlp):
    """Return the milliseconds per start, the successes, and the best objective."""
    lower, upper = nlp.lower.clip(-2, None), nlp.upper.clip(None, 2)
    starts = np.random.default_rng(0).uniform(lower, upper, (STARTS, nlp.n))
    solve(nlp, starts[0], False, 2, Clock())  # Loads the kernels.
    began = time.process_time()
    points = [solve(nlp, start, False, 200, Clock()).point for start in starts]
    seconds = time.process_time() - began
    values = [nlp.objective(point) for point in points if nlp.violation(point) < 1e-7]
    return 1e3 * seconds / STARTS, len(values), min(values, default=np.inf)


def main():
    print("| Model | Solver | ms per start | Successes | Best |\n|---|---|--:|--:|--:|")
    for name, make in MODELS.items():
        statement = read_model(make(), Clock()).statement
        nlp = Nlp(statement, statement.domains)
        for label, solve in (("built-in", builtin.solve), ("Ipopt", ipopt.solve)):
            with np.errstate(all="ignore"):
                milliseconds, successes, best = measure(solve, nlp)
            print(f"| {name} | {label} | {milliseconds:.1f} | {successes} | {best:.6g} |")


if __name__ == "__main__":
    main()
