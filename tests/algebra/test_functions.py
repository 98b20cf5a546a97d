"""Every function's derivatives, ranges, preimages and envelopes, against ball arithmetic."""

import math
import os

import numpy as np
import pytest
from balls import EVERY, SMOOTH, derivatives, precisely, random_points, random_ranges
from flint import arb

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.envelopes import envelopes
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation.function_envelopes import envelope_cuts

RANGES = int(os.environ.get("MOM_TEST_RANGES", 40))  # Raise it to search harder.
TINY, HUGE = tolerances.UNDERFLOW, 1e300  # Past these, floats have no relative accuracy.


@pytest.fixture(autouse=True)
def quietly_and_precisely():
    with np.errstate(all="ignore"), precisely():
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(14)


def within(ball, low, high):
    """Tell whether a ball may lie in a range, whose ends may have underflowed or overflowed."""
    assert not math.isnan(low) and not math.isnan(high)
    return not (ball < arb(min(low, HUGE)) - TINY or ball > arb(max(high, -HUGE)) + TINY)


def graph(function, lower, upper, rng, count=1, points=6):
    """Yield points u of a range at which f has so many derivatives, with those."""
    for u in random_points(lower, upper, rng, points):
        if balls := derivatives(function, u, count):
            yield u, balls


@pytest.mark.parametrize("function", SMOOTH, ids=repr)
def test_derivatives_are_those_of_the_taylor_series(function, rng):
    points = [*graph(function, *np.clip([-9, 9], *function.domain), rng, 5, 40)]
    assert len(points) > 20
    for u, balls in points:
        for k in (0, 1, 2, 4):
            value = function.derivative(np.array([u]), k)[0]
            assert value == pytest.approx(float(balls[k]), rel=1e-11, abs=TINY), (u, k)


@pytest.mark.parametrize("function", EVERY, ids=repr)
def test_the_image_holds_every_value_and_the_preimage_every_argument(function, rng):
    lower, upper = random_ranges(function, rng, RANGES)
    for a, b, low, high in zip(lower, upper, *function.image(lower, upper), strict=True):
        for u, (ball,) in graph(function, a, b, rng):
            assert within(ball, low, high), (a, b, u)
            if abs(ball) < HUGE:
                value = float(ball)
                c = value if ball >= value else math.nextafter(value, -math.inf)
                d = value if ball <= value else math.nextafter(value, math.inf)
                more = rng.choice([0, 1, 3, math.inf]) * (1 if function.whole else rng.random())
                sides = np.array([[c, c - more, c], [d, d, d + more]]).clip(*function.range)
                least, most = function.preimage(*sides, np.full(3, a), np.full(3, b))
                assert not ((u < least - TINY) | (u > most + TINY)).any(), (a, b, u, sides)


@pytest.mark.parametrize("function", SMOOTH, ids=repr)
def test_the_ranges_of_derivatives_hold_every_derivative(function, rng):
    lower, upper = random_ranges(function, rng, RANGES)
    ranges = {k: function.derivative_range(lower, upper, k) for k in (2, 4)}
    for i, (a, b) in enumerate(zip(lower, upper, strict=True)):
        for u, balls in graph(function, a, b, rng, 5):
            for k, (low, high) in ranges.items():
                assert within(balls[k], low[i], high[i]), (a, b, u, k)


def touching(centre, radius, touch):
    """List the arguments near which an envelope is tight, and so most easily wrong."""
    nodes = np.array([*touch, 0, -0.5, 0.5, 3**-0.5, -(3**-0.5)])
    return (centre + radius * np.concatenate([nodes, nodes[:2] + 1e-7])).tolist()


@pytest.mark.parametrize("function", SMOOTH, ids=repr)
def test_envelopes_lie_on_their_side(function, rng):
    lower, upper = random_ranges(function, rng, RANGES)
    finite = np.isfinite(upper - lower)
    centre = np.where(finite, (lower + upper) / 2, np.clip(0.0, lower, upper))
    radius = np.where(finite, (upper - lower) / 2, 10 ** rng.uniform(-2, 2, len(lower)))
    live = radius > tolerances.THIN * np.abs(centre)
    lower, upper, centre, radius = (part[live] for part in (lower, upper, centre, radius))
    touch, degrees = rng.uniform(-1.2, 1.2, (2, live.sum())), rng.choice([1, 2, 4, 4], live.sum())
    found = envelopes(function, centre, radius, (lower, upper), touch, degrees)
    assert len(found.owners) > live.sum() / 2
    for i, (a, b) in enumerate(zip(lower, upper, strict=True)):
        own = found.owners == i
        signs, table = found.signs[own].tolist(), found.coefficients[own]
        assert not table[:, degrees[i] + 1 :].any()
        for u in random_points(a, b, rng, 4) + touching(centre[i], radius[i], touch[:, i]):
            if a <= u <= b and (balls := derivatives(function, u)):
                t = (arb(u) - centre[i]) / radius[i]
                for sign, row in zip(signs, table.tolist(), strict=True):
                    value = row[0] + t * (row[1] + t * (row[2] + t * (row[3] + t * row[4])))
                    assert not sign * (balls[0] - value) < -TINY, (a, b, u, sign, row)


@pytest.mark.parametrize("function", SMOOTH, ids=repr)
def test_cuts_and_tightened_bounds_keep_the_graph(function, rng):
    """Here w = f(slope·x + offset), and the cuts are in the scaled variables of a relaxation."""
    checked = 0
    for a, b in zip(*random_ranges(function, rng, RANGES // 3), strict=True):
        slope, offset = rng.choice([1, -1, 0.1, -3e4, 7e-9]), rng.choice([0, 0, 1, -0.3, 1e6 + 0.1])
        ends = np.sort((np.array([a, b]) - offset) / slope)
        if not ends[0] < ends[1] or (np.abs(ends[np.isfinite(ends)]) > 1e30).any():
            continue
        argument = Polynomials.affine(np.array([offset]), np.array([slope]))
        constraints = FunctionConstraints([function], argument, np.array([1]))
        lower, upper = np.array([ends[0], -np.inf]), np.array([ends[1], np.inf])
        possible, cuts = constraints.tighten(lower, upper), None
        xs = random_points(*ends, rng, 8)
        if possible:
            domains, nothing = Domains.box(lower, upper), np.zeros(0)
            objective, rows = Polynomials.of([{(1,): 1.0}]), Polynomials.constants(nothing)
            problem = Problem(objective, rows, nothing, nothing, domains, functions=constraints)
            frame, touch = Frame.of(domains), np.array([xs[len(xs) // 2], 0.0])
            scaled = scale(problem, domains, frame, (touch,))
            cuts = envelope_cuts(scaled, constraints, rng.choice([1, 2, 4, 4], 1))
        for x in xs:
            balls = derivatives(function, arb(x) * slope + offset)
            if not balls or not abs(balls[0]) < 1e30 or abs(x) > 1e30:
                continue
            case = (*ends, slope, offset, x)
            assert possible and lower[0] - TINY <= x <= upper[0] + TINY, case
            assert within(balls[0], lower[1], upper[1]), case
            pairs = zip((arb(x), balls[0]), frame.centre, frame.radius, strict=True)
            point = [(v - centre) / (radius or 1) for v, centre, radius in pairs] + [arb(1)]
            totals = [arb(0)] * len(cuts)
            for k, factors, value in zip(
                cuts.owners, cuts.monomials, cuts.coefficients, strict=True
            ):
                totals[k] += math.prod((point[i] for i in factors), start=arb(value))
            assert not any(total < -1e-100 for total in totals), case
            checked += len(totals)
    assert checked > 10
