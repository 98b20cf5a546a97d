"""The cheapest way to move a square of sand onto a disc.

The plan is a measure on pairs of points, with a given marginal for each. No grid is needed.
"""

import pyomo.environ as pyo

import pyomo_mom as mom


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.source, m.target = pyo.Var([0, 1]), pyo.Var([0, 1])
    m.plan = mom.Measure([m.source, m.target])
    m.plan.marginal(m.source, mom.Uniform([-1, -1], [1, 1]))
    m.plan.marginal(m.target, mom.Uniform.ball([3, 0], 1))
    distance = sum((m.source[i] - m.target[i]) ** 2 for i in m.source)
    m.cost = pyo.Objective(expr=m.plan.integral(distance))
    return m


def main() -> list[mom.Result]:
    m, results = build(), []
    for order in (1, 2, 3):
        results.append(result := mom.solve(m, order=order))
        print(f"order {order}: the mean squared distance is at least {result.bound:.5f}")
    return results


if __name__ == "__main__":
    main()
