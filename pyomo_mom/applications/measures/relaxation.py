"""The relaxation of a moment problem: each measure's own layout, times its mass, and the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.intervals import monomial_ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Series
from pyomo_mom.applications.measures.chebyshev import Chebyshev
from pyomo_mom.applications.measures.gaussian_elimination import EliminatedRows
from pyomo_mom.applications.measures.scaling import ScaledMomentProblem
from pyomo_mom.applications.measures.symbols import ScaledMeasure, Symbols
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.relaxation import cost
from pyomo_mom.relaxation.assembly import MomentSdp, assemble
from pyomo_mom.relaxation.putinar import EQUALITIES, putinar
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sparsity.layout import Blocks, Equations, Layout


@dataclass(frozen=True, eq=False)
class MeasureRelaxation:
    """An SDP whose groups of equations named in `ties` are the rows, and then each family."""

    scaled: ScaledMomentProblem
    symbols: Symbols
    built: MomentSdp
    ties: list[str]
    slacks: tuple[Floats, Floats]

    @property
    def n_equations(self) -> int:
        return sum(len(self.built.layout.groups[name]) for name in self.ties)

    def enclosed(self, box: tuple[Floats, Floats]) -> Sdp:
        """Return the SDP with the enclosure of its moments that a box of the variables gives."""
        sides = (np.append(side, more) for side, more in zip(box, self.slacks, strict=True))
        low, high = monomial_ranges(self.built.monomials, *self.symbols.grid.ranges(*sides))
        return replace(self.built.sdp, lower=low, upper=high)

    def integrate(self, k: int, local: Polynomials, y: Floats) -> Floats:
        """Integrate by measure k. The result is NaN where the relaxation lacks a moment."""
        fits = local.degrees <= 2 * self.symbols.order
        values = self.built.integrate(self.symbols.integrals(k, local.keep(fits[local.owners])), y)
        return np.where(fits, values, np.nan)

    def ordinary(self, y: Floats) -> Floats:
        """Read the ordinary variables from the moments, in scaled units."""
        each = np.arange(len(self.scaled.problem.domains))
        return self.built.moments(mono.of_variables(each * self.symbols.grid.stride), y, 0.0)

    def multipliers(self, duals: Floats) -> Floats:
        """Return the Lagrange multipliers of the problem's rows as they were written."""
        assert self.scaled.rows is not None
        return self.scaled.scale * (
            self.scaled.rows.origins.T @ duals[self.built.layout.span("rows")]
        )

    def family(self, j: int, duals: Floats) -> Floats:
        """Return the Lagrange multipliers of the equations of family j."""
        return self.scaled.scale * duals[self.built.layout.span(self.ties[1 + j])]

    def dual(self, k: int, duals: Floats, families: bool = True) -> Series:
        """Build the dual polynomial of measure k, which on the support is below its cost.

        It sums what the measure integrates in the rows, and with `families` in those too, each
        times its multiplier.
        """
        part, grid = self.symbols.parts[k], self.symbols.grid
        layout, names = self.built.layout, self.ties if families else ["rows"]
        rows = Polynomials.stack(*(layout.groups[name].polynomials for name in names))
        duals = np.concatenate([duals[layout.span(name)] for name in names])
        rows = rows.keep((rows.monomials == part.first * grid.stride).any(axis=1))
        values = rows.coefficients * duals[rows.owners] * self.scaled.scale / part.weight
        total = Polynomials.collect(0 * rows.owners, rows.monomials, values, 1)
        exponents = grid.exponents(total.monomials, part.variables)
        return Series(
            self.symbols.basis(k, np.arange(part.scaled.n), exponents), total.coefficients
        )


def relax(
    scaled: ScaledMomentProblem, rows: EliminatedRows, order: int, box: tuple[Floats, Floats]
) -> MeasureRelaxation:
    """Build the SDP of one order. An inequality gets a slack, so every row has one multiplier."""
    n, ranged = scaled.n, rows.lower < rows.upper
    anchors = np.clip(0.0, rows.lower, rows.upper)
    slacks = (rows.lower - anchors)[ranged], (rows.upper - anchors)[ranged]
    boxed = np.zeros(n + ranged.sum(), bool)
    for part in scaled.parts:
        boxed[part.variables] = part.boxed
    grid = Chebyshev.up_to(2 * order, boxed)
    symbols = Symbols(scaled.parts, grid, order)

    sides = Polynomials.affine(anchors, ranged.astype(float), n + ranged.cumsum() - 1)
    groups = {"rows": Equations.of(grid.lift(rows.polynomials - sides), rows.noise)}
    for j, family in enumerate(scaled.problem.families):
        groups[f"family {j}"] = Equations.of(*family.equations(symbols))
    ties = list(groups)

    domains, frame = scaled.problem.domains, scaled.frame
    plain = np.append(np.arange(len(domains)), np.arange(n, len(boxed)))
    lower = np.append(frame.coordinates(domains.lower), slacks[0])
    upper = np.append(frame.coordinates(domains.upper), slacks[1])
    blocks = [Blocks.scalars(grid.lift(_bounds(plain, lower, upper)))]
    for k, part in enumerate(scaled.parts):
        if not part.empty:
            own, groups[f"support {k}"] = _layout(part, grid, order)
            blocks.append(own)
    layout = Layout(grid.lift(scaled.objective), Blocks.stack(*blocks), groups)
    ends = grid.ranges(np.append(box[0], slacks[0]), np.append(box[1], slacks[1]))
    rounding = tolerances.SCALING_NOISE * float(np.abs(scaled.objective.coefficients).sum())
    rounding += tolerances.ROUNDING * scaled.lost
    return MeasureRelaxation(scaled, symbols, assemble(layout, grid, *ends, rounding), ties, slacks)


def estimate(scaled: ScaledMomentProblem, order: int) -> cost.Cost:
    """Estimate the cost of one order. Each Chebyshev variable nearly doubles a product's terms."""
    seconds = memory = largest = nonzeros = 0.0
    for part in scaled.parts:
        if len(part.free):
            own = cost.estimate(
                part.scaled, part.free_cliques, np.full(len(part.free_cliques), order)
            )
            terms = 1.6 ** min(part.boxed[part.free].sum(), order)
            seconds, memory = seconds + terms * own.seconds, memory + own.memory
            memory += (terms - 1) * cost.BYTES_PER_NONZERO * own.nonzeros
            largest, nonzeros = max(largest, own.largest_block), nonzeros + terms * own.nonzeros
    return cost.Cost(seconds, memory, largest, nonzeros)


def _bounds(variables: Ints, lower: Floats, upper: Floats) -> Polynomials:
    constants = np.append(-lower, upper)
    finite = np.isfinite(constants)
    slopes, sizes = np.repeat([1.0, -1.0], len(lower)), np.maximum(np.abs(constants[finite]), 1.0)
    rows = Polynomials.affine(constants[finite], slopes[finite], np.tile(variables, 2)[finite])
    return rows.scaled(1 / sizes)


def _layout(part: ScaledMeasure, grid: Chebyshev, order: int) -> tuple[Blocks, Equations]:
    """Build Putinar's layout of the measure's support, in the symbols and times the mass."""
    unit, one = replace(part, weight=1.0), Polynomials.constants(np.ones(1))
    if not len(part.free):
        return Blocks.scalars(grid.lift(unit.integrals(one))), Equations.of(one.take(slice(0)))
    own = putinar(part.scaled, part.free_cliques, np.full(len(part.free_cliques), order), True)
    bases = own.blocks.bases
    items = grid.basis(np.append(part.variables, mono.PAD)[bases.items])
    blocks = Blocks(grid.lift(unit.integrals(own.blocks.multipliers)), replace(bases, items=items))
    noise = own.groups[EQUALITIES].noise
    return blocks, Equations.of(grid.lift(unit.integrals(own.equations)), noise)
