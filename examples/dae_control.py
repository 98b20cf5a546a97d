"""A control problem from pyomo.dae, discretized and then solved to global optimality.

Steer x' = u + x²/2 as far from zero as it can get in one unit of time, with |u| ≤ 1. The state
starts below zero, and pushing it further down is a local optimum. Crossing zero is better, since
the drift helps on that side. Each time step couples only to the next, so the cliques stay small.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_mom as mom


def build(steps: int = 10) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, bounds=(-2, 2))
    m.u = pyo.Var(m.t, bounds=(-1, 1))
    m.dx = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] + m.x[t] ** 2 / 2)
    m.x[0].fix(-0.1)
    m.u[0].fix(0)  # Backward differences never use it.
    m.distance = pyo.Objective(expr=m.x[1] ** 2, sense=pyo.maximize)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=steps, scheme="BACKWARD")
    return m


def main() -> mom.Result:
    m = build()
    result = mom.solve(m, time_limit=60)
    print(result)
    for t in m.t:
        print(f"t = {t:.1f}   u = {m.u[t].value:5.2f}   x = {m.x[t].value:7.4f}")
    return result


if __name__ == "__main__":
    main()
