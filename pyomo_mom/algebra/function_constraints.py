"""The constraints w = f(u) of a problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import intervals
from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored, Lifts, grouped
from pyomo_mom.algebra.functions.function import Function, outward
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, maxima, sums


@dataclass(frozen=True, eq=False)
class FunctionConstraints:
    """Variable `results[k]` equals `functions[k]` of the polynomial `arguments[k]`.

    The argument is affine in one variable, or constant, unless the function is algebraic. Then the
    problem's rows already say the same, and the constraint serves only for its envelopes. Inner
    functions come before those that use their results, but for algebraic ones after a substitution.
    Those can even form a cycle, as w = √y does with y = w².
    """

    functions: Sequence[Function]
    arguments: Polynomials
    results: Ints

    @staticmethod
    def none() -> FunctionConstraints:
        return FunctionConstraints((), Polynomials.constants(np.zeros(0)), np.zeros(0, np.int64))

    def __len__(self) -> int:
        return len(self.results)

    @cached_property
    def groups(self) -> dict[Function, Ints]:
        """The numbers of the constraints of each function."""
        return grouped(self.functions)

    @cached_property
    def is_essential(self) -> Bools:
        """Which constraints the rows do not imply."""
        return np.array([not function.algebraic for function in self.functions], bool)

    @cached_property
    def essential(self) -> FunctionConstraints:
        """The constraints that the rows do not imply."""
        return self if self.is_essential.all() else self.take(self.is_essential)

    @cached_property
    def domains(self) -> Floats:
        """The ends of each function's domain, with shape (2, constraints)."""
        return np.array([function.domain for function in self.functions]).reshape(-1, 2).T

    @cached_property
    def supports(self) -> Ragged:
        """The variables of each constraint."""
        own = self.arguments.supports
        owners = np.append(own.owners, np.arange(len(self)))
        return Ragged.sets(owners, np.append(own.items, self.results), len(self))

    @cached_property
    def affine(self) -> tuple[Ints, Floats, Floats]:
        """x, slope and offset of each argument slope·x + offset. For any other, x is -1."""
        arguments, count = self.arguments, len(self)
        simple = (arguments.degrees == 1) & (arguments.supports.lengths == 1)
        linear = (arguments.term_degrees == 1) & simple[arguments.owners]
        owners = arguments.owners[linear]
        variables = maxima(owners, arguments.monomials[linear, -1].astype(np.int64), count, -1)
        return (
            variables,
            sums(owners, arguments.coefficients[linear], count),
            arguments.constant_terms,
        )

    def take(self, which: Ints) -> FunctionConstraints:
        """Select the constraints of an index array or a mask."""
        functions = [self.functions[k] for k in np.arange(len(self))[which].tolist()]
        return FunctionConstraints(functions, self.arguments.take(which), self.results[which])

    def substitute(self, images: Polynomials, domains: Domains) -> FunctionConstraints:
        """Replace the variables in the arguments. Each essential result must stay, or be fixed."""
        if not len(self):
            return self
        own, fixed = images.take(self.results), domains.fixed[self.results]
        stays = Polynomials.affine(
            np.where(fixed, domains.lower[self.results], 0.0), 1.0 * ~fixed, self.results
        )
        same = Polynomials.of_monomials(mono.of_variables(self.results))
        kept = ((own.nominal - stays).lengths == 0) | ((own.nominal - same).lengths == 0)
        kept &= own.error_bounds.lengths == 0
        assert kept[self.is_essential].all(), "the result of a function was substituted"
        return replace(self, arguments=self.arguments.substitute(images)).take(kept)

    def sources(self, n: int) -> Ints:
        """Map each of n variables to itself, or if it is a result to its innermost argument."""
        sources, variables = np.arange(n), self.affine[0]
        follows = (variables >= 0) & np.array([not f.whole for f in self.functions], bool)
        sources[self.results[follows]] = variables[follows]
        for _ in range(len(self).bit_length()):
            sources = sources[sources]
        return sources

    def lifted(self, n: int, outer: Polynomials) -> Factored:
        """Write polynomials in n variables with these functions as their lifts."""
        variables, count = self.affine[0], len(self)
        depths, of_variable = np.ones(count, np.int64), np.zeros(n + 1, np.int64)
        while (of_variable[self.results] != depths).any():
            of_variable[self.results] = depths
            depths = 1 + of_variable[variables]
        lifts = Lifts(self.results, np.arange(count), self.functions)
        return Factored(n, outer, self.arguments, depths, np.zeros(count, np.int64), lifts)

    def derivatives(self, u: Floats, k: int) -> Floats:
        """Evaluate each function's derivative of order k, at the nearest point of its domain."""
        values = np.empty(len(self))
        for function, own in self.groups.items():
            values[own] = function.derivative(u[own].clip(*function.domain), k)
        return values

    def argument_ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Enclose each argument over a box. Exact arithmetic is not widened, as a jump needs."""
        low, high = intervals.ranges(self.arguments, lower, upper)
        variables, slopes, offsets = self.affine
        ends = np.array([lower[variables], upper[variables]])
        exact = (is_exact(ends) & (np.abs(ends) < 2.0**20) & self._short) | self._plain
        exact = np.where(slopes > 0, exact, exact[::-1])
        ends = np.sort(slopes * ends + offsets, axis=0)
        return np.where(exact[0], ends[0], low), np.where(exact[1], ends[1], high)

    def tighten(self, lower: Floats, upper: Floats) -> bool:
        """Cut the bounds in place, by each image and preimage. Tell whether a point may be left."""
        return not self.narrow(lower, upper).any()

    def narrow(self, lower: Floats, upper: Floats) -> Bools:
        """Cut the bounds as `tighten` does, and mark the constraints that cannot hold."""
        least, most = self.argument_ranges(lower, upper)
        low, high, failed = lower[self.results], upper[self.results], np.zeros(len(self), bool)
        for function, own in self.groups.items():
            a, b = (
                np.maximum(least[own], function.domain[0]),
                np.minimum(most[own], function.domain[1]),
            )
            c, d = function.image(a, b)
            undefined = (a == b) & np.isinf(c) & (c == d) & (not function.defined_at_poles)
            failed[own] = (a > b) | (undefined & np.isin(a, function.domain))
            low[own] = np.fmax(low[own], np.minimum(c, tolerances.LARGEST_BOUND))
            high[own] = np.fmin(high[own], np.maximum(d, -tolerances.LARGEST_BOUND))
            c, d = function.preimage(low[own], high[own], a, b)
            least[own], most[own] = np.fmax(a, c), np.fmin(b, d)
        failed |= _are_apart(low, high) | _are_apart(least, most)
        (low, high), (least, most) = np.sort([low, high], axis=0), np.sort([least, most], axis=0)
        lower[self.results] = np.where(low > -tolerances.LARGEST_BOUND, low, lower[self.results])
        upper[self.results] = np.where(high < tolerances.LARGEST_BOUND, high, upper[self.results])
        variables, least, most = self._solved(least, most, np.maximum(-lower, upper))
        np.maximum.at(
            lower, variables, np.where(np.abs(least) < tolerances.LARGEST_BOUND, least, -np.inf)
        )
        np.minimum.at(
            upper, variables, np.where(np.abs(most) < tolerances.LARGEST_BOUND, most, np.inf)
        )
        apart = _are_apart(lower, upper)
        meet = (lower > upper) & ~apart
        lower[meet], upper[meet] = upper[meet], lower[meet]
        return failed | ((self.affine[0] >= 0) & apart[self.affine[0]])

    def domain_bounds(self, reach: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the variables of the affine arguments, and the bounds that the domains set."""
        return self._solved(self.domains[0], self.domains[1], reach)

    @cached_property
    def _short(self) -> Bools:
        """The affine arguments whose data are exact and small."""
        variables, slopes, offsets = self.affine
        short = is_exact(slopes) & is_exact(offsets) & (np.abs(slopes) + np.abs(offsets) < 2.0**10)
        return (variables >= 0) & short & (self.arguments.error_bounds.lengths == 0)

    @cached_property
    def _plain(self) -> Bools:
        """The arguments that are a variable or its negative."""
        _, slopes, offsets = self.affine
        return self._short & (np.abs(slopes) == 1) & (offsets == 0)

    def _solved(self, least: Floats, most: Floats, reach: Floats) -> tuple[Ints, Floats, Floats]:
        """Turn ranges of the affine arguments into ranges of their variables, rounded outward."""
        (variables, slopes, offsets), arguments = self.affine, self.arguments
        constant = arguments.term_degrees == 0
        errors = sums(arguments.owners, arguments.radii * constant, len(self))
        errors += arguments.cancelled_size(reach)
        doubt = sums(arguments.owners, arguments.radii * ~constant, len(self)) / np.abs(slopes)
        ends = np.array([least - errors, most + errors])
        ends += [[-1], [1]] * np.where(
            offsets != 0, tolerances.ROUNDING * (np.abs(ends) + np.abs(offsets)), 0.0
        )
        low, high = np.sort((ends - offsets) / slopes, axis=0)
        low, high = outward(
            low * (1 - 2 * doubt * np.sign(low)), high * (1 + 2 * doubt * np.sign(high))
        )
        plain = np.sort(slopes * np.array([least, most]), axis=0)
        low, high = np.where(self._plain, plain[0], low), np.where(self._plain, plain[1], high)
        known = (variables >= 0) & (doubt < 0.5)
        return variables[known], low[known], high[known]


def _are_apart(lower: Floats, upper: Floats) -> Bools:
    """Tell where bounds cross by more than rounding could explain, as for the rows."""
    size = np.minimum(np.abs(lower), np.abs(upper))
    return np.asarray(lower > upper + np.minimum(tolerances.INFEASIBILITY_MARGIN * size, 0.5))
