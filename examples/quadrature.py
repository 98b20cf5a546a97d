"""A quadrature rule for the disc from its moments, and moments that no measure on it has."""

import math

import pyomo.environ as pyo

import pyomo_mom as mom


def disc_integral(i: int, j: int) -> float:
    """Of xⁱyʲ over the unit disc."""
    if i % 2 or j % 2:
        return 0.0
    return math.gamma((i + 1) / 2) * math.gamma((j + 1) / 2) / math.gamma((i + j) / 2 + 2)


def main() -> tuple[list[tuple[float, float, float]], mom.Representation]:
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    disc = [m.x**2 + m.y**2 <= 1]

    moments = [(m.x**i * m.y**j, disc_integral(i, j)) for i in range(5) for j in range(5 - i)]
    found = mom.representing_measure(moments, support=disc)
    rule = [(weight, point[m.x], point[m.y]) for weight, point in found.atoms]
    print("This rule integrates every polynomial of degree 4 over the disc:")
    for weight, x, y in rule:
        print(f"    weight {weight:.6f} at ({x:9.6f}, {y:9.6f})")

    none = mom.representing_measure([(m.x, 0.5), (m.y**2, 0.8)], support=disc)
    print(f"No distribution on the disc has E x = 0.5 and E y² = 0.8, since {none.polynomial}")
    print(f"is nonnegative there, and would have the mean {none.integral:.4g}.")
    return rule, none


if __name__ == "__main__":
    main()
