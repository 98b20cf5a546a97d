"""Motzkin's polynomial on the whole plane, where no plain relaxation has a finite value."""

import pyomo.environ as pyo

import pyomo_mom as mom


def main() -> tuple[mom.Result, mom.Approximation, mom.Approximation]:
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=m.x**4 * m.y**2 + m.x**2 * m.y**4 - 3 * m.x**2 * m.y**2 + 1)

    result = mom.solve(m, time_limit=60)
    print(result)
    print("It took:", "; ".join(record.method for record in result.history))

    # Neither of these is a bound: both lie above the minimum, which is 0.
    perturbed = mom.approximate(m, "space", epsilon=1e-3, order=6)
    in_ball = mom.approximate(m, "ball", radius=1)
    print(f"Perturbed: {perturbed.value:.5f}. Within the unit ball: {in_ball.value:.5f}.")
    return result, perturbed, in_ball


if __name__ == "__main__":
    main()
