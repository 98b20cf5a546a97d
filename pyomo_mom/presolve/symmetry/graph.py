"""A problem as a coloured graph: colour refinement on it, and the exact test of a symmetry.

Variable i has two *literals*: 2i stands for xᵢ, and 2i + 1 for -xᵢ. A symmetry is a permutation of
the literals that keeps opposite ones opposite. Colours are hashes, which only guide the search: a
collision can hide a symmetry, but none is accepted without `is_symmetry`.
"""

from collections import Counter

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Floats, Ints, distinct

MOST_ROUNDS = 40
"""Of one refinement. A long chain needs more, and then only gets coarser colours."""

SECONDS_PER_PASS, SECONDS_PER_FACTOR, PASSES_PER_TEST = 1e-4, 6e-8, 4


class ProblemGraph:
    """The objective, each side of a row, and each function, as a labelled polynomial.

    `colours` tells the literals apart by their domains. `work` counts estimated seconds.
    """

    def __init__(self, problem: Problem) -> None:
        rows, functions, self.n = problem.rows, problem.functions.essential, problem.n
        below, above = np.isfinite(problem.lower), np.isfinite(problem.upper)
        sides = rows.take(below), rows.take(above).scaled(-1.0)
        every = Polynomials.stack(problem.objective, *sides, functions.arguments)
        kinds = np.zeros(len(functions))
        for kind, own in enumerate(functions.groups.values()):
            kinds[own] = 2 + kind
        limits = np.concatenate([[0.0], problem.lower[below], -problem.upper[above], 0 * kinds])
        kinds = np.concatenate([[0.0], np.ones(below.sum() + above.sum()), kinds])
        self._labels = _classes(kinds, limits + 0.0)
        # A term is a coefficient, the error of one, or the result of a function. Errors that were
        # summed in another order differ in their last digits.
        errors, results = every.error_bounds, mono.of_variables(functions.results)
        fraction, exponent = np.frexp(errors.coefficients)
        rounded = np.ldexp(fraction.astype(np.float32).astype(float), exponent)
        of_results = len(every) - len(functions) + np.arange(len(functions))
        self._owners = np.concatenate([every.owners, errors.owners, of_results])
        self._monomials = mono.stack(every.monomials, errors.monomials, results).astype(np.int64)
        values = np.concatenate([every.coefficients, rounded, np.ones(len(functions))])
        roles = np.repeat([0.0, 1.0, 2.0], [len(every.owners), len(rounded), len(functions)])
        self._sizes, self._signs = _classes(roles, np.abs(values)), np.sign(values) * (roles != 1)
        self._supports = mono.supports(self._monomials)
        self.colours, self.work = _domain_classes(problem), 0.0
        self._pass = SECONDS_PER_PASS + SECONDS_PER_FACTOR * self._monomials.size

    def refined(self, colours: Ints) -> Ints:
        """Recolour each literal by the terms and rows that it is in, until no class splits."""
        count = len(distinct(colours))
        for _ in range(MOST_ROUNDS):
            colours, before = self._recoloured(colours), count
            if (count := len(distinct(colours))) in (before, len(colours)):
                break
        return colours

    def _recoloured(self, colours: Ints) -> Ints:
        """Pass hashes from the literals to the terms and rows, and back.

        A variable's hash has an even part, and an odd one that changes sign with the variable. So
        the product of a term's sign and odd parts is kept by each symmetry.
        """
        self.work += self._pass
        plus, minus = mixed(colours).reshape(-1, 2).T
        even = np.append(mixed(plus + minus), 0)[self._monomials]
        odd = np.append(plus - minus, 1)[self._monomials]
        ones, signs = np.ones((len(odd), 1), np.int64), self._signs.astype(np.int64)[:, None]
        before = np.hstack([signs, odd[:, :-1]]).cumprod(axis=1)
        others = before * np.hstack([ones, odd[:, :0:-1]]).cumprod(axis=1)[:, ::-1]
        terms = mixed(mixed(self._sizes) + even.sum(axis=1) + others[:, 0] * odd[:, 0])
        rows = mixed(self._labels)
        np.add.at(rows, self._owners, terms)
        context = (terms + mixed(rows)[self._owners])[:, None]
        sums = np.append(mixed(colours), [0, 0])  # The last two take what goes to the padding.
        np.add.at(sums, 2 * self._monomials, mixed(context + others))
        np.add.at(sums, 2 * self._monomials + 1, mixed(context - others))
        return sums[:-2]

    def is_symmetry(self, images: Ints) -> bool:
        """Test exactly that putting `images[k]` for each literal k leaves the problem as it is."""
        self.work += PASSES_PER_TEST * self._pass
        literals = np.arange(2 * self.n)
        if (np.sort(images) != literals).any() or (images[::2] ^ 1 != images[1::2]).any():
            return False
        if (self.colours[images] != self.colours).any():
            return False
        touched = np.zeros(len(self._labels), bool)
        moved = (images != literals)[2 * self._supports.items]
        touched[self._owners[self._supports.owners[moved]]] = True
        terms = np.flatnonzero(touched[self._owners])
        return self._listed(terms, images) == self._listed(terms, literals)

    def _listed(self, terms: Ints, images: Ints) -> Counter[tuple[int, bytes]]:
        """Write the polynomials of some terms in a normal form, after a substitution."""
        literals = np.append(images[::2], -2)[self._monomials[terms]]
        signs = self._signs[terms] * (1 - 2 * ((literals % 2).sum(axis=1) % 2))
        columns = [self._sizes[terms], signs.astype(np.int64), np.sort(literals // 2, axis=1)]
        table = np.column_stack(columns)
        table = table[np.lexsort([*table.T, self._owners[terms]])]
        owners, counts = np.unique(self._owners[terms], return_counts=True)
        data, ends = table.tobytes(), (table.itemsize * table.shape[1] * counts.cumsum()).tolist()
        parts = (data[first:end] for first, end in zip([0, *ends], ends, strict=False))
        return Counter(zip(self._labels[owners].tolist(), parts, strict=True))


def mixed(values: Ints) -> Ints:
    """Hash integers by the finalizer of SplitMix64. The arithmetic wraps around."""
    bits = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits ^ (bits >> np.uint64(31))).view(np.int64)


def _classes(*columns: Floats) -> Ints:
    """Number the distinct rows of a table."""
    classes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, own = np.unique(column, return_inverse=True)
        classes = np.unique(classes * len(values) + own, return_inverse=True)[1]
    return classes


def _domain_classes(problem: Problem) -> Ints:
    """Number the literals' distinct domains. A variable that is in no term is left where it is."""
    domains, n = problem.domains, problem.n
    lower = np.column_stack([domains.lower, -domains.upper]).ravel() + 0.0
    upper = np.column_stack([domains.upper, -domains.lower]).ravel() + 0.0
    lists, numbers = np.zeros(2 * n), dict[tuple[float, ...], int]()
    for i in np.flatnonzero(domains.choices.lengths).tolist():
        for k, values in enumerate((domains.choices[i], -domains.choices[i][::-1])):
            lists[2 * i + k] = numbers.setdefault(tuple(values.tolist()), 1 + len(numbers))
    idle = np.where(problem.used.repeat(2), -1.0, np.arange(2 * n))
    return _classes(lower, upper, 1.0 * domains.integer.repeat(2), lists, idle)
