"""The distributions of scipy.stats. Their moments come from quadrature."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from pyomo_mom.algebra.series import Basis
from pyomo_mom.applications.distributions.base import (
    Distribution,
    Independent,
    Rule,
    by_rule,
    edges,
)
from pyomo_mom.applications.distributions.data import Samples
from pyomo_mom.applications.distributions.quadrature import (
    DEPTH,
    Half,
    by_density,
    by_quantiles,
    in_batches,
)
from pyomo_mom.applications.distributions.uniform import dirichlet, normal
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.errors import ModelError

MOST_VALUES = 1_000_000


class InfiniteMoment(ModelError):
    """A distribution's tail is too heavy for the degree."""


def as_distribution(given: Any) -> Distribution:
    """Convert one of scipy.stats, a list of independent ones, or samples. Ours pass through."""
    if isinstance(given, Distribution):
        return given
    kind = type(given).__name__
    if kind == "multivariate_normal_frozen":
        return normal(np.array(given.mean, float), np.array(given.cov, float))
    if kind == "dirichlet_frozen":
        return dirichlet(np.array(given.alpha, float), np.eye(len(given.alpha)))
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        try:
            valid = np.shape(given.support()) == (2,) and not np.isnan(given.support()).any()
        except TypeError:
            valid = False
        if not valid:
            raise ModelError(
                f"The distribution {_name(given)} lacks valid parameters. Give it one number for "
                "each, as in scipy.stats.beta(2, 3)."
            )
        if _name(given) == "vonmises":  # Its density repeats along the whole line.
            from scipy.stats import vonmises_line

            given = vonmises_line(*given.args, **given.kwds)
        discrete = hasattr(given, "pmf") and given.pmf(given.median()) > 0
        return _lattice(given) if discrete or hasattr(given, "xk") else Quantiles(given)
    if isinstance(given, list | tuple) and any(map(_is_distribution, given)):
        return Independent([as_distribution(factor) for factor in given])
    if isinstance(given, list | tuple) or hasattr(given, "__array__"):
        return Samples(given)
    raise ModelError(
        f"A {kind} cannot serve as a distribution. Use mom.Uniform, mom.Moments, an array of "
        "samples, or from scipy.stats a univariate one, multivariate_normal or dirichlet."
    )


def _is_distribution(item: Any) -> bool:
    return isinstance(item, Distribution) or hasattr(item, "rvs") or hasattr(item, "icdf")


def _name(given: Any) -> str:
    return str(getattr(getattr(given, "dist", given), "name", type(given).__name__))


def _check_tail(rule: Rule, last: Bools, basis: Basis, name: str) -> None:
    """Raise `InfiniteMoment` if the points `last`, which end the tails, still matter."""
    points, weights = rule
    degree = int(basis.exponents.max(initial=0))
    with np.errstate(all="ignore"):
        terms = weights * np.abs((points[:, 0] - basis.centre) / basis.radius) ** degree
        if not terms[last].sum() <= tolerances.HEAVY_TAIL * terms.sum() < math.inf:
            raise InfiniteMoment(
                f"The distribution {name} has no finite moment of degree {degree}, or none that "
                "can be computed. Use a lower `order`, or truncate the distribution."
            )


class Lattice(Samples):
    """A discrete distribution, listed as far as its probabilities can be told from zero."""

    missing = 0.0

    def __init__(self, given: Any, values: Floats) -> None:
        shares = in_batches(given.pmf, values)
        super().__init__(values, shares)
        self.missing = abs(1 - float(shares.sum()))
        low, high = given.support()
        listed, self.name = self.points[:, 0], _name(given)
        margin = max(len(listed) // 10, 1)
        self.last = (listed <= listed[margin - 1]) & (low < values[0])
        self.last |= (listed >= listed[-margin]) & (high > values[-1])
        self.lower, self.upper = np.array([low], float), np.array([high], float)

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        _check_tail((self.points, self.weights), self.last, basis, self.name)
        return by_rule((self.points, self.weights), basis, tolerances.QUADRATURE + self.missing)


def _lattice(given: Any) -> Distribution:
    listed = getattr(given, "dist", given)
    if hasattr(listed, "xk"):
        return Samples(listed.xk + (given.support()[0] - listed.xk[0]), listed.pk)
    (low, high), middle, reach = given.support(), float(given.median()), 64
    while True:
        ends, widest = [middle - reach, middle + reach], reach >= MOST_VALUES
        if widest or given.pmf(ends).max() <= math.exp(-DEPTH):
            lattice = Lattice(given, np.arange(max(low, ends[0]), min(high, ends[1]) + 1))
            if lattice.missing <= tolerances.MISSING_MASS:
                return lattice
            if widest:
                raise InfiniteMoment(
                    f"The distribution {_name(given)} has too many likely values, and no finite "
                    "moment can be computed. Use a continuous one, or mom.Moments."
                )
        reach *= 2


class Quantiles(Distribution):
    """A continuous distribution on the line, given that it lies between `low` and `high`."""

    _whole = False

    def __init__(self, given: Any, low: float = -math.inf, high: float = math.inf) -> None:
        self.given, (start, end) = given, given.support()
        self.lower, self.upper = (
            np.array([max(low, start)], float),
            np.array([min(high, end)], float),
        )
        self._whole = low <= start and high >= end
        below, above = self._call("cdf", "cdf", [low, high]), self._call("sf", "ccdf", [low, high])
        self._below, self._above = float(below[0]), float(above[1])
        # The difference of the smaller pair keeps its digits far out in a tail.
        self.mass = float(below[1] - below[0] if below[0] < 0.5 else above[0] - above[1])

    def _call(self, old: str, new: str, argument: Any) -> Floats:
        return in_batches(getattr(self.given, old if hasattr(self.given, old) else new), argument)

    def _density(self, points: Floats) -> Floats:
        return self._call("pdf", "pdf", points) / self.mass

    def _beyond(self, top: bool, points: Floats) -> Floats:
        """Find the probability above each point, or below it, in units of this part's mass."""
        return self._call(*(("sf", "ccdf") if top else ("cdf", "cdf")), points) / self.mass

    def _quantiles(self, top: bool, shares: Floats) -> Floats:
        """Find the values that have these shares of the probability below them, or above them."""
        if max(self._below, self._above) > 0.5 and top != (self._below > 0.5):
            top, shares = not top, 1 - shares
        if top:
            values = self._call("isf", "iccdf", self._above + self.mass * shares)
        else:
            values = self._call("ppf", "icdf", self._below + self.mass * shares)
        return np.clip(values, self.lower, self.upper)

    @cached_property
    def _halves(self) -> list[Half]:
        """Integrate the density if that converges to the right mass, and else use the quantiles."""
        first, median, third = self._quantiles(False, np.array([0.25, 0.5, 0.75])).tolist()
        ends = float(self.lower[0]), float(self.upper[0])

        def fallback(top: bool) -> Half:
            outward = 1.0 if top else -1.0
            return by_quantiles(partial(self._quantiles, top), outward, math.isfinite(ends[top]))

        halves = []
        for top, width in ((False, median - first), (True, third - median)):
            beyond = partial(self._beyond, top)
            found = width > 0 and by_density(self._density, beyond, median, width, ends[top])
            halves.append(found or fallback(top))
        # The mass of a part is only as good as SciPy's cdf, which may be a quadrature itself.
        allowed = 10 * tolerances.QUADRATURE if self._whole else tolerances.MISSING_MASS
        missing = abs(1 - sum(half.weights.sum() for half in halves))
        if missing <= allowed + sum(half.noise for half in halves):
            return halves
        return [fallback(False), fallback(True)]

    @cached_property
    def _nodes(self) -> Rule:
        return _joined([(half.nodes, half.weights) for half in self._halves])

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        """Integrate by quadrature, and estimate the error.

        That counts the change from a coarser rule, the tails' ends, and the rounding of nodes.
        """
        (points, weights), halves = self._nodes, self._halves
        last = np.concatenate([half.last for half in halves])
        _check_tail(self._nodes, last, basis, _name(self.given))
        missing = abs(1 - sum(half.weights.sum() for half in halves))
        values, errors = by_rule(self._nodes, basis, tolerances.QUADRATURE + missing)
        coarse = by_rule(_joined([half.coarse for half in halves]), basis)[0]
        table, moved = basis(points), basis(points * (1 + tolerances.ROUNDING))
        errors += weights @ np.abs(moved - table) + weights[last] @ np.abs(table[last])
        return values, errors + np.abs(values - coarse)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw among the quadrature nodes, since each quantile may take a root search."""
        points, weights = self._nodes
        return points[rng.choice(len(points), count, p=weights)]

    def rule(self, degree: int) -> Rule:
        points, weights = self._nodes
        kept = weights > tolerances.QUADRATURE
        return points[kept], weights[kept]

    def split(self, cuts: list[int | Floats]) -> list[tuple[float, Floats, Floats, Distribution]]:
        (own,) = cuts
        inner = self._quantiles(False, np.arange(1, own) / own) if isinstance(own, int) else own
        parts = [
            Quantiles(self.given, *ends) for ends in edges(self.lower[0], self.upper[0], inner)
        ]
        return [(p.mass / self.mass, p.lower, p.upper, p) for p in parts if p.mass > 0]


def _joined(rules: list[tuple[Floats, Floats]]) -> Rule:
    nodes, weights = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    return nodes[:, None], weights / weights.sum()
