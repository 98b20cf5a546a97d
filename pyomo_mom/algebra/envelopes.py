"""Polynomials that lie under and over a function on a range, by Hermite interpolation.

Let p interpolate f at N nodes zⱼ, and let ω = Π(t - zⱼ). Then f - p = ω·f⁽ᴺ⁾(ξ)/N! for some ξ in
the range. If each inner node is double, ω keeps its sign. With m ≤ f⁽ᴺ⁾/N! ≤ M, f lies between
p + m·ω and p + M·ω, and both touch it at the nodes. For N = 2 these are tangents and secants with
curvature added. All is in the variable t in [-1, 1], where u = centre + radius·t.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints

TANGENTS = (-1.0, -0.5, 0.0, 0.5, 1.0)
GAUSS = 1 / math.sqrt(3)

INNERMOST = 0.9
"""A double node of degree 4 stays this near the centre, so that it is well apart from an end."""

LOPSIDED = 10.0
"""A side whose remainder is this many times the other's is too loose to be worth its row."""

DEGREE = 4


@dataclass(frozen=True, eq=False)
class Envelopes:
    """For the use `owners[k]` of a function, signs[k]·(f - Σⱼ coefficients[k, j]·tʲ) ≥ 0."""

    owners: Ints
    signs: Floats
    coefficients: Floats


def envelopes(
    function: Function,
    centre: Floats,
    radius: Floats,
    ranges: tuple[Floats, Floats],
    touch: Floats,
    degree: Ints,
) -> Envelopes:
    """Find envelopes of each use of a function, with their rounding charged.

    Args:
        centre, radius: Of the map from t to u. A finite range of u is centre ± radius.
        ranges: The ends of u's range. One that is infinite gets only tangents.
        touch: Further values of t at which to touch f, with shape (points, uses).
        degree: The highest degree for each use: 1, 2 or 4.
    """
    count, finite = len(centre), np.isfinite(ranges[1] - ranges[0])
    least, most = ((end - centre) / radius for end in ranges)
    one, touch = np.ones(count), np.clip(touch, least, most)
    points = np.vstack([np.clip(np.outer(TANGENTS, one), least, most), touch])
    inner = np.vstack([0 * one, touch.clip(-INNERMOST, INNERMOST)])
    partner = np.where(inner[1:] > 0, -GAUSS, GAUSS)
    pairs = np.vstack([-GAUSS * one, inner[1:]]), np.vstack([GAUSS * one, partner])
    ends = np.broadcast_to(one, inner.shape)
    families = [
        (np.array([points, points]), 1.0, np.ones(count, bool)),
        (np.array([-one, one])[:, None], -1.0, finite),
        (np.array([pairs[0], pairs[0], pairs[1], pairs[1]]), 1.0, finite & (degree >= DEGREE)),
        (np.array([inner, inner, -ends, ends]), -1.0, finite & (degree >= DEGREE)),
    ]
    found = []
    with np.errstate(all="ignore"):
        remainders = {}
        for n in (2, DEGREE):
            scale = radius**n / math.factorial(n)
            low, high = (end * scale for end in function.derivative_range(*ranges, n))
            straight = (degree < 2) | ~finite
            remainders[n] = (
                np.where(straight, np.where(low >= 0, 0.0, -np.inf), low),
                np.where(straight, np.where(high <= 0, 0.0, np.inf), high),
            )
        for nodes, sign, wanted in families:
            if wanted.any():
                found += _family(
                    function, centre, radius, ranges, nodes, sign, remainders[len(nodes)], wanted
                )
    return Envelopes(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def _family(
    function: Function,
    centre: Floats,
    radius: Floats,
    ranges: tuple[Floats, Floats],
    nodes: Floats,
    sign: float,
    remainders: tuple[Floats, Floats],
    wanted: Bools,
) -> list[tuple[Ints, Floats, Floats]]:
    """Interpolate at `nodes`, of shape (N, sets, uses), whose ω has the given sign."""
    u = np.clip(centre + radius * nodes, *ranges)
    values, slopes = function.value(u), radius * function.derivative(u, 1)
    differences, error = _divided_differences(nodes, values, slopes)
    # The nodes are met only to the rounding of u, which moves the data too.
    shift = tolerances.ROUNDING * (np.abs(centre) / radius + np.abs(nodes))
    moved = np.clip(u + 2 * np.array([-shift, shift]) * radius, *function.domain)
    doubts = np.abs(function.value(moved) - values).max(axis=0)
    slope_doubts = np.abs(radius * function.derivative(moved, 1) - slopes).max(axis=0)
    error += _divided_differences(nodes, doubts, slope_doubts, tolerances.ROUNDING**-1 / 16)[1]
    interpolant, omega = _monomial_form(nodes, differences)
    error += tolerances.UNDERFLOW * np.maximum(radius, 1.0) ** DEGREE
    # Each power of t has its rounding, and the range may reach `shift` past the end nodes.
    shares = 16 * tolerances.ROUNDING + np.arange(DEGREE + 1)[:, None, None] * shift.max(axis=0)
    least, most = tolerances.ENVELOPE_RADII
    fresh = wanted & ~_repeats(nodes) & (least <= radius) & (radius <= most)
    found: list[tuple[Ints, Floats, Floats]] = []
    for side, (own, other) in zip((sign, -sign), (remainders, remainders[::-1]), strict=True):
        coefficients = interpolant + own * omega
        coefficients[0] -= side * (error + (shares * np.abs(coefficients)).sum(axis=0))
        useful = ~((np.abs(own) > LOPSIDED * np.abs(other)) & (own * other >= 0))
        sets, uses = (fresh & useful & np.isfinite(coefficients.sum(axis=0))).nonzero()
        found.append((uses, np.full(len(uses), side), coefficients[:, sets, uses].T))
    return found


def _divided_differences(
    nodes: Floats, values: Floats, slopes: Floats, weight: float = 1.0
) -> tuple[list[Floats], Floats]:
    """Return Newton's coefficients, and bound what rounding of the data changes on [-1, 1].

    Each datum is taken to be off by 16·weight roundings.
    """
    unit = 16 * weight * tolerances.ROUNDING
    column, errors = values, unit * np.abs(values)
    coefficients, total = [column[0]], errors[0]
    for k in range(1, len(nodes)):
        steps = nodes[k:] - nodes[:-k]
        column = np.where(steps == 0, slopes[k:], np.diff(column, axis=0) / steps)
        errors = np.where(
            steps == 0, unit * np.abs(slopes[k:]), (errors[1:] + errors[:-1]) / np.abs(steps)
        )
        coefficients.append(column[0])
        total = total + errors[0] * (1 + np.abs(nodes[:k])).prod(axis=0)
    return coefficients, total


def _monomial_form(nodes: Floats, differences: list[Floats]) -> tuple[Floats, Floats]:
    """Multiply out Newton's form, and ω. The coefficients run along the first axis."""
    omega = np.zeros((DEGREE + 1, *nodes.shape[1:]))
    omega[0], interpolant = 1.0, np.zeros_like(omega)
    for node, difference in zip(nodes, differences, strict=True):
        interpolant += difference * omega
        omega = np.roll(omega, 1, axis=0) - node * omega
    return interpolant, omega


def _repeats(nodes: Floats) -> Bools:
    """Tell which sets of nodes all but equal a later set."""
    same = (np.abs(nodes[:, :, None] - nodes[:, None]) < tolerances.SAME_NODE).all(axis=0)
    return np.asarray((same & np.triu(np.ones(same.shape[:2], bool), 1)[:, :, None]).any(axis=1))
