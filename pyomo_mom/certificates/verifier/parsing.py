"""From JSON values to a document. All that is not as the format says is refused."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

from flint import fmpq

from pyomo_mom.certificates.verifier import document as d
from pyomo_mom.certificates.verifier.functions import FAMILIES, SMOOTH, STEPS
from pyomo_mom.certificates.verifier.limits import (
    MOST_DEGREE,
    MOST_DIGITS,
    MOST_ENVELOPE_DEGREE,
    MOST_GRAM_ROWS,
    MOST_GRID_VALUES,
    MOST_HYPERMETRIC,
    Budget,
    InvalidProof,
    PastLimit,
    limited,
    paced,
    require_bits,
)

T = TypeVar("T")
NUMBER = re.compile(r"(-?[0-9]+)(?:/([0-9]+)|(?:\.([0-9]+))?(?:[eE]([-+]?[0-9]+))?)")
FACT_LENGTHS = {"lower": 2, "upper": 2, "above": 3, "below": 3, "gap": 4}
ANY_INDEX = 1 << 40


def read(data: Any, budget: Budget | None = None) -> d.Document:
    if not isinstance(data, dict) or data.get("format") != d.FORMAT:
        raise InvalidProof(f'the file is no certificate: it lacks "format": "{d.FORMAT}"')
    version = data.get("version")
    if type(version) is not int:
        found = "no version" if version is None else f"{_shown(version)} for its version"
        raise InvalidProof(
            f"the file has {found}, where a whole number without quotes must stand; "
            f"this release reads versions 1 to {d.VERSION}"
        )
    if not 1 <= version <= d.VERSION:
        raise InvalidProof(
            f"the file has version {_shown(version)}, and this release reads versions 1 to "
            f"{d.VERSION}" + "; upgrade pyomo-mom" * (version > d.VERSION)
        )
    _fields(data, "format version model claim nodes", "sums comment")
    reader = _Reader(budget or Budget(), version)
    model = _within("model", reader.model, data["model"])
    bound = None if data["claim"] == "infeasible" else _within("claim", _number, data["claim"])
    brackets, reader.degrees = reader.degrees[reader.n :], reader.degrees[: reader.n]
    sums = _each(data, "sums", reader.partial_sum)
    reader.degrees += brackets
    return d.Document(model, bound, _each(data, "nodes", reader.node), sums)


def is_about_a_point(data: Any) -> bool:
    return isinstance(data, dict) and data.get("format") == d.POINT_FORMAT


def read_point(data: Any, budget: Budget) -> d.PointDocument:
    f = _fields(data, "format version model point proofs", "comment")
    if type(f["version"]) is not int or f["version"] != 1:
        raise InvalidProof(f"the file has version {_shown(f['version'])}, and this release reads 1")
    model = _within("model", _Reader(budget, 1).model, f["model"])
    if len(point := _each(f, "point", _number)) != len(model.variables):
        raise InvalidProof("the point must have one number for each variable")
    proofs = {
        name: _within(f"the proof {_shown(name)}", lambda value: read(value, budget), proof)
        for name, proof in _typed(f["proofs"], dict, "an object").items()
    }
    return d.PointDocument(model, point, proofs)


def _shown(value: Any) -> str:
    text = ascii(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _within(place: str, reader: Callable[[Any], T], value: Any) -> T:
    try:
        return reader(value)
    except InvalidProof as error:
        raise type(error)(f"in {place}, {error}") from None


def _each(fields: dict[str, Any], key: str, reader: Callable[[Any], T]) -> list[T]:
    items = _within(key, _list, fields.get(key, []))
    return [_within(f"{key}[{k}]", reader, item) for k, item in enumerate(paced(items))]


def _fields(value: Any, required: str, optional: str = "") -> dict[str, Any]:
    _typed(value, dict, "an object")
    for key in required.split():
        if key not in value:
            raise InvalidProof(f'the key "{key}" is missing')
    for key in value.keys() - {*required.split(), *optional.split()}:
        raise InvalidProof(f"the key {_shown(key)} is unknown")
    return dict(value)


def _typed(value: Any, kind: type[T], what: str) -> T:
    if type(value) is not kind:
        raise InvalidProof(f"{_shown(value)} stands where {what} must")
    return value


def _list(value: Any, length: int | None = None) -> list[Any]:
    items = _typed(value, list, "a list")
    if length is not None and len(items) != length:
        raise InvalidProof(f"a list has {len(items)} items and must have {length}")
    return items


def _index(value: Any, count: int = ANY_INDEX) -> int:
    if not 0 <= _typed(value, int, "an index") < count:
        raise InvalidProof(f"the index {value} is out of range")
    return int(value)


def _number(value: Any) -> fmpq:
    if type(value) is int:
        return fmpq(value)
    if len(_typed(value, str, 'a number in quotes, such as "-3/4",')) > MOST_DIGITS:
        raise PastLimit(f"a number is past the limit of {MOST_DIGITS:,} characters")
    if len(value) > 300:
        require_bits(0)
    if value.isascii() and value.removeprefix("-").isdigit():
        return fmpq(int(value))
    if (match := NUMBER.fullmatch(value)) is None or int(match[2] or 1) == 0:
        raise InvalidProof(f"{_shown(value)} is not a rational number")
    whole, below, decimals, exponent = match.groups("")
    if not decimals and not exponent:
        return fmpq(int(whole), int(below or 1))
    if abs(int(exponent or 0)) > MOST_DIGITS:
        raise PastLimit(f"an exponent is past the limit of {MOST_DIGITS:,}")
    return limited(int(whole + decimals) * fmpq(10) ** (int(exponent or 0) - len(decimals)))


def _end(value: Any) -> d.End:
    return None if value is None else _number(value)


def _increasing(value: Any) -> tuple[fmpq, ...]:
    numbers = tuple(map(_number, paced(_list(value))))
    if not numbers or any(a >= b for a, b in pairwise(numbers)):
        raise InvalidProof("a list of values must increase, and not be empty")
    return numbers


def _variable(value: Any) -> d.Variable:
    f = _fields(value, "name", "lower upper integer values")
    integer = _typed(f.get("integer", False), bool, "true or false")
    if integer and "values" in f:
        raise InvalidProof('a variable has both "integer" and "values"')
    values = _increasing(f["values"]) if "values" in f else ()
    name = _typed(f["name"], str, "a name")
    return d.Variable(name, _end(f.get("lower")), _end(f.get("upper")), integer, values)


class _Reader:
    """Knows the symbols that have been declared so far, and the degree of each."""

    def __init__(self, budget: Budget, version: int) -> None:
        self.n, self.budget, self.version = 0, budget, version
        self.degrees: list[int] = []
        self._depths: dict[int, int] = {}

    def model(self, value: Any) -> d.Model:
        f = _fields(
            value, "variables sense objective rows", "brackets" + " functions" * (self.version > 1)
        )
        if f["sense"] not in ("minimize", "maximize"):
            raise InvalidProof('the sense must be "minimize" or "maximize"')
        variables = _each(f, "variables", _variable)
        self.n, self.degrees = len(variables), [1] * len(variables)
        brackets = _each(f, "brackets", self.bracket)
        objective = _within("objective", self.body, f["objective"])
        rows = _each(f, "rows", self.row)
        functions = _each(f, "functions", self.application)
        return d.Model(variables, brackets, objective, f["sense"] == "maximize", rows, functions)

    def application(self, value: Any) -> d.Application:
        f = _fields(value, "function result argument", "parameter unless_zero")
        name, parameter = _typed(f["function"], str, "a name"), _end(f.get("parameter"))
        if name in FAMILIES:
            if parameter is None or not FAMILIES[name][1](parameter):
                raise InvalidProof(f"{name} lacks its parameter, or has one that it cannot take")
        elif name not in SMOOTH and name not in STEPS:
            raise InvalidProof(f"{_shown(name)} is no known function")
        elif parameter is not None:
            raise InvalidProof(f"{name} takes no parameter")
        guard = self.polynomial(f["unless_zero"], self.n) if "unless_zero" in f else None
        argument = self.polynomial(f["argument"], self.n)
        return d.Application(name, _index(f["result"], self.n), argument, parameter, guard)

    def monomial(self, value: Any, count: int) -> d.Monomial:
        self.budget.spend()
        symbols = sorted(_index(symbol, count) for symbol in paced(_list(value)))
        if sum(self.degrees[symbol] for symbol in symbols) > MOST_DEGREE:
            raise PastLimit(f"a term is past the limit of degree {MOST_DEGREE}")
        return tuple(symbols)

    def polynomial(self, value: Any, count: int) -> d.Poly:
        terms = [_list(term, 2) for term in paced(_list(value))]
        polynomial = {self.monomial(symbols, count): _number(c) for c, symbols in terms}
        if len(polynomial) < len(terms):
            raise InvalidProof("a polynomial has one monomial twice")
        return polynomial

    def body(self, value: Any) -> d.Poly:
        return self.polynomial(value, len(self.degrees))

    def bracket(self, value: Any) -> d.Poly:
        body = self.body(value)
        depth = 1 + max((self._depths.get(s, 0) for m in body for s in m), default=0)
        if depth > MOST_DEGREE:
            raise PastLimit(f"the brackets are past the limit of {MOST_DEGREE} levels of nesting")
        self._depths[len(self.degrees)] = depth
        self.degrees.append(max([1, *(sum(self.degrees[s] for s in m) for m in body)]))
        return body

    def partial_sum(self, value: Any) -> d.PartialSum:
        f = _fields(value, "row part")
        named = d.PartialSum(_index(f["row"]), self.polynomial(f["part"], self.n))
        self.n += 1
        self.degrees.append(1)
        return named

    def row(self, value: Any) -> d.Row:
        f = _fields(value, "name body", "lower upper")
        name = _typed(f["name"], str, "a name")
        return d.Row(name, self.body(f["body"]), _end(f.get("lower")), _end(f.get("upper")))

    def node(self, value: Any) -> d.Node:
        ends: dict[str, Callable[[Any], Any]] = {
            "identity": self.identity,
            "split": self.split,
            "conflict": lambda v: d.Conflict(None if v is None else self.source(v)),
            "table": self.table,
        }
        f = _fields(value, "", "steps " + " ".join(ends))
        kinds = [kind for kind in ends if kind in f]
        if len(kinds) != 1:
            raise InvalidProof(f"a node must have exactly one of {', '.join(ends)}")
        return d.Node(_each(f, "steps", self.step), _within(kinds[0], ends[kinds[0]], f[kinds[0]]))

    def source(self, value: Any) -> d.Source:
        if value == ["goal"]:
            return ("goal",)
        kind, index = _list(value, 2)
        if kind not in ("row", "bracket", "function"):
            raise InvalidProof(f"{_shown(kind)} is no kind of source")
        return kind, _index(index, len(self.degrees) - self.n if kind == "bracket" else ANY_INDEX)

    def step(self, value: Any) -> d.Step:
        if isinstance(value, dict) and "cutoff" in value:
            return d.Cutoff(_number(_fields(value, "cutoff")["cutoff"]))
        if isinstance(value, dict) and "lemma" in value:
            f = _fields(value, "lemma bound node")
            return d.Lemma(self.body(f["lemma"]), _number(f["bound"]), _index(f["node"]))
        f = _fields(value, "by ranges")
        triples = (_list(item, 3) for item in paced(_list(f["ranges"])))
        ranges = [(_index(s, len(self.degrees)), _end(a), _end(b)) for s, a, b in triples]
        return d.Narrowing(self.source(f["by"]), ranges)

    def split(self, value: Any) -> d.Split:
        f = _fields(value, "variable below above children")
        first, second = map(_index, _list(f["children"], 2))
        ends = _number(f["below"]), _number(f["above"])
        return d.Split(_index(f["variable"], self.n), *ends, (first, second))

    def table(self, value: Any) -> d.Table:
        order = [_index(i, self.n) for i in paced(_list(value))]
        if len(set(order)) < len(order):
            raise InvalidProof("a variable is listed twice")
        return d.Table(order)

    def identity(self, value: Any) -> d.Identity:
        f = _fields(value, "bound squares", "multiples frame grid residual refutes multiplier")
        frame, grid = _each(f, "frame", self.axis), _each(f, "grid", self.grid)
        if len(dict(frame)) < len(frame) or len(dict(grid)) < len(grid):
            raise InvalidProof("a variable is listed twice")
        return d.Identity(
            _number(f["bound"]),
            _each(f, "squares", self.square),
            _each(f, "multiples", self.multiple),
            dict(frame),
            dict(grid),
            _number(f.get("residual", 0)),
            _typed(f.get("refutes", False), bool, "true or false"),
            _within("multiplier", self.multiplier, f["multiplier"]) if "multiplier" in f else None,
        )

    def axis(self, value: Any) -> tuple[int, tuple[fmpq, fmpq]]:
        i, centre, radius = _list(value, 3)
        if not _number(radius) > 0:
            raise InvalidProof("a radius must be positive")
        return _index(i, self.n), (_number(centre), _number(radius))

    def grid(self, value: Any) -> tuple[int, tuple[fmpq, ...]]:
        i, values = _list(value, 2)
        if len(_list(values)) > MOST_GRID_VALUES:
            raise PastLimit(f"a grid is past the limit of {MOST_GRID_VALUES} values")
        return _index(i, self.n), _increasing(values)

    def fact(self, value: Any) -> d.Fact:
        kind = next(iter(_list(value)), None)
        if isinstance(kind, str) and kind in d.ENVELOPE_SIGNS:
            return self.envelope(value)
        if kind == d.HYPERMETRIC and self.version > 2:
            return self.hypermetric(value)
        if not isinstance(kind, str) or kind not in FACT_LENGTHS:
            raise InvalidProof(f"{_shown(kind)} is no kind of factor")
        _, index, *ends = _list(value, FACT_LENGTHS[kind])
        return kind, _index(index, self.n if ends else ANY_INDEX), *map(_number, ends)

    def hypermetric(self, value: list[Any]) -> d.Fact:
        kind, constant, terms = _list(value, 3)
        pairs = [_list(term, 2) for term in paced(_list(terms))]
        numbers = [_typed(b, int, "a whole number") for b in (constant, *(b for _, b in pairs))]
        if max(len(pairs), *map(abs, numbers)) > MOST_HYPERMETRIC:
            raise PastLimit(
                f"a hypermetric factor is past the limit of {MOST_HYPERMETRIC} for its length "
                "and its numbers"
            )
        return kind, constant, tuple((_index(i, self.n), b) for i, b in pairs)

    def envelope(self, value: list[Any]) -> d.Fact:
        if len(value) < 6:
            raise InvalidProof("an envelope needs a function, two ends, a centre and a coefficient")
        if len(value) > 6 + MOST_ENVELOPE_DEGREE:
            raise PastLimit(f"an envelope is past the limit of degree {MOST_ENVELOPE_DEGREE}")
        kind, index, lower, upper, *numbers = value
        return kind, _index(index), _end(lower), _end(upper), *map(_number, numbers)

    def square(self, value: Any) -> d.Square:
        f = _fields(value, "basis gram", "factors weight")
        if len(_list(f["basis"])) > MOST_GRAM_ROWS:
            raise PastLimit(f"a Gram matrix is past the limit of {MOST_GRAM_ROWS:,} rows")
        if len(facts := _each(f, "factors", self.fact)) > MOST_DEGREE:
            raise PastLimit(f"a product is past the limit of {MOST_DEGREE} factors")
        basis = [self.monomial(monomial, self.n) for monomial in f["basis"]]
        rows = enumerate(_list(f["gram"], len(basis)))
        gram = []
        for i, row in rows:
            self.budget.spend()
            gram.append(list(map(_number, _list(row, i + 1))))
        return d.Square(tuple(facts), basis, _number(f.get("weight", 1)), gram)

    def multiple(self, value: Any) -> d.Multiple:
        f = _fields(value, "row factor")
        return d.Multiple(_index(f["row"]), self.polynomial(f["factor"], self.n))

    def multiplier(self, value: Any) -> d.Multiplier:
        f = _fields(value, "base", "squares power")
        if (power := _index(f.get("power", 0), MOST_DEGREE + 1)) % 2:
            raise InvalidProof("the power must be even")
        base = self.polynomial(f["base"], self.n)
        return d.Multiplier(base, _each(f, "squares", self.square), power)
