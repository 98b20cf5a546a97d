"""The lower bounds on the objective, and the gap that they leave to the incumbent."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base import tolerances
from pyomo_mom.presolve.debug_solution import check_bound
from pyomo_mom.presolve.objective_integrality import ObjectiveLattice
from pyomo_mom.search import tuning
from pyomo_mom.search.incumbents import Incumbents


class Bounds:
    """The `safe` bound, and the `estimates` that a point far away could still refute.

    `within_tolerances` is a bound that holds everywhere, if HiGHS's tolerances have not misled it.
    The search may discard points whose objective is above `ceiling`, so no bound exceeds that.
    `lattice` holds the values that the objective can take, if they are discrete.
    """

    def __init__(self, statement: Statement, incumbents: Incumbents) -> None:
        self._statement, self._incumbents = statement, incumbents
        self.safe, self.ceiling, self.unbounded = -math.inf, math.inf, False
        self._cutoff = math.inf
        self.within_tolerances = -math.inf
        self.estimates: list[float] = []
        self.lattice: ObjectiveLattice | None = None

    @cached_property
    def _only_poles_are_far(self) -> bool:
        """Tell whether nothing but functions can lack bounds. No start looks for a weak pole."""
        lifted = self._statement.polynomials.lifts.variables
        return bool(len(lifted) and np.delete(self._statement.domains.bounded, lifted).all())

    @property
    def refuted(self) -> bool:
        """Tell whether a checked point has beaten HiGHS's bound, which is then never used again."""
        bound = self.within_tolerances
        return bound == math.inf or bound > self._incumbents.value + self._incumbents.gap

    @property
    def trusted(self) -> float:
        """Return the safe bound if it closes the gap, or else the better of that and HiGHS's.

        A tie goes to the safe one, unless only the other closes the gap.
        """
        value, gap, other = self._incumbents.value, self._incumbents.gap, self.within_tolerances
        tied = math.isclose(other, self.safe, rel_tol=tolerances.TIE) and value - other > gap
        suffices = value - self.safe <= gap or tied
        return self.safe if suffices or self.refuted else max(self.safe, other)

    @property
    def best(self) -> float:
        """Return the trusted bound if it closes the gap, or else the best one not yet refuted."""
        value, gap = self._incumbents.value, self._incumbents.gap
        estimates = [] if value - self.trusted <= gap else self.estimates
        return min(max([self.trusted, *(e for e in estimates if e <= value + gap)]), value)

    @property
    def cutoff(self) -> float:
        """Return the bound at which a part of the domain can be pruned.

        A tree's bound rests on it, so it never rises while there is an incumbent. It leaves room
        for one that needs the tolerance to be replaced by an exact one that is slightly worse.
        """
        value, found = self._incumbents.value, self._incumbents.found
        room = tuning.EXACT_POINT_GAP if found and not found[0].exact else 0.0
        cutoff = value - (tuning.PRUNING_GAP - room) * self._incumbents.gap
        self._cutoff = cutoff = min(cutoff, self._cutoff) if found else cutoff
        return min(cutoff, self.lattice.below(value)) if self.lattice else cutoff

    @property
    def closed(self) -> bool:
        """Tell whether the problem is settled: optimal, infeasible or unbounded."""
        value, gap = self._incumbents.value, self._incumbents.gap
        return self.unbounded or self.best == math.inf or value - self.best <= gap

    @property
    def closed_by_estimate(self) -> bool:
        """Tell whether the gap is closed, but only by an estimate."""
        return self.closed and self.best > self.trusted

    @property
    def closed_by_highs(self) -> bool:
        """Tell whether the gap is closed, but only within HiGHS's tolerances."""
        return self.closed and self.safe < self.best <= self.trusted

    @property
    def contradicted(self) -> bool:
        """Tell whether the safe bound rules out the incumbent, which then misses some row."""
        value = self._incumbents.value
        return self.safe > value and self.safe >= value + self._incumbents.gap

    def update(self, bound: float, safe: bool = True) -> None:
        """Record a bound that holds on the current domains. Unless `safe`, it is an estimate."""
        if safe:
            bound = self.lattice.at_least(bound) if self.lattice else bound
            self.safe = max(self.safe, min(bound, self.ceiling))
            check_bound("the search", self._statement, self.safe)
        elif not self._only_poles_are_far:
            self.estimates.append(min(bound, self.ceiling))

    def trust(self, bound: float) -> None:
        """Record a bound that rests on HiGHS's tolerances. It cannot show infeasibility."""
        if (bound := min(bound, self.ceiling)) < math.inf:
            bound = self.lattice.at_least(bound) if self.lattice else bound
            self.within_tolerances = max(self.within_tolerances, min(bound, self.ceiling))

    def distrust(self) -> None:
        """Record that HiGHS has ruled out a checked point."""
        self.within_tolerances = math.inf

    def adopt(self, other: "Bounds") -> None:
        """Take the bounds of another search of the same statement."""
        self.update(other.safe)
        if not other.refuted:
            self.trust(other.within_tolerances)
        self.estimates += [min(estimate, self.ceiling) for estimate in other.estimates]
        self.unbounded |= other.unbounded

    def lower_ceiling(self) -> float:
        """Move the ceiling down to one gap above the incumbent, and return it."""
        self.ceiling = min(self.ceiling, self._incumbents.value + self._incumbents.gap)
        return self.ceiling

    def round_to(self, lattice: ObjectiveLattice | None) -> None:
        """Round later bounds up to these values of the objective, or with None not at all."""
        self.lattice = lattice

    def declare_unbounded(self) -> None:
        """Record that a feasible ray of descent has been found."""
        self.unbounded = True

    def drop_estimates(self) -> None:
        """Forget the estimates, which have not been tested against far points."""
        self.estimates = []

    @contextmanager
    def without_estimates(self) -> Iterator[None]:
        """Set the estimates aside, so that only a new bound can close the gap."""
        estimates, self.estimates = self.estimates, []
        try:
            yield
        finally:
            self.estimates = estimates
