"""Linear estimators of products and curves on a box: McCormick's rows, tangents and secants."""

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints
from pyomo_mom.linear.lifting.atoms import SIGNS, Curves, Products
from pyomo_mom.linear.lifting.switches import Switches
from pyomo_mom.linear.solving.program import Rows

VANISHING_SCALE = 1e-3
"""A perspective's scale that can fall to this share is an indicator. It matters only when on."""

Lines = tuple[Floats, Floats]
"""Slopes a and intercepts c, with sign·g(x) ≥ a·x + c."""


def mccormick(products: Products, box: Domains) -> Rows:
    """Multiply the bounds of the two factors: sign·(x - X)(y - Y) ≥ 0 at a corner (X, Y)."""
    which, sides = (part.repeat(2) for part in products.needed.nonzero())
    x, y, signs = products.left[which], products.right[which], SIGNS[sides]
    rows, ends = np.arange(len(which)), np.array([box.lower, box.upper])
    at_x, at_y = ends[rows % 2, x], ends[(rows + sides) % 2, y]
    entries = [(rows, products.results[which], signs), (rows, x, -signs * at_y)]
    return Rows.of([*entries, (rows, y, -signs * at_x)], -signs * at_x * at_y)


def tangents(
    curves: Curves, signs: Floats, lower: Floats, upper: Floats, at: Floats, whole: Bools
) -> Lines:
    """Find tangents. Where the curvature is only at least m < 0, add the secant of m(x - at)²/2.

    On a convex curve with a `whole` argument, take the chord between two adjacent integers.
    """
    bend = np.minimum(curves.derivative_range(lower, upper, 2, signs)[0], 0.0) / 2
    chord = whole & (bend == 0) & (upper > lower) & (upper - lower < tolerances.LINEAR_REACH)
    at = np.where(chord, np.minimum(np.floor(at), upper - 1), at)
    values = signs * curves.derivative(at, 0)
    after = signs * curves.derivative(at + chord, 0)
    slopes = np.where(chord, after - values, signs * curves.derivative(at, 1))
    doubt = _rounding(curves, at, values, slopes)
    doubt *= np.where(chord, 1 + upper - lower, 1.0)
    intercepts = values - slopes * at - doubt
    bent = bend < 0
    slopes[bent] += (bend * (lower + upper - 2 * at))[bent]
    intercepts[bent] += (bend * (at**2 * (1 + tolerances.LINEAR_ROUNDING) - lower * upper))[bent]
    return slopes, intercepts


def secants(curves: Curves, signs: Floats, lower: Floats, upper: Floats, whole: Bools) -> Lines:
    """Find secants, lowered by M·width²/8 where the curvature is up to M > 0.

    Where that is not finite, or lies below the curve's least value throughout, take that value.
    """
    width, bend = upper - lower, curves.derivative_range(lower, upper, 2, signs)[1]
    first, last = (signs * curves.derivative(end, 0) for end in (lower, upper))
    slopes = np.where(width > 0, (last - first) / width, 0.0)
    sag = np.where((bend <= 0) | (width <= 1.0 * whole), 0.0, bend * width**2 / 8)
    doubt = _rounding(curves, lower, first, slopes) + _rounding(curves, upper, last, slopes)
    intercepts = first - slopes * lower - sag - doubt
    least = curves.derivative_range(lower, upper, 0, signs)[0]
    useful = np.isfinite(intercepts) & ((np.maximum(first, last) - sag >= least) | (sag == 0))
    return np.where(useful, slopes, 0.0), np.where(useful, intercepts, least)


def line_rows(curves: Curves, signs: Floats, lines: Lines, switches: Switches) -> Rows:
    """Write sign·w ≥ a·x + c, where c is times the scale of a perspective.

    Where an indicator fixes x, the line's slack at that value is added while the indicator is off.
    That is Frangioni and Gentile's perspective cut.
    """
    (slopes, intercepts), rows, x = lines, np.arange(len(curves)), curves.arguments
    plain, resting, off = curves.scales < 0, switches.values[x], switches.off[x]
    values = signs * curves.derivative(resting, 0)
    slack = values - slopes * resting - intercepts - _rounding(curves, resting, values, slopes)
    slack = np.where(plain & (switches.binaries[x] >= 0) & np.isfinite(slack), slack, 0.0).clip(0)
    entries = [
        (rows, curves.results, signs),
        (rows, x, -slopes),
        (rows, curves.scales, -intercepts),
        (rows, switches.binaries[x], slack * (1 - 2 * off)),
    ]
    return Rows.of(entries, np.where(plain, intercepts + slack * (1 - off), 0.0))


def convex_sides(curves: Curves, box: Domains) -> Bools:
    """Tell for each curve whether it is convex on the box, and whether it is concave."""
    least, most = curves.derivative_range(*curves.ranges(box.lower, box.upper), 2, SIGNS[:1])
    return np.array([least >= 0, most <= 0]).T | ((curves.scales >= 0)[:, None] & curves.needed)


def first_points(curves: Curves, box: Domains, count: int) -> tuple[Ints, Floats]:
    """Spread points over each curve's range: evenly, and geometrically if that spans decades."""
    lower, upper = curves.ranges(box.lower, box.upper)
    scaled, least, most = curves.scales >= 0, box.lower[curves.scales], box.upper[curves.scales]
    least = np.where(least > VANISHING_SCALE * most, least, most)
    ends = np.array([box.lower, box.upper])[:, curves.arguments]
    ends = np.sort([*(ends / least), *(ends / most)], axis=0)[[0, -1]]
    lower, upper = np.where(scaled & np.isfinite(ends), ends.clip(lower, upper), [lower, upper])
    centre = np.clip(0.0, lower, upper)
    reach = np.maximum(np.abs(centre), 1.0) * tolerances.LINEAR_REACH
    lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
    steps = np.linspace(0.0, 1.0, count)[:, None]
    unit = np.where(centre == 0, np.minimum(upper - lower, 1.0), np.abs(centre))
    low, high = np.arcsinh(lower / unit), np.arcsinh(upper / unit)
    spread = unit * np.sinh(low + (high - low) * steps)
    points = np.vstack(
        [lower + (upper - lower) * steps, spread[1:-1] + np.where(high - low > 3, 0, np.nan)]
    )
    kept = np.isfinite(points)
    return kept.nonzero()[1], points[kept]


def _rounding(curves: Curves, x: Floats, values: Floats, slopes: Floats) -> Floats:
    """Bound the error of g(x) - slope·x, with that of g's argument."""
    size = np.abs(values) + np.abs(slopes) * (np.abs(x) + np.abs(curves.offsets / curves.slopes))
    return tolerances.LINEAR_ROUNDING * size
