"""The distributions of scipy.stats. Their moments come from quadrature over the quantiles."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mom.applications.distributions.base import (
    Distribution,
    Independent,
    Rule,
    by_rule,
    edges,
)
from pyomo_mom.applications.distributions.data import Samples
from pyomo_mom.applications.distributions.uniform import dirichlet, normal
from pyomo_mom.applications.series import Basis
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.errors import ModelError

DEPTH = 300.0
"""A tail is followed until e to the minus this of its probability is left."""

BISECTIONS, MOST_PANELS, MOST_VALUES = 30, 2000, 1_000_000


class InfiniteMoment(ModelError):
    """A distribution's tail is too heavy for the degree."""


def as_distribution(given: Any) -> Distribution:
    """Our own, one of scipy.stats, a list of independent ones, or an array of samples."""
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
    """The points `last` end the tails, and must no longer matter."""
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

    def __init__(self, given: Any, values: Floats) -> None:
        super().__init__(values, given.pmf(values))
        low, high = given.support()
        listed, self.name = self.points[:, 0], _name(given)
        margin = max(len(listed) // 10, 1)
        self.last = (listed <= listed[margin - 1]) & (low < values[0])
        self.last |= (listed >= listed[-margin]) & (high > values[-1])
        self.lower, self.upper = np.array([low], float), np.array([high], float)

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        _check_tail((self.points, self.weights), self.last, basis, self.name)
        return by_rule((self.points, self.weights), basis, tolerances.QUADRATURE)


def _lattice(given: Any) -> Distribution:
    listed = getattr(given, "dist", given)
    if hasattr(listed, "xk"):
        return Samples(listed.xk + (given.support()[0] - listed.xk[0]), listed.pk)
    (low, high), middle, reach = given.support(), float(given.median()), 64
    while reach < MOST_VALUES and given.pmf([middle - reach, middle + reach]).max() > math.exp(
        -DEPTH
    ):
        reach *= 2
    return Lattice(given, np.arange(max(low, middle - reach), min(high, middle + reach) + 1))


class Quantiles(Distribution):
    """A continuous distribution on the line, given that it lies between `low` and `high`."""

    def __init__(self, given: Any, low: float = -math.inf, high: float = math.inf) -> None:
        self.given, (start, end) = given, given.support()
        self.lower, self.upper = (
            np.array([max(low, start)], float),
            np.array([min(high, end)], float),
        )
        self._below, self._above = float(given.cdf(low)), float(self._call("sf", "ccdf", high))
        self.mass = 1 - self._below - self._above

    def _call(self, old: str, new: str, argument: Any) -> Floats:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(
                getattr(self.given, old if hasattr(self.given, old) else new)(argument)
            )

    def _quantiles(self, shares: Floats, top: bool) -> Floats:
        """The values with these shares of the probability below them, or above them."""
        if top:
            values = self._call("isf", "iccdf", self._above + self.mass * shares)
        else:
            values = self._call("ppf", "icdf", self._below + self.mass * shares)
        return np.clip(values, self.lower, self.upper)

    def _panels(self, starts: Floats, ends: Floats, top: bool) -> tuple[Floats, Floats]:
        """Gauss's rule on panels of s, where the tail beyond has the probability e⁻ˢ/2."""
        nodes, weights = np.polynomial.legendre.leggauss(16)
        half = (ends - starts)[:, None] / 2
        shares = np.exp(-starts[:, None] - half * (nodes + 1)) / 2
        return self._quantiles(shares, top), half * weights * shares

    def _tail(self, top: bool) -> tuple[Floats, Floats, Bools]:
        """Values and weights, and which lie in the last panel. Panels with a kink are bisected."""
        bounded = np.isfinite(self.upper if top else self.lower)[0]
        marks = np.append(np.arange(0.0, 40.0, 2.0), [] if bounded else np.arange(40.0, DEPTH, 4.0))
        width = float(np.ptp(self._quantiles(np.array([0.25, 0.75]), top)))
        starts, ends, kept = marks[:-1], marks[1:], []
        for turn in range(BISECTIONS):
            middles = (starts + ends) / 2
            x, w = self._panels(starts, ends, top)
            halves = self._panels(starts, middles, top), self._panels(middles, ends, top)
            fine, weights = (np.hstack(pair) for pair in zip(*halves, strict=True))
            with np.errstate(all="ignore"):
                error = np.abs((x * w).sum(axis=1) - (fine * weights).sum(axis=1))
                size = width / 100 + (np.abs(fine) * weights).sum(axis=1)
            rough = error > tolerances.QUADRATURE * size
            rough &= turn + 1 < BISECTIONS and len(starts) < MOST_PANELS
            kept.append((fine[~rough].ravel(), weights[~rough].ravel()))
            starts, ends = (
                np.append(starts[rough], middles[rough]),
                np.append(middles[rough], ends[rough]),
            )
            if not len(starts):
                break
        x, w = (np.concatenate(parts) for parts in zip(*kept, strict=True))
        x, w = x[np.isfinite(x)], w[np.isfinite(x)]
        outward = x if top else -x
        return x, w, (outward >= np.sort(outward)[-32]) & (not bounded)

    @cached_property
    def _rule(self) -> tuple[Rule, Bools]:
        x, w, last = (
            np.concatenate(p) for p in zip(self._tail(False), self._tail(True), strict=True)
        )
        return (x[:, None], w / w.sum()), last

    def expect(self, basis: Basis) -> tuple[Floats, Floats]:
        _check_tail(*self._rule, basis, _name(self.given))
        return by_rule(self._rule[0], basis, tolerances.QUADRATURE)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._quantiles(rng.uniform(size=count), False)[:, None]

    def rule(self, degree: int) -> Rule:
        points, weights = self._rule[0]
        kept = weights > tolerances.QUADRATURE
        return points[kept], weights[kept]

    def split(self, cuts: list[int | Floats]) -> list[tuple[float, Floats, Floats, Distribution]]:
        (own,) = cuts
        inner = self._quantiles(np.arange(1, own) / own, False) if isinstance(own, int) else own
        parts = [Quantiles(self.given, a, b) for a, b in edges(self.lower[0], self.upper[0], inner)]
        return [(p.mass / self.mass, p.lower, p.upper, p) for p in parts if p.mass > 0]
