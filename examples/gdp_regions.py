"""A disjunctive model from pyomo.gdp, solved after the big-M transformation.

Place a depot in one of three round districts, as near as possible to a customer at the origin.
It must stay out of a protected zone, which makes the model nonconvex even within one district.
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import pyomo_mom as mom

DISTRICTS = [(3.0, 0.0, 1.0), (0.0, 4.0, 1.5), (-3.0, -4.0, 2.0)]  # Centre and radius.
PROTECTED = (2.0, 0.0, 1.0)


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-6, 6))
    m.y = pyo.Var(bounds=(-6, 6))
    m.district = Disjunction(
        expr=[[(m.x - a) ** 2 + (m.y - b) ** 2 <= r**2] for a, b, r in DISTRICTS]
    )
    a, b, r = PROTECTED
    m.outside = pyo.Constraint(expr=(m.x - a) ** 2 + (m.y - b) ** 2 >= r**2)
    m.squared_distance = pyo.Objective(expr=m.x**2 + m.y**2)
    return m


def main() -> mom.Result:
    m = build()
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    results = pyo.SolverFactory("mom").solve(m, time_limit=60)
    pyo.assert_optimal_termination(results)
    chosen = [disjunct.indicator_var.value for disjunct in m.district.disjuncts].index(True)
    print(results.mom)
    print(f"The depot is in district {chosen}, at ({m.x.value:.3f}, {m.y.value:.3f}).")
    return results.mom


if __name__ == "__main__":
    main()
