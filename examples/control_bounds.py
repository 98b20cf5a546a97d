"""How far from optimal is a collocation solution? The undiscretized model tells.

Bring a cart from position 1 at speed 1 to rest at the origin as soon as possible, with a force of
at most 1, and without reversing faster than 1. The least time is 3.5. A force that is constant on
each element can be applied as it is, so the optimum lies between its time and the bound.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_mom as mom


def build() -> pyo.ConcreteModel:
    """The time runs from 0 to 1, and `duration` stretches it."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.duration = pyo.Var(bounds=(0, 10), initialize=5)
    m.position = pyo.Var(m.t)
    m.speed = pyo.Var(m.t, bounds=(-1, None))
    m.force = pyo.Var(m.t, bounds=(-1, 1))
    m.dposition, m.dspeed = DerivativeVar(m.position), DerivativeVar(m.speed)
    m.moves = pyo.Constraint(m.t, rule=lambda m, t: m.dposition[t] == m.duration * m.speed[t])
    m.newton = pyo.Constraint(m.t, rule=lambda m, t: m.dspeed[t] == m.duration * m.force[t])
    for time, value in ((0, 1), (1, 0)):
        m.position[time].fix(value)
        m.speed[time].fix(value)
    m.soonest = pyo.Objective(expr=m.duration)
    return m


def collocate(elements: int) -> mom.Result:
    """A local solve. Two Radau points make the states exact for a constant force."""
    m, radau = build(), pyo.TransformationFactory("dae.collocation")
    radau.apply_to(m, nfe=elements, ncp=2)
    radau.reduce_collocation_points(m, var=m.force, ncp=1, contset=m.t)
    return mom.polish(m)


def main() -> tuple[mom.Result, list[mom.Result]]:
    result, solutions = mom.control_bound(build(), order=5), []
    print(f"No control takes less than {result.bound:.4f}.")
    for elements in (3, 5, 10, 20):
        solutions.append(found := collocate(elements))
        excess = found.objective / result.bound - 1
        print(f"{elements:3} elements: {found.objective:.4f}, at most {excess:.1%} too long")
    print(f"From (2, 0) it takes at least {result.value_function(2, 0):.2f}.")
    return result, solutions


if __name__ == "__main__":
    main()
