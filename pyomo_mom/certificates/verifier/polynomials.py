"""Sparse polynomials over the rationals."""

from collections.abc import Callable

from flint import fmpq

from pyomo_mom.certificates.verifier.document import Model, Monomial, Poly
from pyomo_mom.certificates.verifier.limits import MOST_DEGREE, Budget, PastLimit, limited, paced

ZERO, ONE = fmpq(0), fmpq(1)


def add_to(total: Poly, part: Poly, factor: fmpq = ONE) -> None:
    """Add factor·part to `total` in place. This can leave terms that are zero."""
    for monomial, value in paced(part.items()):
        total[monomial] = limited(total.get(monomial, ZERO) + factor * value)


def tidy(polynomial: Poly) -> Poly:
    return {monomial: value for monomial, value in polynomial.items() if value}


def shifted(polynomial: Poly, constant: fmpq, factor: fmpq = ONE) -> Poly:
    """Compute factor·(polynomial - constant)."""
    total: Poly = {(): -factor * constant}
    add_to(total, polynomial, factor)
    return tidy(total)


def degree(polynomial: Poly) -> int:
    return max(map(len, polynomial), default=0)


def times(left: Poly, right: Poly, budget: Budget) -> Poly:
    budget.spend(len(left) * len(right))
    if degree(left) + degree(right) > MOST_DEGREE:
        raise PastLimit(f"a product is past the limit of degree {MOST_DEGREE}")
    if len(left) > len(right):
        left, right = right, left
    product: Poly = {}
    for first, a in left.items():
        budget.spend()
        for second, b in paced(right.items()):
            monomial = tuple(sorted(first + second)) if first else second
            product[monomial] = limited(product.get(monomial, ZERO) + a * b)
    return tidy(product)


class Expander:
    """Multiplies out the brackets, and replaces each variable by its image."""

    def __init__(self, model: Model, image: Callable[[int], Poly], budget: Budget) -> None:
        self._model, self._image, self._budget = model, image, budget
        self._known: dict[Monomial, Poly] = {(): {(): ONE}}

    def __call__(self, polynomial: Poly) -> Poly:
        n, brackets = len(self._model.variables), self._model.brackets
        needed, waiting = set(), [polynomial]
        while waiting:
            for symbol in {s for monomial in waiting.pop() for s in monomial}:
                if symbol not in needed and (symbol,) not in self._known:
                    needed.add(symbol)
                    waiting += [brackets[symbol - n]] if symbol >= n else []
        for s in sorted(needed):
            self._known[s,] = self._image(s) if s < n else self._sum(brackets[s - n])
        return self._sum(polynomial)

    def _sum(self, polynomial: Poly) -> Poly:
        total: Poly = {}
        known = self._known
        for monomial, value in polynomial.items():
            self._budget.spend(len(total))
            if monomial not in known:
                for k in range(2, len(monomial) + 1):
                    if monomial[:k] not in known:
                        head, last = known[monomial[: k - 1]], known[monomial[k - 1 : k]]
                        known[monomial[:k]] = times(head, last, self._budget)
            add_to(total, known[monomial], value)
        return tidy(total)


def plain_expander(model: Model, budget: Budget) -> Expander:
    return Expander(model, lambda i: {(i,): ONE}, budget)


def on_grid(polynomial: Poly, roots: dict[int, list[fmpq]], budget: Budget) -> Poly:
    """Reduce modulo Π(uᵢ - root) for each variable i with roots. Values on the grid are kept."""
    if not roots:
        return tidy(polynomial)
    remainders: dict[int, list[list[fmpq]]] = {}

    def power(i: int, exponent: int) -> Poly:
        if i not in remainders:
            monic = [ONE]
            for root in roots[i]:
                pairs = zip([ZERO, *monic], [*monic, ZERO], strict=True)
                monic = [limited(a - root * b) for a, b in pairs]
            remainders[i] = [[-c for c in monic[:-1]]]
        table = remainders[i]
        while len(table) <= exponent - len(roots[i]):
            *rest, top = table[-1]
            budget.spend()
            pairs = zip([ZERO, *rest], table[0], strict=True)
            table.append([limited(a + top * b) for a, b in pairs])
        return {(i,) * k: c for k, c in enumerate(table[exponent - len(roots[i])]) if c}

    total: Poly = {}
    for monomial, value in paced(polynomial.items()):
        high = [i for i in set(monomial) if i in roots and monomial.count(i) >= len(roots[i])]
        term = {tuple(i for i in monomial if i not in high): value}
        for i in high:
            term = times(term, power(i, monomial.count(i)), budget)
        add_to(total, term)
    return tidy(total)
