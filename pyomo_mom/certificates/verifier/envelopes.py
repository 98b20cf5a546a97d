"""The check that a polynomial lies under or over a function: Taylor models on a bisected range."""

from typing import Any

from flint import arb, arb_series, fmpq, fmpq_poly

from pyomo_mom.certificates.verifier.document import Application, End, Envelope
from pyomo_mom.certificates.verifier.functions import (
    LARGEST,
    STEPS,
    TAYLOR_ORDER,
    Smooth,
    precision,
    smooth,
    values,
)
from pyomo_mom.certificates.verifier.intervals import is_empty, meet
from pyomo_mom.certificates.verifier.limits import MOST_PIECES, Budget, InvalidProof, PastLimit
from pyomo_mom.certificates.verifier.polynomials import ZERO


def check_envelope(application: Application, envelope: Envelope, budget: Budget) -> None:
    """Raise unless the polynomial is on its side of the function, on all its range."""
    side = "under" if envelope.sign > 0 else "over"
    what = f"the envelope {side} {application.function}"
    if application.function in STEPS:
        raise InvalidProof(f"{application.function} has no envelopes")
    f = smooth(application.function, application.parameter)
    whole = meet((envelope.lower, envelope.upper), f.domain)
    pieces = [] if is_empty(whole) else [whole]
    with precision():
        gap = _Gap(f, envelope)
        for count, (a, b) in enumerate(pieces):
            budget.spend()
            if count >= MOST_PIECES:
                raise PastLimit(f"{what} is past the limit of {MOST_PIECES:,} pieces")
            if not gap.is_nonnegative(a, b):
                middle = _middle(a, b)
                if gap.at(middle) < 0:
                    place = arb(middle).str(8, radius=False)
                    raise InvalidProof(f"{what} is on the wrong side of it at {place}")
                pieces += [(a, middle), (middle, b)]


def _middle(a: End, b: End) -> fmpq:
    """Choose where to bisect. The finite part of a half-line grows geometrically."""
    if a is None:
        return ZERO if b is None else b - min(1 + abs(b), LARGEST)
    return a + min(1 + abs(a), LARGEST) if b is None else (a + b) / 2


class _Gap:
    """g = sign·(f - p), which an envelope claims to be nonnegative."""

    def __init__(self, f: Smooth, envelope: Envelope) -> None:
        self._f, self._sign, self._centre = f, envelope.sign, envelope.centre
        self._coefficients = list(map(arb, envelope.coefficients))
        self._degree = fmpq_poly(list(envelope.coefficients)).degree()

    def at(self, u: fmpq) -> arb:
        return self._sign * (self._f.value(arb(u)) - self._polynomial(arb(u - self._centre)))

    def is_nonnegative(self, a: End, b: End) -> bool:
        """Try to show g ≥ 0 on a piece of the domain, without splitting it."""
        if a is None or b is None:
            return self._by_image(a, b) or self._by_convexity(a, b)
        inside = a not in self._f.domain and b not in self._f.domain
        return (inside and self._by_taylor_model(a, b)) or self._by_image(a, b)

    def _by_image(self, a: End, b: End) -> bool:
        """Compare the ranges of f and of p. This serves where f has no derivative."""
        if self._degree <= 0:
            p = self._polynomial(arb(0))
        elif a is not None and b is not None:
            p = self._polynomial(arb(a - self._centre).union(arb(b - self._centre)))
        elif self._degree == 1 and (end := b if a is None else a) is not None:
            if not self._sign * self._coefficients[1] * (1 if a is None else -1) > 0:
                return False
            p = self._polynomial(arb(end - self._centre))
        else:
            return False
        return all(self._sign * y >= self._sign * p for y in values(self._f, a, b))

    def _by_convexity(self, a: End, b: End) -> bool:
        """Show on a half-line that g is convex, and rises from a nonnegative value at the end."""
        end, outward = (b, -1) if a is None else (a, 1)
        if end is None or outward * end <= 1 or self._degree > 1 or self._f.period is not None:
            return False
        slope, curvature, *_ = self._taylor(arb(end), arb(end - self._centre))
        return bool(self.at(end) >= 0 and outward * slope >= 0 and curvature > 0)

    def _by_taylor_model(self, a: fmpq, b: fmpq) -> bool:
        """Bound g(m + s) below by g(m) + g'(m)·s + q·s² for |s| ≤ h, and minimize that."""
        m, h = (a + b) / 2, arb((b - a) / 2)
        s, point, offset = h.union(-h), arb(m), arb(m - self._centre)
        rest = self._taylor(point + s, offset + s)[-1]
        if not rest.is_finite():
            return False
        slope, *higher, _ = self._taylor(point, offset)
        for coefficient in reversed(higher):
            rest = coefficient + s * rest
        q, slope, value = rest.lower(), abs(slope).upper(), self.at(m)
        if q > 0 and not slope > 2 * q * h:
            return bool(value - slope * slope / (4 * q) >= 0)
        return bool(value - slope * h + q * h * h >= 0)

    def _taylor(self, u: arb, offset: arb) -> list[arb]:
        """Enclose g⁽ᵏ⁾/k! over a ball, for k = 1 to `TAYLOR_ORDER`. `offset` is u - centre."""
        unknown = [arb.nan()] * TAYLOR_ORDER
        try:
            f = self._f.slope(arb_series([u, 1], prec=TAYLOR_ORDER)).integral()
        except (ValueError, ZeroDivisionError):
            return unknown
        g = (f - self._polynomial(arb_series([offset, 1], prec=TAYLOR_ORDER + 1))) * self._sign
        return [g[k + 1] for k in range(TAYLOR_ORDER)] if g.prec > TAYLOR_ORDER else unknown

    def _polynomial(self, offset: Any) -> Any:
        """Evaluate p by Horner's rule, on a ball or a power series."""
        total = offset * 0
        for coefficient in reversed(self._coefficients):
            total = total * offset + coefficient
        return total
