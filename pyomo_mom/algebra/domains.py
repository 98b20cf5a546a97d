"""The values that each variable may take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, maxima, offsets, spans


@dataclass(frozen=True, eq=False)
class Domains:
    """Intervals, some of them of integers. A variable with `choices` takes one of those."""

    lower: Floats
    upper: Floats
    integer: Bools
    choices: Ragged  # Increasing floats. Empty for most variables.

    @staticmethod
    def box(lower: Floats, upper: Floats, integer: Bools | None = None) -> Domains:
        none = Ragged(np.zeros(len(lower) + 1, np.int64), np.zeros(0))
        return Domains(
            lower, upper, np.zeros(len(lower), bool) if integer is None else integer, none
        )

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def discrete(self) -> Bools:
        return self.integer | (self.choices.lengths > 0)

    @cached_property
    def fixed(self) -> Bools:
        return self.lower == self.upper

    @cached_property
    def bounded(self) -> Bools:
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    @cached_property
    def sizes(self) -> Floats:
        """How many values each variable can take: infinitely many unless it is discrete."""
        sizes = np.where(self.integer, self.upper - self.lower + 1, np.inf)
        if len(self.choices.items):
            sizes = np.where(self.choices.lengths > 0, self._allowed.lengths, sizes)
        return np.where(self.fixed, 1.0, sizes)

    @cached_property
    def _allowed(self) -> Ragged:
        values, owners = self.choices.items, self.choices.owners
        return self.choices.keep((values >= self.lower[owners]) & (values <= self.upper[owners]))

    @cached_property
    def reach(self) -> Floats:
        """The largest absolute value of each variable."""
        return np.maximum(-self.lower, self.upper)

    def values(self, variables: Ints) -> Ragged:
        """Return the values of each of some variables that have finitely many."""
        counts = self.sizes[variables].astype(np.int64)
        owners, steps = spans(0, counts)
        values = self.lower[variables][owners] + steps
        if len(self.choices.items):
            listed = (self.choices.lengths > 0)[variables]
            values[listed[owners]] = self._allowed.take(variables[listed]).items
        return Ragged(offsets(counts), values)

    def take(self, variables: Ints) -> Domains:
        choices = self.choices.take(variables)
        return Domains(
            self.lower[variables], self.upper[variables], self.integer[variables], choices
        )

    def within(self, lower: Floats, upper: Floats) -> Domains | None:
        """Cut to inferred bounds, and move those in to allowed values. None if one is empty.

        The domains' own bounds hold exactly. The inferred ones admit a value that they just miss.
        """
        lower, upper = self.narrowed(lower, upper)
        return None if (lower > upper).any() else replace(self, lower=lower, upper=upper)

    def narrowed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Find the ends for `within`. Those of an empty domain cross."""
        sizes = maxima(self.choices.owners, np.abs(self.choices.items), len(self))
        slack = tolerances.INTEGRALITY * self.integer + tolerances.PROPAGATION_SLACK * sizes
        lower, upper = np.fmax(lower - slack, self.lower), np.fmin(upper + slack, self.upper)
        lower = np.where(self.integer, np.ceil(lower), lower)
        upper = np.where(self.integer, np.floor(upper), upper)
        if len(self.choices.items):
            allowed = replace(self, lower=lower, upper=upper)._allowed
            owners, listed = allowed.owners, self.choices.lengths > 0
            lower[listed] = -maxima(owners, -allowed.items, len(self), -np.inf)[listed]
            upper[listed] = maxima(owners, allowed.items, len(self), -np.inf)[listed]
        return lower, upper

    @cached_property
    def empty(self) -> bool:
        """Whether some variable has no value at all."""
        return self.within(self.lower, self.upper) is None

    def transformed(self, origin: Floats, units: Floats) -> Domains:
        """Return the domains of (x - origin) / units, with inexact ends rounded outward.

        The units are powers of two. An integer has the unit 1, and a whole origin.
        """
        ends = []
        for end, outward in ((self.lower, -np.inf), (self.upper, np.inf)):
            shifted = end - origin
            with np.errstate(invalid="ignore"):
                exact = ((shifted + origin == end) & (end - shifted == origin)) | np.isinf(end)
            ends.append(np.where(exact, shifted, np.nextafter(shifted, outward)) / units)
        owners = self.choices.owners
        choices = replace(self.choices, items=(self.choices.items - origin[owners]) / units[owners])
        return Domains(ends[0], ends[1], self.integer, choices)

    def neighbours(self, point: Floats) -> tuple[Floats, Floats]:
        """Two adjacent allowed values around each discrete coordinate that is not fixed."""
        below = np.clip(np.floor(point), self.lower, self.upper - 1)
        above = below + 1
        if len(self.choices.items):
            listed = ((self.choices.lengths > 0) & ~self.fixed).nonzero()[0]
            values = self.values(listed)
            passed = values.items <= point[listed][values.owners]
            count = np.bincount(values.owners[passed], minlength=len(listed))
            at = values.starts[:-1] + np.clip(count, 1, values.lengths - 1)
            below[listed], above[listed] = values.items[at - 1], values.items[at]
        return below, above

    def nearest(self, point: Floats) -> Floats:
        """Return the point of the domains that is nearest to a given one."""
        point = np.clip(np.where(self.integer, np.round(point), point), self.lower, self.upper)
        if len(self.choices.items):
            values, owners = self._allowed.items, self._allowed.owners
            order = np.lexsort((-np.abs(values - point[owners]), owners))
            point[owners[order]] = values[order]
        return point + 0.0  # Turns -0.0 into 0.0.
