"""Values and exact sparse derivatives of nested polynomials and functions, by a tape.

All numbers live in one array of registers, whose last entry is 1. A tape is a list of products,
each of which is added to a register. First derivatives go forward through the brackets and the
functions. The Hessian of a weighted sum is Σ adjoint(v) · ∂²v/∂s∂t · ∇s ∇tᵀ, over each node v and
the symbols s and t that it is made of (Griewank and Walther, "Evaluating Derivatives").
"""

from typing import NamedTuple

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.monomials import PAD, Monomials
from pyomo_mom.algebra.polynomials import MOST_PRODUCTS, Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, spans
from pyomo_mom.base.jit import kernel

STEEP = 1e30
"""Stands in for an infinite value or derivative, on which a local solver would give up."""


class TooDense(Exception):
    """The Hessian through the brackets has too many products."""


class Products(NamedTuple):
    """Instruction k adds `coefficients[k]` times the registers `factors[k]` to `targets[k]`."""

    targets: Ints
    factors: Monomials
    coefficients: Floats

    @staticmethod
    def of(targets: Ints, polynomials: Polynomials) -> "Products":
        """Evaluate polynomial k into the register `targets[k]`."""
        factors = np.ascontiguousarray(polynomials.monomials, np.int32)
        return Products(targets[polynomials.owners], factors, polynomials.coefficients)

    @staticmethod
    def joined(*parts: "Products") -> "Products":
        targets, factors, coefficients = zip(*parts, strict=True)
        return Products(np.concatenate(targets), mono.stack(*factors), np.concatenate(coefficients))

    def times(self, which: Ints, targets: Ints, *registers: Ints) -> "Products":
        """Select instructions, give them other targets, and multiply them by more registers."""
        more = [column for column in registers if (column != PAD).any()]
        factors = np.column_stack([self.factors[which], *more]).astype(np.int32, order="C")
        return Products(targets, factors, self.coefficients[which])


@kernel
def _run(
    targets: Ints, factors: Monomials, coefficients: Floats, registers: Floats, first: int, end: int
) -> None:
    """Clear the registers from `first` to `end`, and carry out the instructions in order."""
    for k in range(first, end):
        registers[k] = 0.0
    for k in range(len(targets)):
        value = coefficients[k]
        for j in range(factors.shape[1]):
            value *= registers[factors[k, j]]
        registers[targets[k]] += value


class Tape:
    """Differentiates the outer polynomials by the `free` variables. The others are constants.

    The nodes are the variables, the brackets and the outer polynomials. The registers hold the
    nodes' values, their adjoints, f' and f'' of each function, the nodes' gradients, and the
    Hessian. `jacobian_places` and `hessian_places`, of the lower triangle, are sorted by row.
    """

    def __init__(self, factored: Factored, free: Bools) -> None:
        n, lifts = factored.n, factored.lifts
        self._n, self._outer = n, n + len(factored.brackets)
        self._nodes = nodes = self._outer + len(factored.outer)
        self._layers = [
            (Products.of(n + layer, brackets), due)
            for (layer, brackets), due in zip(factored.layers, factored.lifts_by_layer, strict=True)
        ]
        self._last = Products.of(np.arange(self._outer, nodes), factored.outer)
        self._functions = [(f, own, n + lifts.brackets[own]) for f, own in lifts.groups.items()]
        self._slopes = 2 * nodes + np.arange(2 * len(lifts.variables)).reshape(2, -1)
        levels = np.full(nodes, 2 * factored.depths.max(initial=0) + 2)
        levels[:n], levels[n : self._outer] = -1, 2 * factored.depths
        levels[lifts.variables] = levels[n + lifts.brackets] + 1

        # The targets of these partial derivatives are the nodes that they are taken of.
        owners, by, first = Polynomials.stack(factored.brackets, factored.outer).derivatives()
        sources, then_by, second = first.derivatives()
        arguments, ones = n + lifts.brackets, np.ones(len(lifts.variables))
        slopes, bends = (
            Products(lifts.variables, mono.of_variables(r), ones) for r in self._slopes
        )
        slopes = Products.joined(Products.of(n + owners, first), slopes)
        bends = Products.joined(Products.of(n + owners[sources], second), bends)
        symbols = np.append(by[first.owners], arguments)
        pairs = (np.append(s[second.owners], arguments) for s in (by[sources], then_by))

        self._gradients_from = 2 * nodes + self._slopes.size
        self._forward(slopes, symbols, levels, np.flatnonzero(free & (levels[:n] < 0)))
        inner = np.flatnonzero(levels[symbols] >= 0)
        inner = inner[np.argsort(-levels[slopes.targets[inner]], kind="stable")]
        adjoints = slopes.times(inner, nodes + symbols[inner], nodes + slopes.targets[inner])
        self._second = Products.joined(adjoints, self._curvatures(bends, *pairs))
        self._count = self._hessian_from + len(self.hessian_places[0]) + 1
        self.size = sum(len(p.targets) for p in (self._last, self._first, self._second))

    def _forward(self, slopes: Products, symbols: Ints, levels: Ints, variables: Ints) -> None:
        """Record the chain rule, level by level.

        The gradient of node v has `_lengths[v]` entries from `_starts[v]` on. Each is the
        derivative by one of `_columns`, in one of `_places`.
        """
        self._starts, self._lengths = np.zeros((2, self._nodes), np.int64)
        self._starts[variables], self._lengths[variables] = np.arange(len(variables)), 1
        self._columns, self._places = variables, np.full(len(variables), PAD)
        top, parts, base = self._gradients_from, [], max(self._n, 1)
        for level in np.unique(np.append(levels[slopes.targets], levels[-1])):
            due = np.flatnonzero(levels[slopes.targets] == level)
            terms, entries = self._entries(symbols[due])
            keys = slopes.targets[due[terms]] * base + self._columns[entries]
            keys, classes = np.unique(keys, return_inverse=True)
            parts.append(slopes.times(due[terms], top + classes, self._places[entries]))
            owners, columns = np.divmod(keys, base)
            self._lengths += np.bincount(owners, minlength=self._nodes)
            self._starts[owners] = len(self._columns) + owners.searchsorted(owners)
            self._columns = np.append(self._columns, columns)
            self._places = np.append(self._places, top + np.arange(len(keys)))
            self._jacobian_from, top = top, top + len(keys)
        self._first, self._hessian_from = Products.joined(*parts), top
        self.jacobian_places = owners - self._outer, columns

    def _entries(self, symbols: Ints) -> tuple[Ints, Ints]:
        """List the entries of each symbol's gradient: the symbol's index, and the entry's."""
        lengths = self._lengths[symbols]
        if lengths.sum() > MOST_PRODUCTS + len(symbols):
            raise TooDense
        return spans(self._starts[symbols], lengths)

    def _curvatures(self, bends: Products, left: Ints, right: Ints) -> Products:
        """Record each second partial derivative times its node's adjoint and two gradients."""
        terms, rows = self._entries(left)
        again, columns = self._entries(right[terms])
        ends = self._columns[np.array([columns, rows[again]])]
        # A function whose result nothing uses may be of variables that the Jacobian lacks.
        below = (ends[0] <= ends[1]) & np.isin(ends, self.jacobian_places[1]).all(axis=0)
        terms, rows, columns = terms[again[below]], rows[again[below]], columns[below]
        keys = self._columns[rows] * self._n + self._columns[columns]
        keys, classes = np.unique(keys, return_inverse=True)
        self.hessian_places = np.divmod(keys, max(self._n, 1))
        factors = self._nodes + bends.targets[terms], self._places[rows], self._places[columns]
        return bends.times(terms, self._hessian_from + classes, *factors)

    def registers(self, point: Floats) -> Floats:
        """Allocate the registers. The first are the variables, which the caller may then change."""
        registers = np.zeros(self._count)
        registers[: self._n], registers[-1] = point, 1.0
        return registers

    def values(self, registers: Floats) -> Floats:
        """Evaluate the outer polynomials. A function outside its domain gives NaN."""
        first = self._n
        for products, functions in self._layers:
            _run(*products, registers, first, self._nodes)
            first = self._nodes
            for function, results, arguments in functions:
                registers[results] = _derivative(function, registers[arguments], 0)
        _run(*self._last, registers, self._outer, self._nodes)
        return registers[self._outer : self._nodes]

    def magnitudes(self, registers: Floats) -> Floats:
        """Sum the sizes of each outer polynomial's terms, after `values`."""
        sizes, (targets, factors, coefficients) = np.abs(registers), self._last
        _run(targets, factors, np.abs(coefficients), sizes, self._outer, self._nodes)
        return sizes[self._outer : self._nodes]

    def jacobian(self, registers: Floats) -> Floats:
        """Compute the entries of the Jacobian, after `values`."""
        self._differentiate_functions(registers, 1)
        _run(*self._first, registers, self._gradients_from, self._hessian_from)
        return registers[self._jacobian_from : self._hessian_from]

    def hessian(self, registers: Floats, weight: float, multipliers: Floats) -> Floats:
        """Compute the Hessian of the weighted sum of the outer polynomials, after `jacobian`."""
        self._differentiate_functions(registers, 2)
        first = self._nodes + self._outer
        registers[self._nodes : first], registers[first] = 0.0, weight
        registers[first + 1 : 2 * self._nodes] = multipliers
        _run(*self._second, registers, self._hessian_from, self._count - 1)
        return registers[self._hessian_from : -1]

    def _differentiate_functions(self, registers: Floats, k: int) -> None:
        for function, own, arguments in self._functions:
            registers[self._slopes[k - 1, own]] = _derivative(function, registers[arguments], k)


def _derivative(function: Function, u: Floats, k: int) -> Floats:
    """Evaluate the derivative of order k. At a singularity it is only large."""
    least, most = function.domain
    inside = u if least == -np.inf and most == np.inf else np.minimum(np.maximum(u, least), most)
    values = np.fmin(np.fmax(function.derivative(inside, k), -STEEP), STEEP)
    if k == 0 and inside is not u:
        values[np.abs(inside - u) > tolerances.SNAP] = np.nan
    return values
