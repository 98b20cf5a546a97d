"""Cuts that are found anew on each box, each kind in a fixed number of slots.

A slot is the polynomial a·w + Σⱼ pⱼ·xʲ ≥ 0, whose numbers a and pⱼ are parameters. For a function's
envelope, w is its scaled result, and x its scaled variable or else its whole argument. An
integrality cut has no w. A slot whose numbers are NaN is not in use.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.envelopes import DEGREE
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, offsets, spans, sums
from pyomo_mom.presolve.boxes import Boxes, copied_functions
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.relaxation.function_envelopes import tabulate_envelopes

WIDTH = DEGREE + 2
"""The parameters of a slot: p₀, …, p₄ and a."""

LINES, CURVES = 9, 28
"""The most envelopes that a function has with two points to touch: of degree 1, and of any."""


@dataclass(frozen=True, eq=False)
class CutSlots:
    """The envelopes of `functions` up to their `degrees`, then integrality cuts.

    Such a cut is for the gap after the value number `gaps[k]` of the variable `discrete[k]`.
    """

    functions: FunctionConstraints
    degrees: Ints
    discrete: Ints
    gaps: Ints

    @property
    def starts(self) -> Ints:
        """List each function's first slot, and then the first of the integrality cuts."""
        return offsets(np.where(self.degrees > 1, CURVES, LINES))

    def __len__(self) -> int:
        return int(self.starts[-1]) + len(self.discrete)

    def polynomials(self, images: Polynomials, first: int) -> Polynomials:
        """Write the slots, where x is `images` and their parameters are variables from `first`."""
        functions, count = self.functions, len(self.functions)
        own = Polynomials.of_monomials(mono.of_variables(np.arange(len(images))))
        variables = functions.affine[0]
        # The factors after each slot's own parameter: 1, then x and its powers, then w.
        symbols = Polynomials.stack(own, functions.arguments.nominal.substitute(images))
        arguments = np.where(variables >= 0, variables, len(own) + np.arange(count))
        owners = np.arange(count).repeat(np.diff(self.starts))
        x = np.append(arguments[owners], self.discrete)
        degrees = np.append(self.degrees[owners], np.full(len(self.discrete), 2))
        slots, powers = spans(0, degrees + 1)
        filled = np.arange(DEGREE, 0, -1) <= powers[:, None]
        terms = np.where(filled, x[slots, None], mono.PAD).astype(np.int32)
        terms = mono.trimmed(mono.stack(terms, mono.of_variables(functions.results[owners])))
        slots = np.append(slots, np.arange(len(owners)))
        parameters = first + WIDTH * slots + np.append(powers, np.full(len(owners), WIDTH - 1))
        factors = Polynomials.of_monomials(mono.of_variables(parameters))
        products = Polynomials.of_monomials(terms).substitute(symbols) * factors
        return products.summed(slots, len(self))

    def numbers(self, boxes: Boxes, frame: Frame, touch: tuple[Floats, ...]) -> Floats:
        """Find each box's parameters. The frame and the points are in the boxes' flat variables."""
        table = np.full((len(boxes), len(self), WIDTH), np.nan)
        if len(self.functions):
            self._envelopes(boxes, frame, touch, table)
        if len(self.discrete):
            self._integrality(boxes, frame, table[:, self.starts[-1] :])
        return table.reshape(len(boxes), -1)

    def _envelopes(
        self, boxes: Boxes, frame: Frame, touch: tuple[Floats, ...], table: Floats
    ) -> None:
        count, starts = len(self.functions), self.starts
        functions = copied_functions(self.functions, len(boxes.whole), len(boxes))
        degrees = np.tile(self.degrees, len(boxes))
        found = tabulate_envelopes(functions, boxes.flat, frame, touch, degrees)
        t, owners = found.arguments, found.owners
        affine = functions.affine[0] >= 0
        slopes = sums(t.owners, t.coefficients * (t.term_degrees == 1), len(t))
        slopes = np.where(affine, slopes, 1 / found.radius)[owners]
        shifts = np.where(affine, t.constant_terms, -found.centre / found.radius)[owners]
        cuts = np.zeros((WIDTH, len(owners)))
        for column in found.coefficients.T[::-1]:  # Horner's rule, for t = shift + slope·x.
            cuts[1:-1] = shifts * cuts[1:-1] + slopes * cuts[:-2]
            cuts[0] = shifts * cuts[0] - column
        results = functions.results[owners]
        cuts[0] += frame.centre[results]
        cuts[-1] = frame.radius[results]
        cuts *= found.signs
        cuts[0] += found.margins
        sizes = np.abs(cuts[1:-1]).max(axis=0) * np.where(affine, 1.0, found.radius)[owners]
        useful = (cuts[-1] == 0) | (np.abs(cuts[-1]) > tolerances.STEEPEST_ENVELOPE * sizes)
        order = useful.nonzero()[0][owners[useful].argsort(kind="stable")]
        box, own = np.divmod(owners[order], count)
        slots = starts[own] + np.arange(len(order)) - owners[order].searchsorted(owners[order])
        fits = slots < starts[own + 1]
        table[box[fits], slots[fits]] = cuts.T[order[fits]]

    def _integrality(self, boxes: Boxes, frame: Frame, table: Floats) -> None:
        """State (u - a)(u - b) ≥ 0 for adjacent values a and b, where no gap lacks a slot."""
        domains, n = boxes.flat, len(boxes.whole)
        variables = self.discrete + n * np.arange(len(boxes))[:, None]
        sizes, slots = domains.sizes[variables], np.bincount(self.discrete)[self.discrete]
        live = (self.gaps + 1 < sizes) & (sizes <= slots + 1)
        variables, gaps = variables[live], np.broadcast_to(self.gaps, live.shape)[live]
        values = domains.values(variables)
        at = values.starts[:-1] + gaps
        a, b = (values.items[[at, at + 1]] - frame.centre[variables]) / frame.radius[variables]
        table[live] = 0.0
        table[live, :3] = np.column_stack([a * b, -a - b, np.ones(len(a))])
