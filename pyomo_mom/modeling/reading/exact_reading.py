"""A model in the exact numbers that its user wrote, which is what exact claims are about."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from flint import fmpq
from pyomo.common.gc_manager import PauseGC

from pyomo_mom.algebra.functions.logarithm import LogOfBase
from pyomo_mom.certificates.builder.exact import end, exact_model, nearest
from pyomo_mom.certificates.builder.functions import stated
from pyomo_mom.certificates.verifier.document import Application, End, Model, Poly, Row, Variable
from pyomo_mom.certificates.verifier.intervals import is_empty, meet
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import plain_expander
from pyomo_mom.certificates.verifier.regions import declared_range
from pyomo_mom.modeling.reading.declarations import declarations, tabulated
from pyomo_mom.modeling.reading.exact_numbers import (
    ExactFunctionReader,
    ExactReader,
    as_intended,
    as_quotient,
)
from pyomo_mom.modeling.reading.parsed import ParsedModel, assembled
from pyomo_mom.modeling.reading.snapshot import Domain


@dataclass(frozen=True, eq=False)
class ExactReading:
    """A `model` in rationals, and its rounding to floats, with the same symbols and rows.

    Attributes:
        meant: The floats that were read as other numbers.
        floats: The floats that look rounded, and were read as the binary fractions that they are.
        coefficients: The floats in front of a single variable.
        irrational: In words, the constants that had to be rounded.
    """

    reading: ParsedModel
    model: Model
    meant: dict[float, fmpq]
    floats: list[float]
    coefficients: set[float]
    irrational: list[str]

    @property
    def is_rounded(self) -> bool:
        """Whether some number looks like the rounding of the one that the user had in mind."""
        return bool(self.floats or self.irrational)

    @cached_property
    def in_decimals(self) -> "ExactReading | None":
        """The model with 0.1 as a tenth, and so on. None if it has no such float."""
        decimals = {x: q for x in self.floats if (q := as_intended(x))}
        return _read(self.reading, self.meant | decimals) if decimals else None

    @property
    def caveat(self) -> str:
        """Sentences, each after a space, on numbers that the user may have meant otherwise."""
        notes = [f" The value of {what} is rounded to a float." for what in self.irrational[:1]]
        for x in sorted(self.coefficients & self.meant.keys())[:1]:
            notes.append(f" Floats such as {x!r} are read as fractions such as {self.meant[x]}.")
        rounded = sorted(self.coefficients.intersection(self.floats))
        for x in [*islice(filter(as_intended, rounded), 1), *rounded][:1]:
            notes.append(f" The coefficient {x!r} is read as the float that Pyomo holds.")
            if meant := as_intended(x):
                notes.append(f" For exactly {meant}, write a Fraction.")
        return "".join(notes)


def read_exactly(reading: ParsedModel) -> ExactReading:
    """Read the model again in rationals, as it was when `reading` was made.

    Pyomo turns x/3 into 0.333…·x as it builds the expression. If a coefficient shows that, every
    float that is the rounding of a simple fraction is read as that fraction, so x/3 = 2/3 at x = 2.
    """
    if reading.snapshot is None:  # An earlier release pickled it, and kept only floats.
        model = exact_model(reading.statement, *_names(reading), reading.sign < 0)
        return ExactReading(reading, model, {}, [], set(), [])
    plain = _read(reading, {})
    if not any(map(as_quotient, plain.coefficients)):
        return plain
    return _read(reading, {x: q for x in plain.floats if (q := as_quotient(x))})


def rounded_once(reading: ParsedModel) -> ParsedModel:
    """Fold the model's constants in rationals, and only then round them to floats."""
    return _read(reading, {}, named=False).reading


def _read(old: ParsedModel, meant: dict[float, fmpq], named: bool = True) -> ExactReading:
    snapshot = old.snapshot
    assert snapshot is not None
    reader = (ExactFunctionReader if old.any_function else ExactReader)(
        snapshot, old.parameters, meant
    )
    given = snapshot.rows
    if named and (sets := {id(row[0]) for row in snapshot.set_rows}):
        given = [*(row for row in given if id(row[0]) not in sets), *snapshot.set_rows]
    with PauseGC():
        cost = [] if snapshot.cost is None else reader.read(snapshot.cost, old.objective, 0)
        outer, sides = [[(factors, int(old.sign) * c) for factors, c in cost]], []
        for owner, lower, body, upper in given:
            outer.append(reader.read(body, owner, len(outer)))
            sides.append((_end(lower, owner, reader), _end(upper, owner, reader)))
        variables = _variables(reader, snapshot.variables)
        table = [
            (*_floats(v.lower, v.upper), v.integer, sorted(set(map(nearest, v.values))))
            for v in variables
        ]
        owners, floats = [row[0] for row in given], [_floats(*pair) for pair in sides]
        new = assembled(reader, old.objective, old.sign, owners, outer, floats, tabulated(table))
        new = replace(
            new, parameters=old.parameters, snapshot=snapshot, any_function=old.any_function
        )
        model = Model([], [], {}, old.sign < 0, [])
        if named:
            brackets, lifted = reader.brackets(), reader.definitions
            numbers = np.argsort([*reader.variables, *brackets]).tolist()
            lists = [cost, *outer[1:], *(row[0] for row in lifted)]
            objective, *bodies = reader.polynomials(lists, numbers)
            sides += [(end(row[1]), end(row[2])) for row in lifted]
            columns, rows = _names(new)
            model = Model(
                [_moved_in(v, name) for v, name in zip(variables, columns, strict=True)],
                reader.polynomials(list(brackets.values()), numbers),
                objective,
                old.sign < 0,
                [Row(name, b, *pair) for name, b, pair in zip(rows, bodies, sides, strict=True)],
            )
            if isinstance(reader, ExactFunctionReader):
                model = replace(model, functions=_applications(reader, model, numbers))
    rounded = reader.rounded_floats()
    return ExactReading(new, model, meant, rounded, reader.coefficients, reader.irrational)


def _applications(
    reader: ExactFunctionReader, model: Model, numbers: list[int]
) -> list[Application]:
    """State the functions that rows do not define, the innermost first.

    u^y was read as exp(y·log u). It may be defined at u = 0, so neither function is stated there.
    """
    expand, found = plain_expander(model, Budget()), []
    bases: dict[int, Poly] = {}  # By each variable that stands for log u or y·log u.
    for (bracket, function), lifted in reader.lifts.items():
        name_and_parameter, w = stated(function, reader.exactly), numbers[lifted]
        if name_and_parameter is None and not bases:
            continue
        argument = expand({(numbers[bracket],): fmpq(1)})
        base = next((bases[i] for monomial in argument for i in monomial if i in bases), None)
        if isinstance(function, LogOfBase):
            base = bases[w] = argument
        elif function.algebraic and base is not None:
            bases[w] = base
        if name_and_parameter is not None:
            name, parameter = name_and_parameter
            found.append(Application(name, w, argument, parameter, base))
    return found


def _end(side: Any, owner: Any, reader: ExactReader) -> End:
    if hasattr(side, "is_expression_type"):
        value: fmpq = reader.constant(side, owner)
        return value
    return None if side in (-math.inf, math.inf) else reader.number(side)


def _floats(lower: End, upper: End) -> tuple[float, float]:
    return nearest(lower, -math.inf), nearest(upper, math.inf)


def _variables(reader: ExactReader, declared: list[tuple[Any, Domain, Any, Any]]) -> list[Variable]:
    """Leave out the names. A lifted variable has only the range of its function."""
    known = {id(entry[0]): entry for entry in declared}
    # A condition on constants can choose another branch than it did in floats.
    others = [x for x in reader.variables.values() if id(x) not in known]
    known |= {id(entry[0]): entry for entry in declarations(others)[1]}
    functions = {w: function for (_, function), w in reader.lifts.items()}
    listed: dict[int, tuple[fmpq, ...]] = {}
    found = []
    for symbol, x in reader.variables.items():
        if id(x) not in known:
            function = functions.get(symbol)
            least, most = function.range if function else (-math.inf, math.inf)
            found.append(Variable("", end(least), end(most), bool(function and function.whole)))
            continue
        _, domain, lower, upper = known[id(x)]
        if id(domain) not in listed:
            listed[id(domain)] = tuple(sorted(set(map(reader.number, domain.values))))
        a, b, c, d = (_end(side, x, reader) for side in (domain.lower, domain.upper, lower, upper))
        found.append(Variable("", *meet((a, b), (c, d)), domain.integer, listed[id(domain)]))
    return found


def _moved_in(variable: Variable, name: str) -> Variable:
    """Name a variable, and move its bounds in to values that it has, if it has any."""
    ends = declared_range(variable)
    lower, upper = (variable.lower, variable.upper) if is_empty(ends) else ends
    return Variable(name, lower, upper, variable.integer, variable.values)


def _names(reading: ParsedModel) -> tuple[list[str], list[str]]:
    """Name the variables and the rows. Lifted ones are named after what needed them."""

    def name(component: Any) -> str:
        return str(getattr(component, "name", component))

    lifted = reading.statement.polynomials.lifts.variables.tolist()
    owners = dict(zip(lifted, reading.lift_owners, strict=True))
    variables = [
        f"lift in {name(owners[i])}" if variable is None else name(variable)
        for i, variable in enumerate(reading.variables)
    ]
    rows = [
        ("lift in " if k >= reading.n_constraints else "") + name(row)
        for k, row in enumerate(reading.rows)
    ]
    return _distinct(variables), _distinct(rows)


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return numbered
