"""The verifier's images and envelopes, against NumPy's values of the same functions."""

import math

import numpy as np
import pytest
from flint import ctx, fmpq

from pyomo_mom.algebra.functions import FUNCTIONS
from pyomo_mom.certificates.builder.exact import end, nearest, rational
from pyomo_mom.certificates.builder.functions import stated
from pyomo_mom.certificates.verifier import functions
from pyomo_mom.certificates.verifier.document import Application, Envelope
from pyomo_mom.certificates.verifier.envelopes import check_envelope
from pyomo_mom.certificates.verifier.intervals import is_empty
from pyomo_mom.certificates.verifier.limits import Budget, InvalidProof, PastLimit

INF = math.inf
CASES = {
    "exp": (np.exp, -8, 5),
    "log": (np.log, 0.01, 40),
    "log10": (np.log10, 0.01, 40),
    "xlogx": (lambda u: u * np.log(u + (u == 0)), 0, 4),
    "sin": (np.sin, -9, 9),
    "cos": (np.cos, -9, 9),
    "tan": (np.tan, 1.65, 4.6),
    "asin": (np.arcsin, -1, 1),
    "acos": (np.arccos, -1, 1),
    "atan": (np.arctan, -6, 6),
    "sinh": (np.sinh, -4, 4),
    "cosh": (np.cosh, -4, 4),
    "tanh": (np.tanh, -5, 5),
    "asinh": (np.arcsinh, -9, 9),
    "acosh": (np.arccosh, 1, 9),
    "atanh": (np.arctanh, -0.99, 0.99),
    "power 13/20": (lambda u: u**0.65, 0, 5),
    "power 463/250": (lambda u: u**1.852, 0, 5),
    "power -7/10": (lambda u: u**-0.7, 0.05, 5),
    "exponential 3": (lambda u: 3.0**u, -3, 3),
    "exponential 1/4": (lambda u: 0.25**u, -3, 3),
}


def applied(case):
    name, *parameter = case.split()
    return Application(name, 1, {(0,): fmpq(1)}, *map(fmpq, parameter))


def image(case, low, high):
    return functions.image(applied(case), (end(low), end(high)))


def check(case, sign, low, high, centre, coefficients, seconds=20):
    numbers = tuple(map(rational, coefficients))
    envelope = Envelope(sign, 0, end(low), end(high), rational(centre), numbers)
    check_envelope(applied(case), envelope, Budget(seconds))


def samples(case):
    """Yield fine grids over the case's whole range and over random parts of it, with f there."""
    f, low, high = CASES[case]
    parts = np.sort(np.random.default_rng(0).uniform(low, high, (4, 2)))
    for a, b in [(low, high), *parts]:
        u = np.linspace(a, b, 20_001)
        yield u, f(u)


def test_the_cases_and_the_format_have_every_function():
    assert {case.split()[0] for case in CASES} == {*functions.SMOOTH, *functions.FAMILIES}
    assert [f.name for f in FUNCTIONS if not f.algebraic and stated(f, {}) is None] == []


@pytest.mark.parametrize("case", CASES)
def test_an_image_is_the_hull_of_the_values(case):
    for u, y in samples(case):
        low, high = map(nearest, image(case, u[0], u[-1]))
        assert y.min() - 1e-6 <= low <= y.min() + 1e-12
        assert y.max() - 1e-12 <= high <= y.max() + 1e-6


@pytest.mark.parametrize(
    ("case", "arguments", "expected"),
    [
        ("exp", (-INF, 0), (0, 1)),
        ("exp", (-1e20, 1e20), (0, INF)),
        ("log", (-5, 1), (-INF, 0)),
        ("xlogx", (-1, INF), (-1 / math.e, INF)),
        ("sin", (1, INF), (-1, 1)),
        ("cos", (1e300, 2e300), (-1, 1)),
        ("tan", (1.5, 1.6), (-INF, INF)),
        ("atan", (-INF, INF), (-math.pi / 2, math.pi / 2)),
        ("acos", (1, 7), (0, 0)),
        ("atanh", (0, 1), (0, INF)),
        ("cosh", (-INF, 1), (1, INF)),
        ("power 1/4", (-1, 0), (0, 0)),
        ("power -1/4", (0, INF), (0, INF)),
        ("exponential 1/4", (0, INF), (0, 1)),
        ("floor", (-0.5, 2), (-1, 2)),
        ("ceil", (-0.5, INF), (0, INF)),
        ("nonnegative", (0, 3), (1, 1)),
        ("nonnegative", (-INF, -1e-300), (0, 0)),
        ("nonnegative", (-INF, 0), (0, 1)),
    ],
)
def test_images_at_poles_jumps_and_infinity(case, arguments, expected):
    low, high = image(case, *arguments)
    assert (nearest(low, -INF), nearest(high, INF)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("case", "low", "high"),
    [
        ("log", -1, 0),
        ("power -1/4", 0, 0),
        ("atanh", 1, 2),
        ("asin", 1.01, 2),
        ("acosh", -INF, 0),
    ],
)
def test_the_image_is_empty_where_a_function_is_not_defined(case, low, high):
    assert is_empty(image(case, low, high))


@pytest.mark.parametrize("case", CASES)
def test_a_polynomial_passes_just_off_the_function_and_fails_just_across(case):
    for (u, y), degree in zip(samples(case), (4, 1, 2, 4, 7), strict=True):
        centre = (u[0] + u[-1]) / 2
        p = np.polynomial.Polynomial.fit(u - centre, y, degree).convert()
        errors = y - p(u - centre)
        room = 1e-4 * np.ptp(errors) + 1e-11
        for sign, touching in ((1, errors.min()), (-1, errors.max())):
            check(case, sign, u[0], u[-1], centre, (p + touching - sign * room).coef)
            with pytest.raises(InvalidProof, match="wrong side"):
                check(case, sign, u[0], u[-1], centre, (p + touching + sign * room).coef)


@pytest.mark.parametrize(
    ("case", "sign", "low", "high", "true", "false"),
    [
        ("exp", 1, -INF, INF, [0.999, 1], [0.999, 1, 1e-9]),
        ("exp", 1, -INF, 0, [0], [0, -1e-9]),
        ("exp", -1, -INF, 0, [1.001], [1.001, 1e-9]),
        ("log", -1, -INF, INF, [-0.999, 1], [100]),
        ("log", 1, 1, INF, [-0.001], [-0.001, 1e-9]),
        ("xlogx", 1, 0, INF, [-1.001, 1], [-1.001, 1.1]),
        ("cosh", 1, -INF, INF, [0.69, -0.8], [0.7, -0.8]),
        ("atan", -1, 0, INF, [0.001, 1], [1.57]),
        ("sin", 1, 0, INF, [-1.001], [-5, 0.01]),
        ("power 3/2", 1, 0, INF, [-0.501, 1.5], [-0.499, 1.5]),
    ],
)
def test_lines_on_unbounded_ranges(case, sign, low, high, true, false):
    check(case, sign, low, high, 0, true)
    with pytest.raises(InvalidProof):
        check(case, sign, low, high, 0, false)


@pytest.mark.parametrize(
    ("case", "sign", "low", "high"),
    [("tan", 1, 1, 2), ("tan", -1, 1, 2), ("log", 1, 0, 1), ("power -1/2", -1, 0, 1)],
)
def test_nothing_passes_a_pole(case, sign, low, high):
    with pytest.raises(InvalidProof):
        check(case, sign, low, high, 0, [-sign * 1e6])


def test_a_check_that_cannot_end_is_stopped():
    with pytest.raises(PastLimit, match="4,000 pieces"):
        check("sin", 1, 0, 1e9, 0, [-1 + 1e-12, -1e-30])
    with pytest.raises(PastLimit, match="time_limit"):
        check("sin", 1, 0, 1e9, 0, [-1 + 1e-12, -1e-30], seconds=1e-4)


def test_the_callers_settings_of_flint_are_neither_used_nor_changed(monkeypatch):
    monkeypatch.setattr(ctx, "cap", 2)
    monkeypatch.setattr(ctx, "prec", 10)
    check("exp", 1, -1, 1, 0, [1 - 1e-12, 1])
    assert (ctx.cap, ctx.prec) == (2, 10)
