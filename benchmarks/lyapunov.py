"""A quartic Lyapunov function for a chain of cubic oscillators, with its exact check.

Run `python -m benchmarks.lyapunov [length]`. It fails if the solve takes over 30 CPU seconds, or if
the saved certificate is not valid.
"""

import sys
import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo

import pyomo_mom as mom

LENGTH, SECONDS = 100, 30.0


def build(length: int) -> pyo.ConcreteModel:
    """Model damped Duffing oscillators, each tied to its neighbours, with both ends held.

    V must fall strictly in every state, which the energy does not. It has every term of degree 2
    to 4 in the four states of two neighbours.
    """
    m = pyo.ConcreteModel()
    x, v = m.x, m.v = pyo.Var(range(length)), pyo.Var(range(length))
    states = [*x.values(), *v.values()]
    pairs = [[x[i], v[i], x[i + 1], v[i + 1]] for i in range(length - 1)]
    m.V = mom.Polynomial(states, degree=4, min_degree=2, cliques=pairs)
    rate = 0
    for i in range(length):
        pull = sum(x[j] for j in (i - 1, i + 1) if j in x) - 2 * x[i]
        force = -x[i] - x[i] ** 3 - v[i] + pull / 2
        rate += m.V.derivative(x[i]) * v[i] + m.V.derivative(v[i]) * force
    norm = sum(state**2 for state in states)
    m.positive = mom.ForAll(states, expr=m.V.expr >= norm)
    m.decrease = mom.ForAll(states, expr=rate <= -norm)
    return m


def main(length: int = LENGTH) -> int:
    mom.solve(build(3))  # Loads the kernels.
    marks = [time.process_time()]
    m = build(length)
    marks.append(time.process_time())
    result = mom.solve(m)
    marks.append(time.process_time())
    print(result, *result.history, result.timings, sep="\n")
    if not result.solutions:
        return 1
    with tempfile.TemporaryDirectory() as folder:
        result.certificate.save(path := Path(folder) / "proof.json")
        check = mom.verify(path, m)
    built, solved = marks[1] - marks[0], marks[2] - marks[1]
    print(f"{len(m.V.coefficients):,} coefficients. {check.reason}")
    print(f"CPU seconds: {built:.1f} to build the model, {solved:.1f} to solve it,", end=" ")
    print(f"{time.process_time() - marks[2]:.1f} to save and verify the certificate.")
    return int(not (check.valid and solved <= SECONDS))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
