"""Feasibility-based bound tightening (FBBT) that records a step for each inference.

Floating point proposes each new bound, and the verifier's interval arithmetic confirms it.
"""

import math
from collections import deque

import numpy as np
from flint import fmpq

from pyomo_mom.base import tolerances
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.builder.functions import needed_by, rounded
from pyomo_mom.certificates.verifier.document import Conflict, End, Narrowing, Range, Source
from pyomo_mom.certificates.verifier.functions import GraphEnclosure, image
from pyomo_mom.certificates.verifier.intervals import (
    Enclosure,
    is_empty,
    meet,
    power,
    product,
    term_range,
)
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO
from pyomo_mom.certificates.verifier.regions import Region, sides_of

VISITS = 12
"""How often one source is looked at in one call."""


def narrow(
    region: Region, budget: Budget, by_goal: bool, rows: list[int] | None = None
) -> tuple[list[Narrowing], Conflict | None]:
    """Tighten the region's ranges in place. Return the steps, and a conflict if one is found.

    With `by_goal`, points that meet the goal are cut away too. With `rows`, no others are used.
    """
    if any(map(is_empty, region.ranges)):
        return [], Conflict(None)
    sources: list[Source] = [
        ("row", k) for k in (range(len(region.rows)) if rows is None else rows)
    ]
    brackets = _brackets(region, [*sources, ("goal",)])
    sources = brackets + sources + [("goal",)] * (by_goal and region.goal.bound is not None)
    symbols = {source: _symbols(region, source) for source in sources}
    if region.model.functions:
        symbols = _functions(region, _symbols(region, ("goal",)).union(*symbols.values())) | symbols
        sources = list(symbols)
    watching: dict[int, list[Source]] = {}
    for source, own in symbols.items():
        for s in own:
            watching.setdefault(s, []).append(source)
    queue, queued, visits = deque(sources), set(sources), dict.fromkeys(sources, 0)
    steps: list[Narrowing] = []
    while queue:
        budget.spend()
        queued.remove(source := queue.popleft())
        visits[source] += 1
        enclosure = region.enclose(source)
        if region.fails(source, enclosure.whole):
            return steps, Conflict(source)
        ranges = [(s, *_new_ends(region, source, enclosure, s)) for s in sorted(symbols[source])]
        if ranges := [(s, a, b) for s, a, b in ranges if a is not None or b is not None]:
            steps.append(Narrowing(source, ranges))
        for s, low, high in ranges:
            region.cut(s, low, high)
            if is_empty(region.ranges[s]):
                return steps, Conflict(None)
            due = [w for w in watching[s] if w not in queued and visits[w] < VISITS]
            queue.extend(due)
            queued.update(due)
    return steps, None


def _symbols(region: Region, source: Source) -> set[int]:
    return {s for monomial in region.row(source).body for s in monomial}


def _functions(region: Region, symbols: set[int]) -> dict[Source, set[int]]:
    """Map each function that bears on the symbols to those of its own that are worth tightening.

    One whose result nothing uses still confines its argument to its domain.
    """
    functions, needed = region.model.functions, set(needed_by(region.model, symbols))
    symbols = symbols.union(*(functions[k].inputs for k in needed))
    return {
        ("function", k): f.inputs | ({f.result} & symbols)
        for k, f in enumerate(functions)
        if k in needed or f.inputs <= symbols
    }


def _brackets(region: Region, sources: list[Source]) -> list[Source]:
    """List the brackets that occur in the sources, the innermost first."""
    found: set[Source] = set()
    while sources:
        symbols = {s for source in sources for m in region.row(source).body for s in m}
        sources = list({("bracket", s - region.n) for s in symbols if s >= region.n} - found)
        found.update(sources)
    return sorted(found)


def _new_ends(
    region: Region, source: Source, enclosure: Enclosure | GraphEnclosure, s: int
) -> Range:
    """Find new bounds of s. One that gains too little or fails the exact check is None."""
    old = region.ranges[s]
    low, high = nearest(old[0], -math.inf), nearest(old[1], math.inf)
    if low == high:
        return None, None
    if isinstance(enclosure, GraphEnclosure):
        a, b = _on_graph(region, enclosure, s)
    else:
        a, b = _solved(region, source, enclosure, s)
    gain = tolerances.PROPAGATION_GAIN * (high - low if high - low < math.inf else 0.0)
    ends: list[End] = [None, None]
    for side, sign, new, before in ((0, -1, a, low), (1, 1, b, high)):
        least = gain or tolerances.PROPAGATION_GAIN * (1 + abs(new))
        if new == 0 and sign * before > 0:  # A sign is worth having exactly, as of a denominator.
            beyond: Range = (ZERO, None) if side else (None, ZERO)
            if region.excludes(source, enclosure, s, beyond):
                ends[side] = ZERO
                continue
        if abs(new) < tolerances.LARGEST_BOUND and sign * (before - new) > least:
            value = _outward(new, sign, min(high, b) - max(low, a))
            if s < region.n and region.model.variables[s].integer:
                value = fmpq(value.floor() if side else value.ceil())
            beyond = (value, None) if side else (None, value)
            inward = sign * (before - nearest(value)) > 0
            if inward and region.excludes(source, enclosure, s, beyond):
                ends[side] = value
    return ends[0], ends[1]


def _outward(end: float, sign: int, width: float) -> fmpq:
    """Round a bound outward to a short number, since the source must fail strictly past it."""
    size = max(abs(end), width if 0 < width < math.inf else 1.0, 1 / tolerances.LARGEST_BOUND)
    unit = 2.0 ** (math.frexp(size)[1] - tolerances.STEP_BITS)
    return rational(sign * (math.ceil(sign * end / unit) + 1) * unit)


def _on_graph(region: Region, enclosure: GraphEnclosure, s: int) -> tuple[float, float]:
    """Find the range of a function's result by its image, or of its argument by its preimage."""
    application, arguments = enclosure.application, enclosure.argument.whole
    if s == application.result:
        return _floats(image(application, arguments))
    if not (slope := nearest(application.argument.get((s,), ZERO))):
        return -math.inf, math.inf
    function = rounded(application)
    own = np.clip(_floats(arguments), *function.domain)[:, None]
    results = np.array(_floats(region.ranges[application.result]))[:, None]
    least, most = function.preimage(results[0], results[1], own[0], own[1])
    below, above = _floats(enclosure.argument.without([(s,)]))
    low, high = np.fmax(least, own[0]).item() - above, np.fmin(most, own[1]).item() - below
    return (low / slope, high / slope) if slope > 0 else (high / slope, low / slope)


def _floats(interval: Range) -> tuple[float, float]:
    return nearest(interval[0], -math.inf), nearest(interval[1], math.inf)


def _solved(region: Region, source: Source, enclosure: Enclosure, s: int) -> tuple[float, float]:
    """Solve each term that holds s for the range of s, given the ranges of all else."""
    lower, upper = (ZERO, ZERO) if source[0] == "bracket" else sides_of(region.row(source))
    if source[0] == "goal" and region.goal.step and upper is not None:
        upper = region.goal.rounded(upper) - region.goal.step
    own = region.ranges[s]
    a, b = -math.inf, math.inf
    for monomial in enclosure.holding[s]:
        below, above = enclosure.without([monomial])
        allowed = (
            None if lower is None or above is None else lower - above,
            None if upper is None or below is None else upper - below,
        )
        if allowed[0] is None and allowed[1] is None:
            continue
        others = tuple(t for t in monomial if t != s)
        c, d = term_range(others, enclosure.polynomial[monomial], region.ranges.__getitem__)
        exponent = monomial.count(s)
        x, y = _roots(*_floats(_quotient(allowed, (c, d), power(own, exponent))), exponent, own)
        a, b = max(a, x), min(b, y)
    return a, b


def _quotient(products: Range, factors: Range, within: Range) -> Range:
    """Enclose the x `within` a range for which x times some factor is among the products.

    If a factor can be zero and no product can, each sign of the factors gives a half-line.
    """
    c, d = factors
    if is_empty(meet(factors, (ZERO, ZERO))):
        return product(products, (_reciprocal(d), _reciprocal(c)))
    if not is_empty(meet(products, (ZERO, ZERO))):
        return None, None
    inverses: list[Range] = [(None, _reciprocal(c))] if c != 0 else []
    inverses += [(_reciprocal(d), None)] if d != 0 else []
    rays = [product(products, inverse) for inverse in inverses]
    rays = [ray for ray in rays if not is_empty(meet(ray, within))]
    return rays[0] if len(rays) == 1 else (None, None)


def _reciprocal(end: End) -> fmpq:
    return ZERO if end is None else ONE / end


def _roots(low: float, high: float, exponent: int, own: Range) -> tuple[float, float]:
    """Find the hull of the x in `own` whose power is within [low, high]."""
    if exponent % 2:
        low, high = (math.copysign(abs(end) ** (1 / exponent), end) for end in (low, high))
        return low, high
    inner, outer = (max(end, 0.0) ** (1 / exponent) for end in (low, high))
    return (
        inner if nearest(own[0], -math.inf) > -inner else -outer,
        -inner if nearest(own[1], math.inf) < inner else outer,
    )
