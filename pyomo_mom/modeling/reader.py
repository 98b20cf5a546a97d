"""A Pyomo model as a polynomial problem. Reading changes nothing in the model."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, Objective, maximize, value

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import MOST_PRODUCTS, ExpansionTooLarge, Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats, Ragged, offsets
from pyomo_mom.base.errors import ModelError, NonPolynomialError, OptionError, TooLargeError
from pyomo_mom.modeling.expressions import ExpressionReader, describe
from pyomo_mom.modeling.screening import screen
from pyomo_mom.search.fixed import Misfit

MOST_CHOICES = 100_000


@dataclass(frozen=True, eq=False)
class Reading:
    """A statement, with the component behind each of its variables and rows.

    A lifted variable has None. The rows that define those come after the first `n_constraints`,
    and have the component that needed them, as do the lifts in `lift_owners`. The statement
    minimizes `sign` times the objective. The `parameters` are Params that were read as the first
    variables. A bound that holds one of them is a row.
    """

    statement: Statement
    variables: list[Any]
    rows: list[Any]
    n_constraints: int
    objective: Any
    sign: float
    lift_owners: list[Any]
    parameters: Sequence[Any] = ()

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


def read(model: Any, parameters: Sequence[Any] = ()) -> Reading:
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


def read_parts(objective: Any, constraints: Any, parameters: Sequence[Any] = ()) -> Reading:
    """An objective, or None, and constraints, whether they are active or not."""
    reader = ExpressionReader(parameters)
    sign = -1.0 if objective is not None and objective.sense == maximize else 1.0
    with PauseGC():
        terms = [] if objective is None else reader.read(objective.expr, objective, 0)
        outer, rows, sides = [[(factors, sign * c) for factors, c in terms]], [], []
        for constraint, lower, body, upper in _rows(constraints, reader):
            if lower > -math.inf or upper < math.inf:
                outer.append(reader.read(body, constraint, len(outer)))
                rows.append(constraint)
                sides.append((lower, upper))
        n_constraints = len(rows)
        for terms, lower, upper, owner in reader.definitions:
            outer.append(terms)
            rows.append(owner)
            sides.append((lower, upper))
        factored, _ = reader.factored(outer)
        variables = list(reader.variables.values())
        domains = domains_of(variables, reader)
    for k in factored.overflows().nonzero()[0]:
        raise ModelError(
            f"{describe([objective, *rows][k])} has coefficients past 1e308 when it is multiplied "
            "out. Rescale it."
        )
    lifts = factored.lifts
    domains.lower[lifts.variables[lifts.exponents > 0]] = 0.0
    lows, highs = np.array(sides, float).reshape(-1, 2).T.copy()
    statement = Statement(factored, lows, highs, domains)
    return Reading(
        statement, variables, rows, n_constraints, objective, sign, reader.lift_owners, parameters
    )


def sides_of(constraint: Any) -> tuple[float, Any, float]:
    lower, body, upper = _bounded(constraint)
    return _side(lower, -math.inf, constraint), body, _side(upper, math.inf, constraint)


def _bounded(constraint: Any) -> Any:
    try:
        return constraint.to_bounded_expression()
    except ValueError as error:
        raise ModelError(f"{describe(constraint)} cannot be read. {error}") from error


def _rows(constraints: Any, reader: ExpressionReader) -> Iterator[tuple[Any, float, Any, float]]:
    """Owners and bodies between constant sides. A side with a parameter moves into a body."""
    for constraint in constraints:
        lower, body, upper = _bounded(constraint)
        yield from _varying_rows(constraint, lower, body, upper, reader)
        low, high = _constant_sides(constraint, lower, upper, reader)
        yield constraint, low, body, high
    for variable in list(reader.variables.values()):
        if _is_var(variable):
            yield from _varying_rows(variable, variable._lb, variable, variable._ub, reader)


def _varying_rows(
    owner: Any, lower: Any, body: Any, upper: Any, reader: ExpressionReader
) -> Iterator[tuple[Any, float, Any, float]]:
    if reader.varies(lower):
        yield owner, 0.0, body - lower, 0.0 if upper is lower else math.inf
    if reader.varies(upper) and upper is not lower:
        yield owner, -math.inf, body - upper, 0.0


def _constant_sides(
    owner: Any, lower: Any, upper: Any, reader: ExpressionReader | None
) -> tuple[float, float]:
    return (
        -math.inf if reader and reader.varies(lower) else _side(lower, -math.inf, owner),
        math.inf if reader and reader.varies(upper) else _side(upper, math.inf, owner),
    )


def _is_var(variable: Any) -> bool:
    """Neither a lifted variable nor a parameter."""
    return variable is not None and variable.is_variable_type()


def _side(side: Any, absent: float, owner: Any) -> float:
    """A bound of a row or of a variable. It may be infinite only on its own side."""
    if side is None:
        return absent
    try:
        number = float(side if side.__class__ in (int, float) else value(side, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        raise ModelError(
            f"The bound {side} of {describe(owner)} has no value. Give its Params values."
        ) from None
    if math.isnan(number) or number == -absent:
        raise ModelError(f"{describe(owner)} has the bound {number}. Use a finite number, or None.")
    return number


def domains_of(variables: list[Any], reader: ExpressionReader | None = None) -> Domains:
    kinds: dict[int, tuple[float, float, bool, list[float]]] = {}
    table, lengths, choices = [], [], []
    listed: list[float]
    for variable in variables:
        lower, upper, integer, listed = -math.inf, math.inf, False, []
        if _is_var(variable):
            if id(variable.domain) not in kinds:
                kinds[id(variable.domain)] = _domain(variable)
            lower, upper, integer, listed = kinds[id(variable.domain)]
            low, high = _constant_sides(variable, variable._lb, variable._ub, reader)
            lower, upper = max(lower, low), min(upper, high)
        table.append((lower, upper, integer))
        lengths.append(len(listed))
        choices += listed
    lows, highs, whole = np.array(table, float).reshape(-1, 3).T.copy()
    listing = Ragged(offsets(np.array(lengths, np.int64)), np.array(choices, float))
    domains = Domains(lows, highs, whole > 0, listing)
    return domains.within(lows, highs) or domains


def _domain(variable: Any) -> tuple[float, float, bool, list[float]]:
    """Its bounds, whether it is a range of integers, and else its values if they are few."""
    domain = variable.domain
    try:
        lower, upper, step = domain.get_interval()
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        whole = step == 1 and all(math.isinf(end) or end == int(end) for end in (lower, upper))
        if step == 0 or whole:
            return float(lower), float(upper), whole, []
        if domain.isfinite() and 0 < len(domain) <= MOST_CHOICES:
            values = sorted(map(float, domain))
            if all(map(math.isfinite, values)):
                return values[0], values[-1], False, values
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"{describe(variable)} has the domain {domain}. Use an interval, a range of integers, or a "
        f"set of 1 to {MOST_CHOICES:,} finite numbers."
    )
