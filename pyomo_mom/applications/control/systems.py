"""A control problem in polynomials, the steps that shrink it, and its moment problem."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.applications.control.liouville import END, PATH, START, Liouville
from pyomo_mom.applications.measures.problem import MomentProblem, UnknownMeasure
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints
from pyomo_mom.presolve.univariate import absorb_bounds

STATIC = 3
"""The stage of a symbol or a row that does not change with time, and so belongs to all three."""


@dataclass(frozen=True, eq=False)
class ControlSystem:
    """A polynomial control problem, in one list of symbols that each have one of the `stages`.

    `states[i]` has the symbols of a state at each stage, and `rates[i]` its derivative. `sets` has
    the rows, each of which holds at one of `row_stages`, and the domains. Form j is `ends[j]` plus
    the integral of `running[j]`. The first is minimized, and the others lie between the sides.
    """

    stages: Ints
    states: Ints
    rates: Polynomials
    sets: Problem
    row_stages: Ints
    ends: Polynomials
    running: Polynomials
    lower: Floats
    upper: Floats
    duration: tuple[float, float]

    def with_rows(self, which: Bools) -> ControlSystem:
        return replace(self, sets=self.sets.with_rows(which), row_stages=self.row_stages[which])

    def plus_rows(
        self, rows: Polynomials, lower: Floats, upper: Floats, stage: int
    ) -> ControlSystem:
        stages = np.append(self.row_stages, np.full(len(rows), stage))
        return replace(self, sets=self.sets.plus_rows(rows, lower, upper), row_stages=stages)

    def without_state(self, i: int) -> ControlSystem:
        kept = np.arange(len(self.states)) != i
        return replace(self, states=self.states[kept], rates=self.rates.take(kept))

    def replacing(self, symbol: int, image: Polynomials) -> ControlSystem:
        images = _images(len(self.stages), symbol, image)
        return replace(
            self,
            sets=self.sets.substitute(images, self.sets.domains),
            rates=self.rates.substitute(images),
            ends=self.ends.substitute(images),
            running=self.running.substitute(images),
        )


def _images(n: int, symbol: int, image: Polynomials) -> Polynomials:
    """Build the substitution that replaces one of the n symbols, and keeps the others."""
    images = Polynomials.stack(Polynomials.affine(np.zeros(n), np.ones(n)), image)
    return images.take(np.where(np.arange(n) == symbol, n, np.arange(n)))


def _powers(polynomials: Polynomials, symbol: int) -> Ints:
    return np.asarray((polynomials.monomials == symbol).sum(axis=1))


def _slopes(polynomials: Polynomials, symbol: int) -> Floats | None:
    """Find a symbol's coefficient in each polynomial. Return None if it occurs in a product."""
    terms = polynomials.keep(_powers(polynomials, symbol) > 0)
    slopes = np.bincount(terms.owners, terms.coefficients, len(terms)).astype(float)
    return None if (terms.term_degrees > 1).any() else slopes


def explicit(system: ControlSystem) -> ControlSystem:
    """Solve equations for the derivatives, by Gaussian elimination with partial pivoting.

    `sizes` has for each coefficient of a row the sum of the terms that went into it. One that has
    cancelled to their rounding is zero: as a pivot it would turn a redundant equation into a law.
    """
    domains, states = system.sets.domains, set(system.states[:, PATH].tolist())
    sizes = _absolute(system.sets.rows)
    for symbol in sorted(set(system.rates.supports.items.tolist()) - states):
        sets = system.sets
        if domains.discrete[symbol] or (row := _pivot_row(sets, symbol)) is None:
            continue
        equation, size = sets.rows.take(slice(row, row + 1)), sizes.take(slice(row, row + 1))
        slope, slope_size = _slopes(equation, symbol), _slopes(size, symbol)
        assert slope is not None
        side = Polynomials.constants(sets.lower[[row]])
        image = (side - equation.keep(_powers(equation, symbol) == 0)).scaled(1 / slope)
        size = _absolute(side) + size.keep(_powers(size, symbol) == 0)
        size = size.scaled(1 / np.abs(slope)) + _absolute(image).scaled(
            0.0 if slope_size is None else slope_size / np.abs(slope) - 1
        )
        others = np.arange(len(sets.rows)) != row
        system = system.with_rows(others).replacing(symbol, image)
        sizes = sizes.take(others).substitute(_images(len(system.stages), symbol, size))
        rows = _without_cancelled(system.sets.rows, sizes)
        system = replace(system, sets=replace(system.sets, rows=rows))
        sides = domains.lower[[symbol]], domains.upper[[symbol]]
        if np.isfinite(sides).any():
            system, sizes = system.plus_rows(image, *sides, PATH), Polynomials.stack(sizes, size)
    return system


def _pivot_row(sets: Problem, symbol: int) -> int | None:
    """Choose the equation, linear in a symbol, in which its relative coefficient is largest."""
    rows, shares = sets.rows.owners[_powers(sets.rows, symbol) > 0], {}
    for row in np.unique(rows[sets.equalities[rows]]).tolist():
        if (slope := _slopes(sets.rows.take(slice(row, row + 1)), symbol)) is not None:
            shares[row] = abs(slope[0]) / sets.rows.largest[row]
    return max(shares, key=shares.__getitem__, default=None)


def _absolute(polynomials: Polynomials) -> Polynomials:
    p = polynomials
    return Polynomials(p.owners, p.monomials, np.abs(p.coefficients), len(p))


def _without_cancelled(rows: Polynomials, sizes: Polynomials) -> Polynomials:
    keys = mono.keys(
        mono.stack(rows.monomials, sizes.monomials), np.append(rows.owners, sizes.owners)
    )
    places, count = np.unique(keys, return_inverse=True)[1], len(rows.owners)
    totals = np.bincount(places[count:], np.abs(sizes.coefficients), len(keys))[places[:count]]
    return rows.keep(np.abs(rows.coefficients) > tolerances.ELIMINATION_NOISE * totals)


def without_idle_rows(system: ControlSystem, optional: Bools) -> ControlSystem:
    """Drop the `optional` rows that hold a control, which can be anything at one instant.

    They stay only if they share such a symbol with a form or with a row that stays.
    """
    supports, instant = system.sets.rows.supports, np.isin(system.stages, (START, END))
    instant[system.states.ravel()] = False
    kept = ~optional | (np.bincount(supports.owners, instant[supports.items], len(optional)) == 0)
    while True:
        needed = np.append(supports.items[kept[supports.owners]], system.ends.supports.items)
        shared = np.isin(supports.items, needed) & instant[supports.items]
        if kept[supports.owners[shared]].all():
            return system.with_rows(kept)
        kept[supports.owners[shared]] = True


def with_bounds(system: ControlSystem) -> ControlSystem:
    """Turn rows in one symbol into its bounds, where that loses nothing."""
    domains, absorbed = absorb_bounds(system.sets)
    if domains is None:
        return system
    return replace(system, sets=replace(system.sets, domains=domains)).with_rows(~absorbed)


def without_accumulators(system: ControlSystem) -> ControlSystem:
    """Replace each state that only sums up a cost by an integral."""
    for i in reversed(range(len(system.states))):
        (path, start, end), domains = system.states[i], system.sets.domains
        used = Polynomials.stack(system.sets.rows, system.rates, system.running).supports.items
        sides = domains.lower[[path, end]], domains.upper[[path, end]]
        free = not (np.isfinite(sides).any() or np.isin(system.states[i], used).any())
        slopes = _slopes(system.ends, end)
        if free and domains.fixed[start] and slopes is not None and len(system.states) > 1:
            gain = system.rates.take(np.full(len(slopes), i)) * Polynomials.constants(slopes)
            first = Polynomials.constants(domains.lower[[start]])
            system = replace(system, running=system.running + gain).without_state(i)
            system = system.replacing(end, first).replacing(start, first)
    return system


def in_real_time(system: ControlSystem) -> ControlSystem | None:
    """Restate a fixed horizon that a variable stretches as a free one, or else return None.

    That variable is a factor of every rate and integrand, and is elsewhere only linear.
    """
    span, domains = system.duration[1], system.sets.domains
    flows = Polynomials.stack(system.rates, system.running)
    for i, symbol in enumerate(system.states[:, PATH].tolist()):
        slopes = _slopes(system.ends, symbol)
        if system.stages[symbol] != STATIC or slopes is None or not len(system.rates.owners):
            continue
        plain = domains.lower[symbol] >= 0 and not domains.discrete[symbol]
        if plain and (_powers(flows, symbol) == 1).all() and not system.sets.used[symbol]:
            ends = system.ends.keep(_powers(system.ends, symbol) == 0)
            system = system.without_state(i).replacing(symbol, Polynomials.constants(np.ones(1)))
            return replace(
                system,
                ends=ends,
                running=system.running + Polynomials.constants(slopes / span),
                duration=(span * domains.lower[symbol], span * domains.upper[symbol]),
            )
    return None


def with_clock(system: ControlSystem, symbols: Ints, origin: float) -> ControlSystem:
    """Add time as the first state, unless it is only limited and is all that is paid for."""
    shortest, longest = system.duration
    cost = system.running.take(slice(1))
    timed = cost.constant_terms[0] > 0 and cost.degrees[0] == system.ends.degrees[0] == 0
    if shortest < longest and ((shortest, longest) == (0, np.inf) or timed):
        return system
    domains = system.sets.domains
    lower, upper = domains.lower.copy(), domains.upper.copy()
    lower[symbols] = origin + np.array([0.0, 0.0, shortest])
    upper[symbols] = origin + np.array([longest, 0.0, longest])
    return replace(
        system,
        states=np.vstack([symbols, system.states]),
        rates=Polynomials.stack(Polynomials.constants(np.ones(1)), system.rates),
        sets=replace(system.sets, domains=replace(domains, lower=lower, upper=upper)),
    )


def moment_problem(system: ControlSystem) -> tuple[MomentProblem, Ints]:
    """State the moment problem in the occupation measure and the start and end measures.

    The rows for the masses of the start and of the end follow the system's own. The second
    result has the symbols of the occupation measure: the states, and then the controls.
    """
    ends, sets = system.ends, system.sets
    at_start = (np.append(system.stages, -1)[ends.monomials] == START).any(axis=1)
    shares = system.running, ends.keep(at_start), ends.keep(~at_start & (ends.term_degrees > 0))
    measures, first = [], 0
    for stage, share in enumerate(shares):
        own = sets.with_rows(np.isin(system.row_stages, (stage, STATIC)))
        integrands = Polynomials.stack(share, Polynomials.constants(np.eye(3)[stage, 1:]))
        parts = [own.polynomials, integrands, *[system.rates] * (stage == PATH)]
        states = system.states[:, stage]
        symbols = np.append(states, np.setdiff1d(Polynomials.stack(*parts).supports.items, states))
        numbers = np.zeros(len(system.stages), np.int64)
        numbers[symbols] = np.arange(len(symbols))
        images = Polynomials.affine(np.zeros(len(numbers)), np.ones(len(numbers)), numbers)
        local = [Factored.plain(len(symbols), part.substitute(images)) for part in parts]
        support = Statement(local[0], own.lower, own.upper, sets.domains.take(symbols))
        mass = system.duration if stage == PATH else (1.0, 1.0)
        labels, strict = first + np.arange(len(symbols)), np.zeros(len(own.rows), bool)
        measures.append(UnknownMeasure(support, strict, local[1], labels, mass))
        first += len(symbols)
        if stage == PATH:
            liouville, on_path = Liouville(local[2]), symbols
    return MomentProblem(
        measures,
        Polynomials.constants(np.append(ends.constant_terms, [0.0, 0.0])),
        np.append(system.lower, [1.0, 1.0]),
        np.append(system.upper, [1.0, 1.0]),
        Domains.box(np.zeros(0), np.zeros(0)),
        (liouville,),
        max(int(liouville.rates.outer.degrees.max()), 1),
    ), on_path
