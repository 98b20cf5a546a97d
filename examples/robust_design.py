"""How many springs and dampers should carry a machine whose mass is known only roughly?

For every mass, the mount must pass little of any fast vibration, and amplify no slow one by much.
Among such mounts the stiffest sags least. Run with --plot to see its response.
"""

import sys

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom

STIFFNESS, DAMPING = 0.25, 0.1  # Of one spring, and of one damper.
MASSES, FAST, FASTEST = (0.8, 1.2), 4.0, 10.0
PEAK, ISOLATION = 2.5, 0.3


def squared_response(springs, dampers, mass, frequency):
    """Return the numerator and the denominator of the squared transmissibility."""
    k, loss = STIFFNESS * springs, (DAMPING * dampers * frequency) ** 2
    return k**2 + loss, (k - mass * frequency**2) ** 2 + loss


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.springs = pyo.Var(within=pyo.Integers, bounds=(1, 20))
    m.dampers = pyo.Var(within=pyo.Integers, bounds=(0, 20))
    m.mass, m.frequency = pyo.Var(bounds=MASSES), pyo.Var(bounds=(0, FASTEST))
    above, below = squared_response(m.springs, m.dampers, m.mass, m.frequency)
    unknown = [m.mass, m.frequency]
    m.calm = mom.ForAll(unknown, expr=above <= PEAK**2 * below, where=m.frequency <= FAST)
    m.quiet = mom.ForAll(unknown, expr=above <= ISOLATION**2 * below, where=m.frequency >= FAST)
    m.merit = pyo.Objective(expr=m.springs - m.dampers / 100, sense=pyo.maximize)
    return m


def main():
    result = mom.solve(m := build())
    print(f"{result.status}: {m.springs.value:.0f} springs and {m.dampers.value:.0f} dampers")
    print(f"It took {result.history[-1].method} to stand for all masses and frequencies.")
    return m, result


def plot(m):
    from matplotlib import pyplot

    _, ax = pyplot.subplots()
    frequency, mass = np.linspace(0, FASTEST, 500), np.linspace(*MASSES, 30)[:, None]
    response = (
        np.divide(*squared_response(m.springs.value, m.dampers.value, mass, frequency)) ** 0.5
    )
    ax.fill_between(frequency, response.min(axis=0), response.max(axis=0), label="all masses")
    ax.plot([0, FAST, FAST, FASTEST], [PEAK, PEAK, ISOLATION, ISOLATION], "k--", label="limit")
    ax.set(xlabel="frequency", ylabel="transmissibility", yscale="log")
    ax.legend()
    return ax


if __name__ == "__main__":
    model, _ = main()
    if "--plot" in sys.argv:
        from matplotlib import pyplot

        plot(model)
        pyplot.show()
