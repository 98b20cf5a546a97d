"""The cost of meeting any demand, and when a second plant should run, without a loop over demands.

The base plant gets dear at high loads. The peak plant has a cost for starting, and an economy of
scale, so the best dispatch jumps at some demand. Run with --plot to see it.
"""

import sys

import pyomo.environ as pyo

import pyomo_mom as mom


def cost(base, peak, on):
    return base + 0.1 * base**3 + 1.5 * on + 2 * peak - 0.1 * peak**2


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=2.0, mutable=True)
    m.base = pyo.Var(bounds=(0, 5))
    m.peak = pyo.Var(bounds=(0, 3))
    m.on = pyo.Var(within=pyo.Binary)
    m.balance = pyo.Constraint(expr=m.base + m.peak == m.demand)
    m.started = pyo.Constraint(expr=m.peak <= 3 * m.on)
    m.cost = pyo.Objective(expr=cost(m.base, m.peak, m.on))
    return m


def main():
    m = build()
    study = mom.parametric(m, [(m.demand, mom.Uniform(1, 5))], order=3, pieces=8)
    print(study)
    print(f"The peak plant runs about {study.persistence(m.on):.0%} of the time.")
    for demand in (1.5, 2.5, 3.5, 4.5):
        result = study.solve_at(demand)
        point = result.solutions[0]
        print(
            f"demand {demand}: cost {result.objective:.4f}, at least {result.bound:.4f}, "
            f"with base {point[m.base]:.3f} and peak {point[m.peak]:.3f}"
        )
    return m, study


if __name__ == "__main__":
    _, study = main()
    if "--plot" in sys.argv:
        from matplotlib import pyplot

        study.plot()
        pyplot.show()
