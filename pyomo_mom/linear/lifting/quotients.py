"""Quotients that cancel, and perspectives, which is how hull reformulations are written.

The reader turns t·f(x/t), with t = y + ε, into r = 1/t, v = x·r, w = f(v) and the terms y·w + ε·w.
Relaxing those one by one loses the convexity, and r is as large as 1/ε. Here they are put together.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.linear.lifting.atoms import SQUARE
from pyomo_mom.linear.lifting.terms import Perspective, Terms, as_terms, combined


def with_more_variables(domains: Domains, lower: np.ndarray) -> Domains:
    """Append continuous variables with these lower bounds, and no upper ones."""
    more, choices = (0, len(lower)), domains.choices
    return Domains(
        np.append(domains.lower, lower),
        np.pad(domains.upper, more, constant_values=np.inf),
        np.pad(domains.integer, more),
        Ragged(np.pad(choices.starts, more, mode="edge"), choices.items),
    )


class Quotients:
    """The `problem` with its quotients simplified. Its new variables are the `perspectives`.

    `replaced` are the variables that served only to write those. The rewriting rounds.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.changed = problem, False
        self.perspectives: dict[int, Perspective] = {}
        self.replaced: set[int] = set()
        functions, domains = problem.functions, problem.domains
        own = functions.groups.get(Reciprocal(), np.zeros(0, np.int64))
        own = own[functions.affine[0][own] >= 0]
        data = zip(*(part[own].tolist() for part in functions.affine), strict=True)
        self._denominators = dict(zip(functions.results[own].tolist(), data, strict=True))
        if not self._denominators:
            return
        self._positive = domains.lower > 0
        self._terms = [self._cancelled(terms) for terms in as_terms(problem.polynomials)]
        self._candidates = self._find_perspectives()
        signs = np.append(1, 1 * np.isinf(problem.lower) - np.isinf(problem.upper)).tolist()
        pairs = zip(self._terms, signs, strict=True)
        polynomials = Polynomials.of(self._with_perspectives(*pair) for pair in pairs)
        if self.changed:
            self.problem = replace(
                problem,
                objective=polynomials.take(slice(1)),
                rows=polynomials.take(slice(1, None)),
                domains=with_more_variables(domains, np.full(len(self.perspectives), -np.inf)),
                squares=None,
            )

    def _scale(self, r: int) -> Terms:
        y, slope, offset = self._denominators[r]
        return combined((slope, {(y,): 1.0}), (offset, {(): 1.0}))

    def _cancelled(self, terms: Terms) -> Terms:
        """Replace y·r by (1 - offset·r)/slope, wherever r = 1/(slope·y + offset)."""
        parts, waiting = [], list(terms.items())
        while waiting:
            factors, value = waiting.pop()
            pairs = (r for r in factors if r in self._denominators)
            r = next((r for r in pairs if self._denominators[r][0] in factors), None)
            if r is None:
                parts.append((value, {factors: 1.0}))
                continue
            (y, slope, offset), rest, self.changed = self._denominators[r], list(factors), True
            rest.remove(y)
            waiting += [(tuple(rest), -value * offset / slope)] * (offset != 0)
            rest.remove(r)
            waiting.append((tuple(rest), value / slope))
        return combined(*parts, cancellation=tolerances.LINEAR_CANCELLATION)

    def _find_perspectives(self) -> dict[int, tuple[int, Perspective, set[int]]]:
        """Find each w = f(v), convex or concave, where v·t is affine for the t of some r = 1/t.

        Map w to r, the perspective t·w, and the variables that it replaces.
        """
        problem, functions, found = self.problem, self.problem.functions, {}
        definitions: dict[tuple[int, ...], Terms] = {}
        for k in (problem.equalities & (problem.rows.degrees == 2)).nonzero()[0].tolist():
            terms = combined((1.0, self._terms[k + 1]), (-problem.lower[k], {(): 1.0}))
            heads = [f for f in terms if len(f) == 1 and f[0] not in self._denominators]
            if len(heads) == 1:
                slope = terms.pop(heads[0])
                definitions[heads[0]] = combined((-1 / slope, terms))
        low, high = functions.argument_ranges(problem.domains.lower, problem.domains.upper)
        for k, argument in enumerate(as_terms(functions.arguments)):
            inner = combined(*((c, definitions.get(f, {f: 1.0})) for f, c in argument.items()))
            shared = set(self._denominators).intersection(*(f for f in inner if f))
            r, function = min(shared, default=-1), functions.functions[k]
            if r < 0 or not self._positive[r] or function.whole or max(map(len, inner)) != 2:
                continue
            least, most = function.derivative_range(low[k : k + 1], high[k : k + 1], 2)
            if sign := int(least[0] >= 0) - int(most[0] <= 0):
                parts = (
                    (c, {f[1:] if f[0] == r else f[:1]: 1.0} if f else self._scale(r))
                    for f, c in inner.items()
                )
                ends = max(low[k], function.domain[0]), min(high[k], function.domain[1])
                atom = Perspective(function, combined(*parts), self._scale(r), ends, sign)
                w = int(functions.results[k])
                found[w] = r, atom, {w, r, *(f[0] for f in argument if f in definitions)}
        return found

    def _with_perspectives(self, terms: Terms, sign: int) -> Terms:
        """Replace y·w and x²·r by perspectives, in a polynomial that must be small times `sign`."""
        parts = []
        for factors, value in terms.items():
            part = {factors: 1.0}
            for w in factors:
                rest = [i for i in factors if i != w]
                if w in self._candidates and len(factors) == 2:
                    r, atom, replaced = self._candidates[w]
                    y, slope, offset = self._denominators[r]
                    if rest == [y] and sign * value * slope * atom.sign > 0:
                        part = {self._new(atom, replaced): 1 / slope, (w,): -offset / slope}
                squared = len(factors) == 3 and len(rest) == 2 and rest[0] == rest[1]
                if squared and w in self._denominators and self._positive[w] and sign * value > 0:
                    atom = Perspective(SQUARE, {(rest[0],): 1.0}, self._scale(w), (-np.inf, np.inf))
                    part = {self._new(atom, {w}): 1.0}
            parts.append((value, part))
        return combined(*parts, cancellation=tolerances.LINEAR_CANCELLATION)

    def _new(self, atom: Perspective, replaced: set[int]) -> tuple[int]:
        known = {_key(other): column for column, other in self.perspectives.items()}
        column = known.get(_key(atom), self.problem.n + len(self.perspectives))
        self.perspectives[column], self.changed = atom, True
        self.replaced |= replaced
        return (column,)


def _key(atom: Perspective) -> tuple[object, ...]:
    return atom.function, frozenset(atom.numerator.items()), frozenset(atom.scale.items())
