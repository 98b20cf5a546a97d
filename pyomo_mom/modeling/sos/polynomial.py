"""An unknown polynomial as a Pyomo component."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Block, Var, quicksum
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_index

from pyomo_mom.algebra.series import Basis
from pyomo_mom.applications.distributions.stats import as_distribution
from pyomo_mom.base import tolerances
from pyomo_mom.base.errors import ModelError, TooLargeError
from pyomo_mom.modeling.measures.arguments import members, numeric, variables_in
from pyomo_mom.modeling.sos.arguments import for_member, with_variables

MOST_COEFFICIENTS = 200_000

USAGE = (
    "A Polynomial takes any index sets, its variables, and the keywords `degree`, `min_degree` and "
    "`cliques`, as in Polynomial([m.x, m.y], degree=4)."
)


class PolynomialData(BlockData):
    """One polynomial. `coefficients[i, j]` is the Var in front of xⁱ·yʲ, for `variables` x, y."""

    _monomials: list[dict[int, int]]  # The exponent of each variable in each term, by its number.

    @property
    def expr(self) -> Any:
        """The polynomial as an expression in its variables and coefficients."""
        return self.derivative()

    def derivative(self, *variables: Any) -> Any:
        """Differentiate by each of the variables in turn. By any other Var the result is 0."""
        self._require_constructed()
        places = ComponentMap((x, i) for i, x in enumerate(self.variables))
        by = [variables_in(x, f"The derivative of {self._title}") for x in variables]
        if any(len(own) != 1 for own in by):
            raise ModelError(f"The derivative of {self._title} takes single Vars, as in (m.x[1]).")
        return self._sum(self.variables, [places.get(own[0], -1) for own in by])

    def __call__(self, *point: Any) -> Any:
        """Substitute numbers or expressions for the variables, given one by one or as a list."""
        self._require_constructed()
        values = members(point[0]) if len(point) == 1 else list(point)
        if len(values) != len(self.variables):
            raise ModelError(
                f"{self._title} has {len(self.variables)} variables, and is evaluated at "
                f"{len(values)} values. Give one for each."
            )
        values = [int(x) if isinstance(x, Integral) else numeric(x, self._title) for x in values]
        return self._sum(values, [])

    def _is_no_expression(self, *_: Any) -> Any:
        raise ModelError(f"{self._title} is a component. In expressions, use {self.name}.expr.")

    __le__ = __ge__ = __add__ = __radd__ = __sub__ = __rsub__ = _is_no_expression
    __mul__ = __rmul__ = __neg__ = __pow__ = _is_no_expression

    def integral(self, distribution: Any) -> Any:
        """Return the expectation under a distribution of the variables. It is linear."""
        self._require_constructed()
        own, n = as_distribution(distribution), len(self.variables)
        exponents = np.array(list(self.coefficients), np.int64).reshape(-1, n)
        if own.dimension != n or exponents.sum(axis=1).max() > own.degree:
            raise ModelError(
                f"{self._title} has {n} variables and the degree {exponents.sum(axis=1).max()}. "
                "Integrate it against a distribution in as many, with moments up to that degree."
            )
        moments, errors = own.expect(Basis(exponents, np.zeros(n), np.ones(n), np.zeros(n, bool)))
        terms = zip(moments.tolist(), errors, self.coefficients.values(), strict=True)
        return quicksum(moment * c for moment, error, c in terms if abs(moment) > error)

    def __str__(self) -> str:
        """Write the polynomial out once its coefficients have values.

        A term is left out if its variables' bounds keep it negligible beside another.
        """
        if not self.parent_component().is_constructed():
            return str(self.name)
        values = [c.value for c in self.coefficients.values()]
        if None in values:
            return str(self.name)
        ends = np.array([x.bounds for x in self.variables], float)
        reach = np.nan_to_num(np.abs(ends).max(axis=1), nan=np.inf)
        with np.errstate(all="ignore"):
            powers = [np.prod(reach[list(m)] ** list(m.values())) for m in self._monomials]
            sizes = np.abs(values) * powers
        least, text = tolerances.SHOWN_COEFFICIENT * sizes[sizes < np.inf].max(initial=0.0), ""
        for monomial, value, shown in zip(self._monomials, values, sizes > least, strict=True):
            if shown:
                names = (self.variables[i].name + f"**{k}" * (k > 1) for i, k in monomial.items())
                size = f"{abs(value):.6g}"
                term = "*".join([size] * (size != "1" or not monomial) + list(names))
                text += f" - {term}" if value < 0 else f" + {term}"
        return "-" * text.startswith(" -") + text[3:] or "0"

    @property
    def _title(self) -> str:
        return f"Polynomial '{self.name}'"

    def _require_constructed(self) -> None:
        if not self.parent_component().is_constructed():
            raise ModelError(
                f"{self._title} is not constructed yet. Add it to a ConcreteModel first, or use it "
                "within a rule."
            )

    def _sum(self, values: Sequence[Any], by: list[int]) -> Any:
        """Differentiate by the variables with the numbers `by`, and evaluate at the values."""
        terms = []
        for monomial, coefficient in zip(self._monomials, self.coefficients.values(), strict=True):
            if all(i in monomial for i in by):
                factor = math.prod(math.perm(monomial[i], by.count(i)) for i in set(by))
                powers = ((values[i], k - by.count(i)) for i, k in monomial.items())
                if factor:
                    term = math.prod((x**k for x, k in powers if k), start=factor)
                    terms.append(term * coefficient)
        return quicksum(terms)

    def _pprint_blockdata_components(self, ostream: Any, *_: Any) -> None:
        names = ", ".join(variable.name for variable in self.variables)
        ostream.write(f"polynomial in {names}, with {len(self.coefficients)} coefficients\n")
        ostream.write(f"{self}\n" * (str(self) != self.name))


@ModelComponentFactory.register("A polynomial whose coefficients are variables.")
class Polynomial(Block):
    """A Pyomo component for an unknown polynomial, whose coefficients are Vars that a solve fills.

    It is called as `Polynomial(*index_sets, variables, degree, min_degree=0, cliques=None)`. With
    index sets, each of the four may be a rule, or a mapping from the indices.

    Args:
        variables: A list of Vars, by position or keyword.
        degree: The highest degree of a term.
        min_degree: The lowest. With 2, the polynomial and its gradient vanish at the origin.
        cliques: Lists of the variables. Each term then has the variables of just one list.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(-1, 1))
        >>> m.p = mom.Polynomial([m.x], degree=1)
        >>> m.above = mom.ForAll([m.x], expr=m.p.expr >= m.x**2 + 2 * m.x)
        >>> m.area = pyo.Objective(expr=m.p.integral(mom.Uniform(-1, 1)))
        >>> _ = mom.solve(m)
        >>> print(m.p)
        1 + 2*x
    """

    _ComponentDataClass = PolynomialData

    def __new__(cls, *args: Any, **keywords: Any) -> Any:
        if cls is Polynomial:
            indexed = len(args) + ("variables" in keywords) > 1
            cls = IndexedPolynomial if indexed else ScalarPolynomial
        return object.__new__(cls)

    def __init__(
        self, *args: Any, degree: Any = None, min_degree: Any = 0, cliques: Any = None, **more: Any
    ) -> None:
        args = with_variables(args, more, USAGE)
        if degree is None:
            raise ModelError(USAGE)
        self._given = args[-1], degree, min_degree, cliques
        Block.__init__(self, *args[:-1], rule=_define, **more)


class ScalarPolynomial(PolynomialData, Polynomial):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        BlockData.__init__(self, self)
        Polynomial.__init__(self, *args, **keywords)
        self._data[None] = self
        self._index = UnindexedComponent_index


class IndexedPolynomial(Polynomial):
    pass


def _define(member: PolynomialData, *_: Any) -> None:
    """Fill one member of a Polynomial from the arguments, calling those that are rules."""
    owner = member._title
    given = (for_member(own, member, owner) for own in member.parent_component()._given)
    variables, degree, least, cliques = given
    variables = variables_in(variables, owner)
    whole = all(isinstance(k, Integral) and not isinstance(k, bool) for k in (degree, least))
    if not (whole and 0 <= least <= degree and variables):
        raise ModelError(
            f"{owner} has {len(variables)} variables, degree={degree!r} and min_degree={least!r}. "
            "Give it a variable, and whole numbers with 0 <= min_degree <= degree."
        )
    places = ComponentMap((x, i) for i, x in enumerate(variables))
    groups = [variables] if cliques is None else [variables_in(c, owner) for c in members(cliques)]
    if not any(groups) or not all(x in places for group in groups for x in group):
        raise ModelError(f"The cliques of {owner} must be lists of its own variables. Mend them.")
    if (count := sum(math.comb(len(g) + degree, degree) for g in groups)) > MOST_COEFFICIENTS:
        raise TooLargeError(
            f"{owner} would have some {count:,} coefficients. Lower its degree, or give `cliques`."
        )
    monomials = {
        monomial
        for group in groups
        for k in range(least, degree + 1)
        for monomial in combinations_with_replacement(sorted(places[x] for x in group), k)
    }
    ordered = sorted(monomials, key=lambda monomial: (len(monomial), monomial))
    member.variables = variables
    member._monomials = [{i: monomial.count(i) for i in monomial} for monomial in ordered]
    each = range(len(variables))
    member.coefficients = Var([tuple(own.get(i, 0) for i in each) for own in member._monomials])


def polynomial_of(variable: Any) -> PolynomialData | None:
    """Return the Polynomial that has this variable as a coefficient, if any."""
    block = variable.parent_block()
    return block if isinstance(block, PolynomialData) else None
