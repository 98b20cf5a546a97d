"""Haverly's pooling problem, on which Ipopt alone stops at a quarter of the best profit.

Crudes A and B are mixed in a pool, which is blended with crude C into products X and Y. The sulfur
that the pool passes on is its quality times a flow, and so the model is nonconvex. From a plan
that makes only X, a local solver earns 100. The global optimum makes only Y, and earns 400.
"""

import pyomo.environ as pyo

import pyomo_mom as mom


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.a = pyo.Var(bounds=(0, 300), initialize=40)  # Into the pool: 3% sulfur, at a price of 6.
    m.b = pyo.Var(bounds=(0, 300), initialize=0)  # Into the pool: 1% sulfur, at 16.
    m.c = pyo.Var(["X", "Y"], bounds=(0, 200), initialize={"X": 50, "Y": 0})  # 2% sulfur, at 10.
    m.pool = pyo.Var(["X", "Y"], bounds=(0, 200), initialize={"X": 40, "Y": 0})
    m.sulfur = pyo.Var(bounds=(1, 3), initialize=3)

    m.flow = pyo.Constraint(expr=m.a + m.b == m.pool["X"] + m.pool["Y"])
    m.mixing = pyo.Constraint(expr=3 * m.a + m.b == m.sulfur * (m.pool["X"] + m.pool["Y"]))
    m.products, revenue = pyo.ConstraintList(), 0
    for name, price, demand, most_sulfur in (("X", 9, 100, 2.5), ("Y", 15, 200, 1.5)):
        made = m.pool[name] + m.c[name]
        m.products.add(made <= demand)
        m.products.add(m.sulfur * m.pool[name] + 2 * m.c[name] <= most_sulfur * made)
        revenue += price * made
    cost = 6 * m.a + 16 * m.b + 10 * (m.c["X"] + m.c["Y"])
    m.profit = pyo.Objective(expr=revenue - cost, sense=pyo.maximize)
    return m


def main() -> tuple[mom.Result, mom.Result]:
    m = build()
    local = mom.polish(m)  # Ipopt, or SciPy where that is not installed.
    print(f"A local solve earns {local.objective:.2f}.")
    best = mom.solve(m, time_limit=60)
    print(f"The global solve earns {best.objective:.2f}, and no plan beats {best.bound:.2f}.")
    return local, best


if __name__ == "__main__":
    main()
