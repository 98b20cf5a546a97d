"""Two liquid phases by least Gibbs energy, where Ipopt alone finds the wrong ones.

Equal amounts of n-butyl acetate and water separate into a watery phase and an organic one. Under
the NRTL model the energy of mixing has two humps, and so several splits have equal chemical
potentials in both phases. A local solver stops at any of them. Only the global minimum is stable.
"""

import math

import pyomo.environ as pyo

import pyomo_mom as mom

FEED = 0.5  # The mole fraction of the acetate.
TAU_12, TAU_21, ALPHA = 3.00498, 4.69071, 0.391965


def energy(x, log=pyo.log):
    """The Gibbs energy of mixing, over RT, of one mole with the fraction x of acetate."""
    g12, g21 = math.exp(-ALPHA * TAU_12), math.exp(-ALPHA * TAU_21)
    excess = TAU_21 * g21 / (x + (1 - x) * g21) + TAU_12 * g12 / (1 - x + x * g12)
    return x * log(x) + (1 - x) * log(1 - x) + x * (1 - x) * excess


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.watery = pyo.Var(bounds=(0, FEED), initialize=0.05)  # Each phase's fraction of acetate.
    m.organic = pyo.Var(bounds=(FEED, 1), initialize=0.95)
    m.share = pyo.Var(bounds=(0, 1), initialize=0.5)  # Of all moles, in the watery phase.
    m.balance = pyo.Constraint(expr=m.share * m.watery + (1 - m.share) * m.organic == FEED)
    m.gibbs = pyo.Objective(expr=m.share * energy(m.watery) + (1 - m.share) * energy(m.organic))
    return m


def main() -> tuple[mom.Result, mom.Result, tuple[float, float]]:
    m = build()

    def phases() -> str:
        return f"{m.watery.value:.2%} and {m.organic.value:.2%} of acetate"

    local = mom.polish(m)  # Ipopt, or SciPy where that is not installed.
    print(f"A local solve finds phases with {phases()}, at an energy of {local.objective:.6f}.")
    best = mom.solve(m)
    print(f"The stable phases have {phases()}, at {best.objective:.6f}.")
    print(f"No split has less energy than {best.bound:.6f}.")
    return local, best, (m.watery.value, m.organic.value)


if __name__ == "__main__":
    main()
