"""The top of the hierarchy on a grid, where a clique's measure is a table of probabilities.

That linear program is exact, and dynamic programming along the clique tree solves it: each
variable in turn is minimized out of the sum of the tables that hold it.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.algebra.roundoff import EXACT_SPAN
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, distinct, sums
from pyomo_mom.base.clock import Clock
from pyomo_mom.graphs.elimination_tree import eliminate
from pyomo_mom.graphs.ordering import minimum_fill
from pyomo_mom.presolve.finite_values import finite_values, graph
from pyomo_mom.relaxation.cost import Cost
from pyomo_mom.sparsity.cliques import PATIENCE

SECONDS_PER_CELL, SECONDS_PER_TERM, SECONDS_PER_VARIABLE = 8e-9, 8e-6, 8e-5
MOST_AXES = 30


@dataclass(frozen=True, eq=False)
class TableSolution:
    """The minimum less its rounding, the minimizers found, and whether those are all."""

    bound: float
    points: list[Floats]
    complete: bool


class VariableElimination:
    """Dynamic programming on a problem whose variables all have finitely many values.

    They are renumbered so that the last is eliminated first. A table has an axis for each variable
    of its scope, in decreasing order, so the variable to go is always on the first axis. The true
    value of a variable may be `blur` away from the listed one.
    """

    def __init__(self, problem: Problem, domains: Domains, blur: Floats | None = None) -> None:
        self.problem, self.domains = problem, domains
        self.blur = np.zeros(problem.n) if blur is None else blur
        values = np.where(domains.fixed, domains.lower, 0.0)
        reduced = problem.polynomials.nominal.substitute(
            Polynomials.affine(values, 1.0 * ~domains.fixed)
        )
        terms = mono.distinct_supports(reduced.take(slice(1)).monomials)
        links = problem.functions.essential.supports
        links = links.keep(~domains.fixed[links.items])
        sets = Ragged.stack(terms, reduced.take(slice(1, None)).supports, links)
        variables = distinct(sets.items)
        sets, count = Ragged(sets.starts, variables.searchsorted(sets.items)), len(variables)
        order = minimum_fill(sets, count, PATIENCE).argsort(kind="stable")
        tree = eliminate(sets, order.argsort())
        self.variables = variables[order[::-1]]
        numbers = np.zeros(problem.n)
        numbers[self.variables] = np.arange(count)
        self._numbers = np.append(np.where(domains.fixed, mono.PAD, numbers), mono.PAD).astype(int)
        self.polynomials = reduced.substitute(
            Polynomials.affine(0 * numbers, 1 + 0 * numbers, numbers)
        )

        logs, borders = np.log(domains.sizes[variables]), tree.borders
        with np.errstate(over="ignore"):
            cells = np.exp(logs[order] + sums(borders.owners, logs[borders.items], count))
        cells[borders.lengths >= MOST_AXES] = np.inf
        self.width = int(borders.lengths.max(initial=-1)) + 1
        passes = (
            1 + np.bincount(order.argsort()[sets.items[len(terms.items) :]], minlength=count) / 2
        )
        seconds = SECONDS_PER_CELL * (cells @ passes) + SECONDS_PER_VARIABLE * count
        seconds += SECONDS_PER_TERM * len(reduced.owners)
        if not np.isfinite(reduced.magnitudes(domains.reach).sum()):
            seconds = seconds + np.inf  # An entry that overflows would read as infeasible.
        largest = cells.max(initial=1.0)
        self.cost = Cost(float(seconds), float(cells.sum() + 40 * largest), largest, cells.sum())

    def solve(self, most: int, clock: Clock) -> TableSolution:
        problem, domains, polynomials = self.problem, self.domains, self.polynomials
        count, grid = len(self.variables), domains.values(self.variables)
        reach = np.where(domains.bounded, domains.reach, 0.0)
        sizes, errors = (
            problem.polynomials.magnitudes(reach),
            problem.polynomials.error_bounds(reach),
        )
        errors += problem.polynomials.magnitudes(reach + self.blur) - sizes
        steps = self._roundings()
        rounding = errors + steps * sizes
        noise = rounding[0] + steps[0] * sizes[0] * (np.sqrt(count + 1) - 1)
        slack = rounding[1:] + tolerances.INFEASIBILITY_MARGIN * ~problem.discrete_rows
        low, high = problem.lower - slack, problem.upper + slack

        # Bucket i + 1 has what variable i is the last of. Bucket 0 has the constants.
        head, monomials = polynomials.starts[1], polynomials.monomials
        terms = Ragged.grouped(monomials[:head, -1] + 1, np.arange(head), count + 1)
        last = np.full(len(polynomials), -1)
        np.maximum.at(last, polynomials.owners, monomials[:, -1])
        rows = Ragged.grouped(last[1:] + 1, np.arange(len(problem.rows)), count + 1)
        functions = problem.functions.essential
        pairs = np.column_stack([functions.affine[0], functions.results])
        links = Ragged.grouped(
            self._numbers[pairs].max(axis=1) + 1, np.arange(len(pairs)), count + 1
        )
        inbox: list[list[tuple[list[int], Floats]]] = [[] for _ in range(count + 1)]
        best: list[tuple[list[int], Bools]] = []
        for bucket in range(count, -1, -1):
            clock.check()
            members = [*(v for scope, _ in inbox[bucket] for v in scope), bucket - 1]
            members += monomials[terms[bucket]].ravel().tolist()
            members += polynomials.supports.take(1 + rows[bucket]).items.tolist()
            members += self._numbers[pairs[links[bucket]]].ravel().tolist()
            scope = sorted(set(members) - {mono.PAD}, reverse=True)
            axes = {v: grid[v].reshape([-1 if v == w else 1 for w in scope]) for v in scope}
            table = np.zeros([len(grid[v]) for v in scope])
            table += self._tabulate(terms[bucket], axes)
            for sender, message in inbox[bucket]:
                table += message.reshape([len(grid[v]) if v in sender else 1 for v in scope])
            inbox[bucket].clear()
            for r in rows[bucket]:
                value = self._tabulate(np.arange(*polynomials.starts[r + 1 : r + 3]), axes)
                table += np.where((value < low[r]) | (value > high[r]), np.inf, 0.0)
            for k in links[bucket].tolist():
                x, w = (axes.get(self._numbers[v], np.array(domains.lower[v])) for v in pairs[k])
                table += np.where(graph(functions, k, x, w, self.blur), 0.0, np.inf)
            if bucket:
                message = table.min(axis=0)
                best.append((scope[1:], table <= message + 2 * noise))
                inbox[scope[1] + 1 if len(scope) > 1 else 0].append((scope[1:], message))
        if np.isinf(table):
            return TableSolution(np.inf, [], True)
        return TableSolution(float(table - noise), *self._minimizers(best[::-1], grid, most))

    def _roundings(self) -> Floats:
        """Bound the relative rounding in each polynomial. Small whole numbers have none."""
        polynomials, domains = self.problem.polynomials, self.domains
        whole = domains.integer & (domains.choices.lengths == 0) | (
            domains.fixed & (domains.lower % 1 == 0)
        )
        inexact = (polynomials.coefficients % 1 != 0) | ~np.append(whole, True)[
            polynomials.monomials
        ].all(axis=1)
        exact = sums(polynomials.owners, inexact, len(polynomials)) == 0
        exact &= polynomials.magnitudes(np.where(domains.bounded, domains.reach, 0.0)) < EXACT_SPAN
        return np.where(exact, 0.0, tolerances.SCALING_NOISE)

    def _tabulate(self, terms: Ints, axes: dict[int, Floats]) -> Floats:
        """Tabulate a sum of terms, in the order that keeps the partial sums small for longest."""
        polynomials = self.polynomials
        factors = [[v for v in row if v >= 0] for row in polynomials.monomials[terms].tolist()]
        total = np.zeros(())
        pairs = zip(factors, polynomials.coefficients[terms], strict=True)
        for variables, value in sorted(pairs, key=lambda pair: pair[0][-2::-1]):
            for v in variables:
                value = value * axes[v]
            total = total + value
        return total

    def _minimizers(
        self, best: list[tuple[list[int], Bools]], grid: Ragged, most: int
    ) -> tuple[list[Floats], bool]:
        picks, complete = np.zeros((1, len(best)), np.int64), True
        for i, (scope, mask) in enumerate(best):
            allowed = mask[(slice(None), *picks[:, scope].T)].reshape(len(mask), -1)
            parents, values = np.broadcast_to(allowed.T, (len(picks), len(mask))).nonzero()
            complete &= len(parents) <= most
            if len(parents) > len(picks):
                picks = picks[parents[:most]]
            picks[:, i] = values[:most]
        points = np.tile(self.domains.nearest(np.zeros(self.problem.n)), (len(picks), 1))
        points[:, self.variables] = grid.items[grid.starts[:-1] + picks]
        return list(points), complete


def all_finite(problem: Problem, domains: Domains) -> bool:
    return bool(np.isfinite(domains.sizes[problem.used]).all()) and not problem.in_functions.any()


def plan_tables(problem: Problem, domains: Domains) -> VariableElimination | None:
    """Plan the tables if every variable is discrete, or is a function of discrete ones."""
    if all_finite(problem, domains):
        return VariableElimination(problem, domains)
    found = finite_values(problem, domains) if len(problem.functions) else None
    return VariableElimination(problem, found.domains, found.blur) if found else None
