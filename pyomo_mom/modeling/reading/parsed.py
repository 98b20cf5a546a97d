"""A model that has been read: its statement, and the components behind it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import MOST_PRODUCTS, ExpansionTooLarge, Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import ModelError, NonPolynomialError, OptionError, TooLargeError
from pyomo_mom.modeling.reading.expressions import ExpressionReader, describe, quoted
from pyomo_mom.modeling.reading.sizes import Terms
from pyomo_mom.modeling.reading.snapshot import Snapshot
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.search.root.fixed_order import Misfit


@dataclass(frozen=True, eq=False)
class ParsedModel:
    """A statement, with the component behind each of its variables and rows.

    A lifted variable or a helper has None. The rows that define lifts follow the first
    `n_constraints`, and have the component that needed them, as do the lifts in `lift_owners`.
    The statement minimizes `sign` times the objective. The `parameters` are Params that were read
    as the first variables. A bound that holds one is a row. The `snapshot` is for exact claims.
    With `any_function` it was read by `FunctionReader`, and else as an algebraic model.
    """

    statement: Statement
    variables: list[Any]
    rows: list[Any]
    n_constraints: int
    objective: Any
    sign: float
    lift_owners: list[Any]
    parameters: Sequence[Any] = ()
    snapshot: Snapshot | None = None
    any_function: bool = False
    lift_nodes: Sequence[Any] = ()

    @property
    def constraints(self) -> list[Any]:
        """The components behind the first `n_constraints` rows, each once."""
        return list({id(row): row for row in self.rows[: self.n_constraints]}.values())

    def quoted_lift(self, k: int) -> str:
        """Name the subexpression behind a lift in an error, if it is known."""
        return quoted(self.lift_nodes[k] if self.lift_nodes else None)

    def propagated(self) -> Domains | None:
        """Tighten the domains by the rows. None if that leaves no point."""
        with self.naming(), np.errstate(all="ignore"):
            problem = self.statement.expand(np.zeros(len(self.variables)))
            return None if problem.domains.empty else Propagator(problem).tighten(problem.domains)

    def values(self, point: Floats) -> ComponentMap:
        """Map the user's variables to their values. One at a bound past 2⁵³ gets all its digits."""
        values = point.tolist()
        for i in np.flatnonzero(np.abs(point) > 2.0**53).tolist():
            lower, upper = getattr(self.variables[i], "bounds", (None, None))
            values[i] = values[i] if lower is None else max(values[i], lower)
            values[i] = values[i] if upper is None else min(values[i], upper)
        pairs = zip(self.variables, values, strict=True)
        return ComponentMap((variable, x) for variable, x in pairs if variable is not None)

    def start(self) -> Floats | None:
        """Collect the model's current values, with zero for missing ones. None if all are."""
        values = [None if variable is None else variable.value for variable in self.variables]
        point = np.array(values, float)
        known = np.isfinite(point)
        point, sets = np.where(known, point, 0.0), self.statement.conditions.sets
        return (sets.snapped(point) if sets else point) if known.any() else None

    def numbers(self) -> dict[int, int]:
        """Return the number of each variable, by its `id`."""
        return {id(variable): i for i, variable in enumerate(self.variables)}

    def polynomial(self, expression: Any) -> Polynomials:
        """Read another expression as a polynomial in the statement's variables."""
        reader = ExpressionReader(self.parameters)
        terms = reader.read(expression, "The expression", 0)
        if reader.lifts:
            raise NonPolynomialError(f"Only a polynomial has a moment, and {expression} is none.")
        known = self.numbers()
        for variable in reader.variables.values():
            if id(variable) not in known:
                raise ModelError(
                    f"{describe(variable)} is not in the model's objective or constraints, so it "
                    "has no moments. Leave it out of the expression."
                )
        numbers = np.array(
            [known[id(variable)] for variable in reader.variables.values()], np.int64
        )
        try:
            expanded, _ = reader.factored([terms])[0].expand(np.zeros(len(numbers)))
        except ExpansionTooLarge:
            raise TooLargeError("The expression has too many terms. Use a lower degree.") from None
        return expanded.substitute(
            Polynomials.affine(np.zeros(len(numbers)), np.ones(len(numbers)), numbers)
        )

    def name(self, row: int) -> str:
        """Describe a row for a message, or for -1 the objective."""
        component = self.objective if row < 0 else self.rows[row]
        return "the objective" if component is None else describe(component)

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Turn errors that know only numbers into errors that name components."""
        try:
            yield
        except ExpansionTooLarge as error:
            raise TooLargeError(
                f"Multiplying out {self.name(error.index - 1)} takes over {MOST_PRODUCTS:,} "
                "products in one step. Name its long sums by new variables and equalities."
            ) from None
        except Misfit as error:
            members = [self.variables[i] for i in error.variables]
            names = ", ".join("a lifted variable" if v is None else str(v) for v in members)
            raise OptionError(
                error.template.format(name=self.name(error.row), variables=names)
            ) from None


def assembled(
    reader: ExpressionReader,
    objective: Any,
    sign: float,
    rows: list[Any],
    outer: list[Terms],
    sides: list[tuple[float, float]],
    domains: Domains,
) -> ParsedModel:
    """Add the rows that define lifted variables to what was read, and put it all in arrays."""
    n_constraints, lifted = len(rows), reader.definitions
    rows, sides = rows + [row[3] for row in lifted], sides + [row[1:3] for row in lifted]
    factored, _ = reader.factored(outer + [row[0] for row in lifted])
    for k in factored.overflows().nonzero()[0]:
        raise ModelError(
            f"{describe([objective, *rows][k])} has coefficients past 1e308 when it is multiplied "
            "out. Rescale it."
        )
    lifts = factored.lifts
    domains.lower[lifts.variables], domains.upper[lifts.variables] = lifts.ranges
    domains.integer[lifts.variables] = lifts.steps
    domains = replace(domains)  # Forgets what was derived from the old bounds.
    lows, highs = np.array(sides, float).reshape(-1, 2).T.copy()
    statement, variables = Statement(factored, lows, highs, domains), [*reader.variables.values()]
    parts = statement, variables, rows, n_constraints, objective, sign, reader.lift_owners
    return ParsedModel(*parts, lift_nodes=reader.lift_nodes)
