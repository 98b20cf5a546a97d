"""How likely can an overload be, if only a few moments of the load are known?

Each further fact lowers the worst case. The loads are near a million, and need no scaling.
"""

import pyomo.environ as pyo

import pyomo_mom as mom

MEAN, DEVIATION, CAPACITY = 1e6, 5e4, 1.15e6


def main() -> list[mom.Result]:
    m = pyo.ConcreteModel()
    m.demand = pyo.Var(within=pyo.NonNegativeReals)
    excess = m.demand - MEAN
    facts = {
        "the mean": [(m.demand, MEAN)],
        "and the variance": [(excess**2, DEVIATION**2)],
        "and a normal's next two": [(excess**3, 0), (excess**4, 3 * DEVIATION**4)],
    }
    known, results = [], []
    for name, more in facts.items():
        known += more
        results.append(result := mom.probability_bound([m.demand >= CAPACITY], moments=known))
        worst = ", ".join(f"{w:.3f} at {point[m.demand]:,.0f}" for w, point in result.atoms())
        print(f"{name:<24} P <= {result.bound:.4f}   attained by {worst}")
    return results


if __name__ == "__main__":
    main()
