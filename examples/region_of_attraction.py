"""From where does the reversed Van der Pol oscillator come to rest?

If V falls wherever V ≤ 1, that set is attracted to the origin. A multiplier s ≥ 0 shows it, by
-V' ≥ s·(1 - V). Both are unknown, so they are found in turn, and the set grows. The true region is
the inside of a limit cycle. Run with --plot to see them.
"""

import sys

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom

DEGREE, ROUNDS, LEAST_RATE = 4, 8, 1e-3
GRID = np.meshgrid(np.linspace(-3, 3, 301), np.linspace(-3, 3, 301))


def field(x, y):
    return -y, x + (x**2 - 1) * y


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    states = x, y = m.x, m.y = pyo.Var(), pyo.Var()
    m.V = mom.Polynomial(states, degree=DEGREE, min_degree=2)
    m.s = mom.Polynomial(states, degree=4, min_degree=2)
    m.rate = pyo.Var(bounds=(LEAST_RATE, 1))
    (f, g), norm = field(x, y), x**2 + y**2
    fall = -m.V.derivative(x) * f - m.V.derivative(y) * g
    m.positive = mom.ForAll(states, expr=m.V.expr >= norm / 100)
    m.sign = mom.ForAll(states, expr=m.s.expr >= 0)
    m.falls = mom.ForAll(states, expr=fall >= m.s.expr * (1 - m.V.expr) + m.rate * norm)
    m.fast = pyo.Objective(expr=m.rate, sense=pyo.maximize)
    m.low = pyo.Objective(expr=m.V.integral(mom.Uniform.ball([0, 0], 2)))
    linear = {(2, 0): 0.75, (1, 1): -0.5, (0, 2): 0.5}  # It solves the linearized system.
    for exponents, coefficient in m.V.coefficients.items():
        coefficient.value = linear.get(exponents, 0)
    return m


def on_grid(polynomial):
    terms = polynomial.coefficients.items()
    return sum(c.value * GRID[0] ** i * GRID[1] ** j for (i, j), c in terms)


def area(values):
    return 36 * np.mean(values <= 1)


def main(rounds=ROUNDS):
    m, levels = build(), []
    for _ in range(rounds):
        for fixed, objective, other in ((m.V, m.fast, m.low), (m.s, m.low, m.fast)):
            fixed.coefficients.fix()
            objective.activate()
            other.deactivate()
            result = mom.solve(m, order=DEGREE // 2 + 2, rel_gap=0.01)
            assert result.solutions, result.message
            fixed.coefficients.unfix()
        levels.append(on_grid(m.V))
        print(f"area {area(levels[-1]):.2f}")
    print(f"V = {m.V}")
    return m, levels


def limit_cycle():
    """Run time backwards, when the cycle attracts, and return one turn of it."""
    from scipy.integrate import solve_ivp

    turn = np.linspace(40, 46.67, 400)
    return solve_ivp(lambda _, z: -np.array(field(*z)), (0, 47), [2, 0], t_eval=turn, rtol=1e-8).y


def plot(levels):
    from matplotlib import pyplot

    _, ax = pyplot.subplots()
    ax.streamplot(*GRID, *field(*GRID), color="0.85", linewidth=0.6)
    for k, values in enumerate(levels, 1):
        ax.contour(*GRID, values, [1], colors="C0", alpha=k / len(levels), linewidths=1)
    ax.plot(*limit_cycle(), "k", label="the true boundary")
    ax.plot([], [], "C0", label="V = 1, round by round")
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


if __name__ == "__main__":
    _, levels = main()
    if "--plot" in sys.argv:
        from matplotlib import pyplot

        plot(levels)
        pyplot.show()
