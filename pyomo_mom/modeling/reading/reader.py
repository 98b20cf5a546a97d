"""A Pyomo model as a polynomial problem. Reading changes nothing in the model."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Constraint, Objective, maximize, value

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import MOST_PRODUCTS, ExpansionTooLarge, Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats, Ragged, offsets
from pyomo_mom.base.errors import ModelError, NonPolynomialError, OptionError, TooLargeError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.expressions import ExpressionReader, describe
from pyomo_mom.modeling.reading.screening import screen
from pyomo_mom.modeling.reading.sizes import Terms
from pyomo_mom.modeling.reading.snapshot import Domain, Snapshot
from pyomo_mom.search.root.fixed_order import Misfit

MOST_CHOICES = 100_000


@dataclass(frozen=True, eq=False)
class ParsedModel:
    """A statement, with the component behind each of its variables and rows.

    A lifted variable has None. The rows that define those come after the first `n_constraints`,
    and have the component that needed them, as do the lifts in `lift_owners`. The statement
    minimizes `sign` times the objective. The `parameters` are Params that were read as the first
    variables. A bound that holds one of them is a row. The `snapshot` is for exact claims.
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

    def values(self, point: Floats) -> ComponentMap:
        pairs = zip(self.variables, point.tolist(), strict=True)
        return ComponentMap((variable, x) for variable, x in pairs if variable is not None)

    def start(self) -> Floats | None:
        """The model's current values, with zero for those that are missing. None if all are."""
        values = [None if variable is None else variable.value for variable in self.variables]
        point = np.array(values, float)
        known = np.isfinite(point)
        return np.where(known, point, 0.0) if known.any() else None

    def numbers(self) -> dict[int, int]:
        """The number of each variable, by its `id`."""
        return {id(variable): i for i, variable in enumerate(self.variables)}

    def polynomial(self, expression: Any) -> Polynomials:
        """Another expression in the statement's variables."""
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
        """Of a row, or for -1 of the objective."""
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
            names = ", ".join("a lifted variable" if v is None else v.name for v in members)
            raise OptionError(
                error.template.format(name=self.name(error.row), variables=names)
            ) from None


def read(model: Any, parameters: Sequence[Any] = ()) -> ParsedModel:
    screen(model)
    constraints = model.component_data_objects(Constraint, active=True)
    return read_parts(sole_objective(model), constraints, parameters)


def sole_objective(model: Any) -> Any:
    """The active objective, or None."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise ModelError(
            f"The model has several active objectives: {names}. Deactivate all but one."
        )
    return next(iter(objectives), None)


def read_parts(objective: Any, constraints: Any, parameters: Sequence[Any] = ()) -> ParsedModel:
    """An objective, or None, and constraints, whether they are active or not.

    Each coefficient is within a few roundings of what was written. For that, a model with a sum
    that cancels is read a second time, in rationals.
    """
    reader = ExpressionReader(parameters)
    sign = -1.0 if objective is not None and objective.sense == maximize else 1.0
    with PauseGC():
        cost = None if objective is None else objective.expr
        terms = [] if objective is None else reader.read(cost, objective, 0)
        outer, sides, rows = [[(factors, sign * c) for factors, c in terms]], [], []
        for owner, lower, body, upper in _rows(constraints, reader):
            low, lower = _side(lower, -math.inf, owner, reader)
            high, upper = _side(upper, math.inf, owner, reader)
            if low > -math.inf or high < math.inf:
                outer.append(reader.read(body, owner, len(outer)))
                sides.append((low, high))
                rows.append((owner, lower, body, upper))
        domains, declared = declarations(list(reader.variables.values()), reader)
        owners = [row[0] for row in rows]
        reading = assembled(reader, objective, sign, owners, outer, sides, domains)
    snapshot = Snapshot(cost, rows, declared, list(reader.held.values()))
    reading = replace(reading, parameters=parameters, snapshot=snapshot)
    if reader.cancelled:
        from pyomo_mom.modeling.reading.exact_reading import rounded_once

        return rounded_once(reading)
    return reading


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
    domains.lower[lifts.variables[lifts.exponents > 0]] = 0.0
    lows, highs = np.array(sides, float).reshape(-1, 2).T.copy()
    statement, variables = Statement(factored, lows, highs, domains), [*reader.variables.values()]
    return ParsedModel(
        statement, variables, rows, n_constraints, objective, sign, reader.lift_owners
    )


def sides_of(constraint: Any) -> tuple[float, Any, float]:
    lower, body, upper = _bounded(constraint)
    return _side(lower, -math.inf, constraint)[0], body, _side(upper, math.inf, constraint)[0]


def _bounded(constraint: Any) -> Any:
    try:
        if hasattr(constraint, "template_expr"):
            _ = constraint.expr  # Pyomo builds a templated row when it is first asked for.
        return constraint.to_bounded_expression()
    except ValueError as error:
        raise ModelError(f"{describe(constraint)} cannot be read. {error}") from error


def _rows(constraints: Any, reader: ExpressionReader) -> Iterator[tuple[Any, Any, Any, Any]]:
    """Owners and bodies between their sides. A side with a parameter moves into a body."""
    for constraint in constraints:
        lower, body, upper = _bounded(constraint)
        yield from _varying_rows(constraint, lower, body, upper, reader)
        yield constraint, lower, body, upper
    for variable in list(reader.variables.values()):
        if _is_var(variable):
            lower, upper = compat.declared_bounds(variable)
            yield from _varying_rows(variable, lower, variable, upper, reader)


def _varying_rows(
    owner: Any, lower: Any, body: Any, upper: Any, reader: ExpressionReader
) -> Iterator[tuple[Any, float, Any, float]]:
    if reader.varies(lower):
        yield owner, 0.0, body - lower, 0.0 if upper is lower else math.inf
    if reader.varies(upper) and upper is not lower:
        yield owner, -math.inf, body - upper, 0.0


def _is_var(variable: Any) -> bool:
    """Neither a lifted variable nor a parameter."""
    return variable is not None and variable.is_variable_type()


def _side(
    side: Any, absent: float, owner: Any, reader: ExpressionReader | None = None
) -> tuple[float, Any]:
    """A bound of a row or of a variable, as a float and as a snapshot keeps it.

    It may be infinite only on its own side. One that holds a parameter counts as absent.
    """
    if side is None:
        return absent, absent
    kept = side
    try:
        if side.__class__ in native_numeric_types:
            number = float(side)
        elif reader and reader.varies(side):
            return absent, absent
        elif (number := _evaluated(side, owner, reader)) is None:
            number = float(kept := value(side, exception=False))
    except OverflowError:
        raise ModelError(f"{describe(owner)} has a bound past 1e308. Rescale it.") from None
    except (TypeError, ValueError, ArithmeticError):
        raise ModelError(
            f"The bound {side} of {describe(owner)} has no value. Give its Params values."
        ) from None
    if math.isnan(number) or number == -absent:
        raise ModelError(f"{describe(owner)} has the bound {number}. Use a finite number, or None.")
    return number, kept if math.isfinite(number) else absent


def _evaluated(side: Any, owner: Any, reader: ExpressionReader | None) -> Any:
    """The reader's value of a compound bound. None leaves it to Pyomo, which allows infinity."""
    if reader is None or not getattr(side, "is_expression_type", bool)() or not side.is_fixed():
        return None
    try:
        return reader.constant(side, owner)
    except ModelError:
        return None


def domains_of(variables: list[Any], reader: ExpressionReader | None = None) -> Domains:
    return declarations(variables, reader)[0]


def declarations(
    variables: list[Any], reader: ExpressionReader | None = None
) -> tuple[Domains, list[tuple[Any, Domain, Any, Any]]]:
    """Read the variables' domains and bounds, in floats and as a snapshot keeps them."""
    kinds: dict[int, tuple[Domain, float, float, list[float]]] = {}
    table: list[tuple[float, float, bool, list[float]]] = []
    declared = []
    for variable in variables:
        if not _is_var(variable):
            table.append((-math.inf, math.inf, False, []))
            continue
        if id(variable.domain) not in kinds:
            own = _domain(variable)
            listed = sorted(set(map(float, own.values)))
            kinds[id(variable.domain)] = own, float(own.lower), float(own.upper), listed
        domain, least, most, listed = kinds[id(variable.domain)]
        lower, upper = compat.declared_bounds(variable)
        low, lower = _side(lower, -math.inf, variable, reader)
        high, upper = _side(upper, math.inf, variable, reader)
        table.append((max(least, low), min(most, high), domain.integer, listed))
        declared.append((variable, domain, lower, upper))
    return tabulated(table), declared


def tabulated(table: list[tuple[float, float, bool, list[float]]]) -> Domains:
    """From each variable's bounds, whether it is an integer, and its listed values."""
    lows, highs, whole = np.array([row[:3] for row in table], float).reshape(-1, 3).T.copy()
    lengths = np.array([len(row[3]) for row in table], np.int64)
    listing = Ragged(offsets(lengths), np.array([a for row in table for a in row[3]], float))
    domains = Domains(lows, highs, whole > 0, listing)
    return domains.within(lows, highs) or domains


def _domain(variable: Any) -> Domain:
    domain = variable.domain
    try:
        try:
            lower, upper, step = domain.get_interval()
        except TypeError:  # Pyomo cannot subtract a Decimal from a float or a Fraction.
            lower = upper = step = None
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        ends = [end for end in (lower, upper) if not math.isinf(end)]
        whole = step == 1 and all(end == int(end) for end in ends)
        if step == 0 or whole:
            return Domain(lower, upper, whole, [])
        if domain.isfinite() and 0 < len(domain) <= MOST_CHOICES:
            values = sorted(domain, key=float)
            if all(map(math.isfinite, values)):
                return Domain(min(values), max(values), False, values)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ModelError(
        f"{describe(variable)} has the domain {domain}. Use an interval, a range of integers, or a "
        f"set of 1 to {MOST_CHOICES:,} finite numbers."
    )
