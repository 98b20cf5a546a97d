"""What a point must meet exactly, beyond its closed domains: ordered sets, and open ends.

No bound rests on these. A statement's rows say the same of the sets, but only to a tolerance, and
an open interval has the infimum of its closure.
"""

from dataclasses import dataclass, field

import numpy as np

from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, spans


@dataclass(frozen=True, eq=False)
class OrderedSets:
    """Special ordered sets: in set k, all is zero but a window of `levels[k]` adjacent members.

    Attributes:
        members: The variables of each set, in order. A fixed member is -1.
        required: For each member, whether it cannot be zero.
        selectors: Binary variables. A set's j-th is 1 if its window starts past position j.
    """

    members: Ragged
    levels: Ints
    required: Bools
    selectors: Ragged

    def starts(self, point: Floats) -> Ints:
        """Choose each set's window: that with the required members and the greatest 1-norm."""
        members, counts = self.members, self.selectors.lengths + 1
        sizes = np.abs(np.append(point, 0.0)[members.items])
        sets, firsts = spans(members.starts[:-1], counts)
        windows, inside = spans(firsts, self.levels[sets])
        norms, held = (np.bincount(windows, own[inside]) for own in (sizes, 1.0 * self.required))
        best = np.lexsort((norms, held, sets))[counts.cumsum() - 1]
        return np.asarray(firsts[best] - members.starts[:-1])

    def outside(self, starts: Ints) -> Ints:
        """List the variables that lie outside the windows."""
        sets, positions = spans(-starts, self.members.lengths)
        out = (positions < 0) | (positions >= self.levels[sets])
        return self.members.items[out & ~self.required & (self.members.items >= 0)]

    def snapped(self, point: Floats) -> Floats:
        """Zero the members outside each set's best window, and make the selectors say so."""
        starts, point = self.starts(point), point.copy()
        point[self.outside(starts)] = 0.0
        point[self.selectors.items] = spans(-starts, self.selectors.lengths)[1] < 0
        return point


@dataclass(frozen=True, eq=False)
class OpenEnds:
    """`variables[k]` may come as near to `ends[k]` as `insides[k]`, and no nearer."""

    variables: Ints
    ends: Floats
    insides: Floats

    def avoided(self, point: Floats) -> Floats:
        """Move each variable that sits on an end inside."""
        on, point = point[self.variables] == self.ends, point.copy()
        point[self.variables[on]] = self.insides[on]
        return point


@dataclass(frozen=True, eq=False)
class SideConditions:
    """The conditions of one statement. Its `helpers` are variables that only serve to state a row.

    Points that differ in helpers alone are one point.
    """

    helpers: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    sets: OrderedSets | None = None
    open_ends: OpenEnds | None = None

    def imposed(self, point: Floats) -> Floats:
        """Make a point of the closed domains meet the conditions."""
        point = self.sets.snapped(point) if self.sets else point
        return self.open_ends.avoided(point) if self.open_ends else point


NO_CONDITIONS = SideConditions()
