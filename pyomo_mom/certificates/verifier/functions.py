"""The functions that a model may apply, and their images in ball arithmetic (FLINT's Arb).

A comparison of balls is true only if it is certain, and a ball that is not finite proves nothing.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from flint import arb, ctx, fmpq

from pyomo_mom.certificates.verifier.document import Application, End, Range
from pyomo_mom.certificates.verifier.intervals import EMPTY, Box, Enclosure, is_empty, meet
from pyomo_mom.certificates.verifier.limits import require_bits
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO

PRECISION = 128
"""Bits in the midpoint of a ball."""

TAYLOR_ORDER = 6
"""The highest derivative that is enclosed."""

LARGEST = fmpq(2) ** 1100
"""An end of an image is rounded outward if its size is past this, or below its reciprocal."""

INF = math.inf
LINE: Range = None, None
POSITIVE: Range = ZERO, None
UNIT: Range = -ONE, ONE


@dataclass(frozen=True)
class Smooth:
    """A function that is analytic inside its domain.

    Unless it has a `period`, it has no point of inflection outside [-1, 1].

    Attributes:
        value: f, on a ball.
        slope: f', on a power series.
        domain: The closure of the interval on which f is defined.
        limits: Of f at the ends of the domain. At an infinite limit f is not defined.
        turns: The argument and the value of each local extremum, and of each side of a pole.
        period: With which the turns repeat.
    """

    value: Callable[[arb], arb]
    slope: Callable[[Any], Any]
    domain: Range = LINE
    limits: tuple[Any, Any] = (-INF, INF)
    turns: tuple[tuple[arb, Any], ...] = ()
    period: arb | None = None


@contextmanager
def precision() -> Iterator[None]:
    """Set FLINT's precision and its longest power series, which are global."""
    before = ctx.prec, ctx.cap
    ctx.prec, ctx.cap = PRECISION, TAYLOR_ORDER + 1
    try:
        yield
    finally:
        ctx.prec, ctx.cap = before


def _table() -> dict[str, Smooth]:
    pi, ten, least = arb.pi(), arb(10).log(), arb(-1).exp()
    right = pi / 2

    def wave(peak: arb) -> dict[str, Any]:
        return {"limits": (-1, 1), "turns": ((peak, 1), (peak + pi, -1)), "period": 2 * pi}

    return {
        "exp": Smooth(arb.exp, lambda u: u.exp(), LINE, (0, INF)),
        "log": Smooth(arb.log, lambda u: u.inv(), POSITIVE),
        "log10": Smooth(lambda u: u.log() / ten, lambda u: (u * ten).inv(), POSITIVE),
        "xlogx": Smooth(
            lambda u: u * u.log(), lambda u: u.log() + 1, POSITIVE, (0, INF), ((least, -least),)
        ),
        "sin": Smooth(arb.sin, lambda u: u.cos(), **wave(right)),
        "cos": Smooth(arb.cos, lambda u: -u.sin(), **wave(arb(0))),
        "tan": Smooth(
            arb.tan, lambda u: u.tan() * u.tan() + 1, turns=((right, -INF), (right, INF)), period=pi
        ),
        "asin": Smooth(arb.asin, lambda u: (1 - u * u).rsqrt(), UNIT, (-right, right)),
        "acos": Smooth(arb.acos, lambda u: -(1 - u * u).rsqrt(), UNIT, (pi, 0)),
        "atan": Smooth(arb.atan, lambda u: (1 + u * u).inv(), LINE, (-right, right)),
        "sinh": Smooth(arb.sinh, lambda u: (u.exp() + (-u).exp()) / 2),
        "cosh": Smooth(
            arb.cosh, lambda u: (u.exp() - (-u).exp()) / 2, LINE, (INF, INF), ((arb(0), 1),)
        ),
        "tanh": Smooth(
            arb.tanh, lambda u: 4 * ((2 * u).exp() + 2 + (-2 * u).exp()).inv(), LINE, (-1, 1)
        ),
        "asinh": Smooth(arb.asinh, lambda u: (u * u + 1).rsqrt()),
        "acosh": Smooth(arb.acosh, lambda u: (u * u - 1).rsqrt(), (ONE, None), (0, INF)),
        "atanh": Smooth(arb.atanh, lambda u: (1 - u * u).inv(), UNIT),
    }


def _power(exponent: fmpq) -> Smooth:
    p = arb(exponent)
    limits = (0, INF) if exponent > 0 else (INF, 0)
    return Smooth(
        lambda u: (u.log() * p).exp(), lambda u: (u.log() * (p - 1)).exp() * p, POSITIVE, limits
    )


def _exponential(base: fmpq) -> Smooth:
    rate, limits = arb(base).log(), (0, INF) if base > 1 else (INF, 0)
    return Smooth(lambda u: (u * rate).exp(), lambda u: (u * rate).exp() * rate, LINE, limits)


with precision():
    SMOOTH = _table()

FAMILIES: dict[str, tuple[Callable[[fmpq], Smooth], Callable[[fmpq], bool]]] = {
    "power": (_power, lambda exponent: exponent.q != 1),
    "exponential": (_exponential, lambda base: base > 0 and base != 1),
}
"""The functions with a parameter, each with the test of what that may be."""

STEPS: dict[str, tuple[Callable[[fmpq], Any], Range]] = {
    "floor": (fmpq.floor, LINE),
    "ceil": (fmpq.ceil, LINE),
    "nonnegative": (lambda u: int(u >= 0), (ZERO, ONE)),
}
"""The nondecreasing functions with whole values, each with its limits."""


@lru_cache(256)
def smooth(name: str, parameter: End) -> Smooth:
    """Look up a function that is not one of the `STEPS`."""
    with precision():
        return SMOOTH[name] if parameter is None else FAMILIES[name][0](parameter)


def values(f: Smooth, low: End, high: End) -> list[arb]:
    """List balls whose hull holds f on a range within its domain: at its ends, and its turns."""
    found = []
    for end, side in ((low, 0), (high, 1)):
        at_edge = side if end is None else f.domain.index(end) if end in f.domain else None
        found.append(f.value(arb(end)) if at_edge is None else arb(f.limits[at_edge]))
    a, b = arb(-INF if low is None else low), arb(INF if high is None else high)
    for place, value in f.turns:
        if f.period is None:
            outside = place < a or place > b
        else:
            outside = ((a - place) / f.period).lower().ceil() > (b - place) / f.period
            outside = outside and low is not None and high is not None
        found += [] if outside else [arb(value)]
    return found


def image(application: Application, arguments: Range) -> Range:
    """Enclose a function over a range. The result is empty if it is nowhere defined there."""
    require_bits(0)
    if application.function in STEPS:
        step, limits = STEPS[application.function]
        low, high = (
            limit if end is None else fmpq(step(end))
            for end, limit in zip(arguments, limits, strict=True)
        )
        return low, high
    f = smooth(application.function, application.parameter)
    low, high = meet(arguments, f.domain)
    at_edge = low is not None and low == high and low in f.domain
    if is_empty((low, high)) or (at_edge and not arb(f.limits[f.domain.index(low)]).is_finite()):
        return EMPTY
    with precision():
        balls = values(f, low, high)
        least, most = _least(balls), _least([-ball for ball in balls])
    return least, None if most is None else -most


def _least(balls: list[arb]) -> End:
    """Find a number of moderate length that no point of the balls is below."""
    ends, largest = [], arb(LARGEST)
    for ball in balls:
        end = ball.lower()
        if not end > -largest:
            return None
        if abs(end) * largest < 1:
            ends.append(ZERO if end >= 0 else -1 / LARGEST)
        else:
            ends.append(LARGEST if end > largest else end.fmpq())
    return min(ends)


def is_in_force(application: Application, box: Box) -> bool:
    """Test whether intervals show that the polynomial `unless_zero`, if any, has no zero."""
    guard = application.unless_zero
    return guard is None or is_empty(meet(Enclosure(guard, box).whole, (ZERO, ZERO)))


class GraphEnclosure:
    """The range of f(u) - w on a box. It is empty if f is nowhere defined there."""

    def __init__(self, application: Application, box: Box) -> None:
        self.application, self._box = application, box
        self.argument = Enclosure(application.argument, box)
        self._in_force = is_in_force(application, box)

    @property
    def whole(self) -> Range:
        return self._difference(self.argument.whole, self._box(self.application.result))

    def given(self, symbol: int, part: Range) -> Range:
        """Enclose the difference with one symbol restricted to `part`."""
        w = self.application.result
        results = part if symbol == w else self._box(w)
        return self._difference(self.argument.given(symbol, part), results)

    def _difference(self, arguments: Range, results: Range) -> Range:
        if not self._in_force:
            return LINE
        if is_empty(found := image(self.application, arguments)):
            return EMPTY
        (a, b), (c, d) = found, results
        return None if a is None or d is None else a - d, None if b is None or c is None else b - c
