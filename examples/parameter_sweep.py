"""One model and one solver, in a loop over a mutable Param.

A double well is tilted from one side to the other. Each solve starts from the last solution, where
a local solver would stay. The global minimizer jumps to the other well as the tilt passes zero.
"""

import pyomo.environ as pyo

import pyomo_mom as mom

TILTS = (-1.0, -0.5, -0.1, 0.0, 0.1, 0.5, 1.0)


def main() -> dict[float, mom.Result]:
    m = pyo.ConcreteModel()
    m.tilt = pyo.Param(initialize=0.0, mutable=True)
    m.x = pyo.Var(bounds=(-2, 2))
    m.energy = pyo.Objective(expr=(m.x**2 - 1) ** 2 + m.tilt * m.x)

    solver, found = pyo.SolverFactory("mom", order=2), {}
    for tilt in TILTS:
        m.tilt = tilt
        results = solver.solve(m)
        pyo.assert_optimal_termination(results)
        found[tilt] = results.mom
        minimizers = ", ".join(f"{point[m.x]:7.4f}" for point in results.mom.solutions)
        print(f"tilt {tilt:4}: energy {pyo.value(m.energy):7.4f} at x = {minimizers}")
    return found


if __name__ == "__main__":
    main()
