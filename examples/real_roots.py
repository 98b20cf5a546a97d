"""Every pose of a two-link arm that reaches a target, and a proof where there is none."""

import pyomo.environ as pyo

import pyomo_mom as mom

UPPER_ARM, FOREARM = 4, 3


def build(target: tuple[float, float]) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()  # The elbow.
    m.upper_arm = pyo.Constraint(expr=m.x**2 + m.y**2 == UPPER_ARM**2)
    m.forearm = pyo.Constraint(expr=(m.x - target[0]) ** 2 + (m.y - target[1]) ** 2 == FOREARM**2)
    return m


def main() -> dict[tuple[float, float], mom.Roots]:
    found = {}
    for target in [(5, 0), (7, 0), (6, 4)]:
        m = build(target)
        roots = found[target] = mom.real_roots(m)
        print(f"Target {target}: {roots.message}")
        for point in roots.points:
            print(f"    elbow at ({point[m.x]:.6g}, {point[m.y]:.6g})")
        if roots.certificate:
            print("   ", roots.certificate)
    return found


if __name__ == "__main__":
    main()
