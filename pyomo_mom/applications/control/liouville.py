"""Liouville's equation, which ties the measures of a controlled trajectory together.

The occupation measure μ counts the time that a trajectory spends in each set of states and
controls. For every function φ of the state, ∫φ dμ_end - ∫φ dμ_start = ∫∇φ·f dμ. See Lasserre,
Henrion, Prieur and Trélat, "Nonlinear optimal control via occupation measures and
LMI-relaxations".
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Basis, Series
from pyomo_mom.applications.measures.relaxation import MeasureRelaxation
from pyomo_mom.applications.measures.symbols import Symbols
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.sdp.bounds import Bound

PATH, START, END = range(3)
"""The numbers of the three measures. The states are the first variables of each."""


@dataclass(frozen=True, eq=False)
class Liouville:
    """Liouville's equation for ẋ = `rates`, in the variables of the occupation measure."""

    rates: Factored
    reused = True

    def _tests(self, symbols: Symbols) -> tuple[Basis, Polynomials, Floats]:
        """Build the test functions φ, the integrals ∫∇φ·f dμ, and the size of each equation."""
        part, grid, states = symbols.parts[PATH], symbols.grid, np.arange(len(self.rates.outer))
        rates = part.local(self.rates).scaled(1 / part.frame.radius[states])
        degree = 2 * symbols.order - max(int(rates.degrees.max()) - 1, 0)
        frame = part.frame
        basis = Basis.up_to(degree, frame.centre[states], frame.radius[states], part.boxed[states])
        owners, by, partials = symbols.tests(PATH, states, basis).derivatives()
        state = by // grid.stride - part.first - 1
        owners, by, partials, state = (
            owners[state >= 0], by[state >= 0], partials.take(state >= 0), state[state >= 0]
        )  # fmt: skip
        factors = grid.lift(rates, part.first + 1).take(state)
        flow = grid.reduce(partials * grid.slopes(by) * factors).summed(
            owners, len(basis.exponents)
        )
        return basis, flow, np.maximum(flow.largest, 1.0)

    def equations(self, symbols: Symbols) -> tuple[Polynomials, Floats]:
        basis, flow, sizes = self._tests(symbols)
        states = np.arange(len(self.rates.outer))
        rows = symbols.tests(END, states, basis) - symbols.tests(START, states, basis) - flow
        rows = rows.scaled(1 / sizes)
        return rows, tolerances.SCALING_NOISE * rows.magnitudes(np.ones(len(symbols.grid.caps)))

    def value_function(
        self, relaxed: MeasureRelaxation, proof: Bound, spare: float, floor: float
    ) -> Series:
        """Read a lower bound on the cost to go, as a function of the start, from the duals.

        The cost that is paid at the start is left out.

        The residuals were charged for a limited duration. A trajectory that lasts k times as long
        costs at least `floor` + k·`spare`, so its larger charge is a share of its own cost.
        """
        basis, _, sizes = self._tests(relaxed.symbols)
        scale, sdp, duals = relaxed.scaled.scale, relaxed.built.sdp, proof.duals
        multipliers = relaxed.family(0, duals) / sizes
        reach = np.nan_to_num(np.maximum(-sdp.lower, sdp.upper), posinf=0.0)
        charges = scale * np.abs(proof.residual) * reach
        masses = [part.first * relaxed.symbols.grid.stride for part in relaxed.symbols.parts]
        charge = [charges[(relaxed.built.monomials == m).any(axis=1)].sum() for m in masses]
        start = relaxed.dual(START, duals, families=False).coefficients.sum()
        series = Series(basis, multipliers, proof.value * scale - start - charge[START])
        share = charge[PATH] / spare
        return series.plus(share * floor).times(1 / (1 + share)) if share else series
