"""Columns for the parts of nonlinear terms. Equal parts share a column."""

import math
from collections import Counter
from collections.abc import Hashable

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.linear.lifting.atoms import SQUARE, Curves, Products, WholePower
from pyomo_mom.linear.lifting.switches import Switches
from pyomo_mom.linear.lifting.terms import Perspective, Terms

Sides = tuple[bool, bool]
"""Whether a value must be held from below, and whether from above."""

BOTH = (True, True)


class Builder:
    """Adds columns after the problem's own variables.

    `definitions` are polynomials that vanish, and `switched` gives for some columns the binary that
    they vanish with. `nonnegative` and `binary` list what is known of columns.
    """

    def __init__(self, domains: Domains, switches: Switches) -> None:
        self.width = len(domains)
        self.nonnegative = set((domains.lower >= 0).nonzero()[0].tolist())
        binary = domains.integer & (domains.lower >= 0) & (domains.upper <= 1)
        self.binary = set(binary.nonzero()[0].tolist())
        self.switched = switches.vanishing()
        self.definitions: list[Terms] = []
        self._columns: dict[Hashable, int] = {}
        self._products: dict[int, tuple[int, int]] = {}
        self._curves: dict[int, tuple[Function, int, float, float, int, float, float]] = {}
        self._needed: dict[int, Sides] = {}

    def linearized(self, terms: Terms, sides: Sides) -> Terms:
        """Replace each nonlinear monomial of a polynomial by a column."""
        linear: Terms = {}
        for factors, value in terms.items():
            if len(factors) > 1:
                factors = (self._monomial(factors, sides if value > 0 else sides[::-1]),)
            linear[factors] = linear.get(factors, 0.0) + value
        return linear

    def column(self, affine: Terms) -> int:
        """Return a column that equals an affine polynomial."""
        if len(affine) == 1 and () not in affine and 1.0 in affine.values():
            return next(iter(affine))[0]
        return self._new(frozenset(affine.items()), affine)

    def power(self, x: int, exponent: int, sides: Sides) -> int:
        """Return a column for a power of another."""
        if exponent == 1 or x in self.binary:
            return x
        result = self._new((x, WholePower(exponent)), {(x,) * exponent: 1.0})
        if exponent % 2 == 0 or x in self.nonnegative:
            self.nonnegative.add(result)
        self.curve(result, WholePower(exponent), x, 1.0, 0.0, sides)
        return result

    def curve(
        self, result: int, function: Function, x: int, slope: float, offset: float, sides: Sides
    ) -> None:
        """Record that a column is a function of slope·x + offset."""
        self._curves[result] = function, x, slope, offset, -1, -math.inf, math.inf
        self._need(result, sides)

    def perspective(self, atom: Perspective, result: int | None = None) -> int:
        """Return a column for a perspective, which is held only on its convex side."""
        x, scale = self.column(atom.numerator), self.column(atom.scale)
        result = self._new((x, scale, atom.function), None) if result is None else result
        self._curves[result] = atom.function, x, 1.0, 0.0, scale, *atom.ends
        self._need(result, (atom.sign > 0, atom.sign < 0))
        if atom.function == SQUARE:
            self.nonnegative.add(result)
        return result

    def atoms(self) -> tuple[Products, Curves]:
        """Pack the products and the curves into arrays."""
        pairs = np.array(list(self._products.values()), np.int64).reshape(-1, 2)
        results = np.array(list(self._products), np.int64)
        products = Products(results, pairs[:, 0], pairs[:, 1], self._sides(list(self._products)))
        functions = tuple(dict.fromkeys(curve[0] for curve in self._curves.values()))
        rows = [(functions.index(function), *rest) for function, *rest in self._curves.values()]
        data = np.array(rows, float).reshape(-1, 7)
        kinds, arguments, scales = data[:, [0, 1, 4]].astype(np.int64).T
        results = np.array(list(self._curves), np.int64)
        rest = data[:, 2], data[:, 3], scales, data[:, 5:], self._sides(list(self._curves))
        return products, Curves(results, arguments, kinds, *rest, functions)

    def _monomial(self, factors: tuple[int, ...], sides: Sides) -> int:
        """Multiply the powers, and then the binaries. b·xᵏ is (b·x)ᵏ, which b switches off."""
        powers = Counter(i for i in factors if i not in self.binary)
        binaries = sorted(self.binary.intersection(factors))
        inner = sides if self.nonnegative.issuperset(factors) else BOTH
        if len(powers) == 1 and binaries:
            (x, exponent), switch = powers.popitem(), self._chain(binaries, inner, inner)
            base = self._product(switch, x, sides if exponent == 1 else inner)
            return self.power(base, exponent, sides)
        own = sides if len(powers) == 1 else inner
        columns = [self.power(x, exponent, own) for x, exponent in powers.items()]
        return self._chain(columns + binaries, inner, sides)

    def _chain(self, columns: list[int], inner: Sides, outer: Sides) -> int:
        result = columns[0]
        for k, column in enumerate(columns[1:], 2):
            result = self._product(column, result, outer if k == len(columns) else inner)
        return result

    def _product(self, a: int, b: int, sides: Sides) -> int:
        if self.switched.get(b) == a:
            return b
        pair = min(a, b), max(a, b)
        result = self._new(pair, {pair: 1.0})
        self._products[result] = pair
        self._need(result, sides)
        for known in (self.binary, self.nonnegative):
            if known.issuperset(pair):
                known.add(result)
        if a in self.binary:
            self.switched[result] = a
        return result

    def _new(self, key: Hashable, definition: Terms | None) -> int:
        if key not in self._columns:
            self._columns[key] = self.width
            if definition is not None:
                self.definitions.append(definition | {(self.width,): -1.0})
            self.width += 1
        return self._columns[key]

    def _need(self, result: int, sides: Sides) -> None:
        below, above = self._needed.get(result, sides)
        self._needed[result] = below or sides[0], above or sides[1]

    def _sides(self, results: list[int]) -> np.ndarray:
        return np.array([self._needed[result] for result in results], bool).reshape(-1, 2)
