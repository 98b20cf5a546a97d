"""Exact interval arithmetic. None is an infinite end."""

from collections.abc import Callable
from itertools import groupby

from flint import fmpq

from pyomo_mom.certificates.verifier.document import Monomial, Poly, Range
from pyomo_mom.certificates.verifier.limits import SHORT_BITS, limited, paced, require_bits
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO

Box = Callable[[int], Range]

EMPTY: Range = ONE, ZERO


def meet(first: Range, second: Range) -> Range:
    (a, b), (c, d) = first, second
    return (
        c if a is None else a if c is None else max(a, c),
        d if b is None else b if d is None else min(b, d),
    )


def is_empty(interval: Range) -> bool:
    low, high = interval
    return low is not None and high is not None and low > high


def power(interval: Range, exponent: int) -> Range:
    if exponent == 1:
        return interval
    a, b = interval
    for end in interval:
        if end is not None and (bits := exponent * end.height_bits()) > SHORT_BITS:
            require_bits(bits)
    low, high = None if a is None else a**exponent, None if b is None else b**exponent
    if exponent % 2 or (a is not None and a >= 0):
        return low, high
    if b is not None and b <= 0:
        return high, low
    return ZERO, None if low is None or high is None else max(low, high)


def product(left: Range, right: Range) -> Range:
    finite, below, above = [], False, False
    for a, a_side in zip(left, (-1, 1), strict=True):
        for b, b_side in zip(right, (-1, 1), strict=True):
            if a is not None and b is not None:
                finite.append(limited(a * b))
                continue
            sign = (a_side if a is None else a) * (b_side if b is None else b)
            below, above = below or sign < 0, above or sign > 0
            finite += [ZERO] if sign == 0 else []
    return None if below else min(finite), None if above else max(finite)


def term_range(monomial: Monomial, value: fmpq, box: Box) -> Range:
    if not monomial or not value:
        return value, value
    if monomial[0] == monomial[-1]:
        low, high = power(box(monomial[0]), len(monomial))
    else:
        (low, high), *others = (power(box(s), len(list(run))) for s, run in groupby(monomial))
        for other in others:
            low, high = product((low, high), other)
    low, high = None if low is None else value * low, None if high is None else value * high
    return (low, high) if value > 0 else (high, low)


class Enclosure:
    """A polynomial's range on a box, from which the terms of one symbol can be taken out."""

    def __init__(self, polynomial: Poly, box: Box) -> None:
        self.polynomial, self._box = polynomial, box
        self.holding: dict[int, list[Monomial]] = {}
        self._terms = {m: term_range(m, value, box) for m, value in paced(polynomial.items())}
        self._sums, self._infinite = [ZERO, ZERO], [0, 0]
        for monomial, ends in paced(self._terms.items()):
            for symbol in set(monomial):
                self.holding.setdefault(symbol, []).append(monomial)
            for side, end in enumerate(ends):
                if end is None:
                    self._infinite[side] += 1
                else:
                    self._sums[side] = limited(self._sums[side] + end)

    def without(self, monomials: list[Monomial]) -> Range:
        sums, infinite = self._sums.copy(), self._infinite.copy()
        for monomial in paced(monomials):
            for side, end in enumerate(self._terms[monomial]):
                if end is None:
                    infinite[side] -= 1
                else:
                    sums[side] = limited(sums[side] - end)
        return None if infinite[0] else sums[0], None if infinite[1] else sums[1]

    @property
    def whole(self) -> Range:
        return self.without([])

    def given(self, symbol: int, part: Range) -> Range:
        """Enclose the polynomial with one symbol restricted to `part`."""
        monomials = self.holding.get(symbol, [])
        low, high = self.without(monomials)
        for m in paced(monomials):
            a, b = term_range(
                m, self.polynomial[m], lambda s: part if s == symbol else self._box(s)
            )
            low = None if low is None or a is None else limited(low + a)
            high = None if high is None or b is None else limited(high + b)
        return low, high
