"""A proof as plain data, in rational numbers. docs/reference/certificate-format.md specifies it.

A *symbol* is a variable or, numbered after the variables, a bracket. None is an infinite end.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flint import fmpq

FORMAT, VERSION = "pyomo-mom-certificate", 3
POINT_FORMAT = "pyomo-mom-point"

Monomial = tuple[int, ...]
"""Symbols in increasing order, each as often as its exponent."""

Poly = dict[Monomial, fmpq]
End = fmpq | None
Range = tuple[End, End]

Fact = tuple[Any, ...]
"""A polynomial that is not negative.

("lower", k) is row k less its lower side, and ("upper", k) its upper side less the row.
("above", i, a) is xᵢ - a, ("below", i, b) is b - xᵢ, and ("gap", i, a, b) is (xᵢ - a)(xᵢ - b).
("under", k, ...) and ("over", k, ...) are what `Envelope.of` reads.
("hypermetric", b₀, ((i, bᵢ), ...)) is in the variables of its identity's frame.
"""

HYPERMETRIC = "hypermetric"

Source = tuple[Any, ...]
"""("row", k), ("function", k), ("bracket", k) for its definition, or ("goal",) for its negation."""

ENVELOPE_SIGNS = {"under": 1, "over": -1}


class Envelope(NamedTuple):
    """sign·(f(u) - Σⱼ coefficients[j]·(u - centre)ʲ) ≥ 0 wherever f is defined in [lower, upper].

    f is the function of the model's application `number`.
    """

    sign: int
    number: int
    lower: End
    upper: End
    centre: fmpq
    coefficients: tuple[fmpq, ...]

    @staticmethod
    def of(fact: Fact) -> Envelope:
        kind, number, lower, upper, centre, *coefficients = fact
        return Envelope(ENVELOPE_SIGNS[kind], number, lower, upper, centre, tuple(coefficients))

    @property
    def fact(self) -> Fact:
        return "under" if self.sign > 0 else "over", *self[1:-1], *self.coefficients


@dataclass(frozen=True)
class Variable:
    name: str
    lower: End
    upper: End
    integer: bool = False
    values: tuple[fmpq, ...] = ()


@dataclass(frozen=True)
class Row:
    name: str
    body: Poly
    lower: End
    upper: End


@dataclass(frozen=True)
class Application:
    """The variable `result` is a function of the `argument`, which must be in its domain.

    Nothing is said of the points at which `unless_zero` is zero. Both are in the variables alone.
    """

    function: str
    result: int
    argument: Poly
    parameter: End = None
    unless_zero: Poly | None = None

    @property
    def inputs(self) -> set[int]:
        """The variables on which the result depends."""
        return {i for monomial in (*self.argument, *(self.unless_zero or ())) for i in monomial}


@dataclass(frozen=True)
class Model:
    """Each bracket is a polynomial in the symbols before it."""

    variables: list[Variable]
    brackets: list[Poly]
    objective: Poly
    maximize: bool
    rows: list[Row]
    functions: list[Application] = field(default_factory=list)

    @property
    def minimand(self) -> Poly:
        return {m: -c for m, c in self.objective.items()} if self.maximize else self.objective


@dataclass(frozen=True)
class PartialSum:
    """A new variable that stands for `part` in a row. The part may hold the sums before it."""

    row: int
    part: Poly


@dataclass(frozen=True)
class Square:
    """weight·(bᵀ G b)·Π facts, for the `basis` b. `gram` has the rows of G's lower triangle."""

    facts: tuple[Fact, ...]
    basis: list[Monomial]
    weight: fmpq
    gram: list[list[fmpq]]

    @staticmethod
    def of(fact: Fact, weight: fmpq) -> Square:
        """Make the term that is a number times one fact."""
        return Square((fact,), [()], weight, [[fmpq(1)]])


@dataclass(frozen=True)
class Multiple:
    """A polynomial times (the body less the side) of a row that is an equality."""

    row: int
    factor: Poly


@dataclass(frozen=True)
class Multiplier:
    """`base` plus the squares. With a `power`, (goal - bound)^power joins the right-hand side."""

    base: Poly
    squares: list[Square] = field(default_factory=list)
    power: int = 0


@dataclass(frozen=True)
class Identity:
    """multiplier·(goal - bound) = Σ squares + Σ multiples + r, on the grid, with |r| ≤ residual.

    If it `refutes`, zero stands in the goal's place, so that a positive bound leaves no point.
    Bases, factors and the multiplier are in u, where xᵢ = centre + radius·uᵢ by the `frame`.
    """

    bound: fmpq
    squares: list[Square]
    multiples: list[Multiple] = field(default_factory=list)
    frame: dict[int, tuple[fmpq, fmpq]] = field(default_factory=dict)
    grid: dict[int, tuple[fmpq, ...]] = field(default_factory=dict)
    residual: fmpq = field(default_factory=fmpq)
    refutes: bool = False
    multiplier: Multiplier | None = None


@dataclass(frozen=True)
class Narrowing:
    """New ends for some symbols. Beyond each of them, intervals show that the source fails."""

    source: Source
    ranges: list[tuple[int, End, End]]


@dataclass(frozen=True)
class Lemma:
    """The tree at `node` shows body ≥ bound. That then becomes the next row."""

    body: Poly
    bound: fmpq
    node: int


@dataclass(frozen=True)
class Cutoff:
    """The next row is goal ≤ value. Points that break it meet the goal anyway."""

    value: fmpq


Step = Narrowing | Lemma | Cutoff


@dataclass(frozen=True)
class Split:
    """The first child has x ≤ `below`, and the second x ≥ `above`."""

    variable: int
    below: fmpq
    above: fmpq
    children: tuple[int, int]


@dataclass(frozen=True)
class Conflict:
    """Intervals show that the source fails on the whole box. None: some range has no value."""

    source: Source | None


@dataclass(frozen=True)
class Table:
    """Try every value of these discrete variables, eliminating them in this order."""

    order: list[int]


@dataclass(frozen=True)
class Node:
    steps: list[Step]
    end: Identity | Split | Conflict | Table


@dataclass(frozen=True)
class Document:
    """No point of the model is better than `bound`, or if that is None it has no point at all.

    The bound is in the model's own sense. Node 0 is the root. To the nodes the `sums` are
    variables, numbered between the model's own and its brackets.
    """

    model: Model
    bound: End
    nodes: list[Node]
    sums: list[PartialSum] = field(default_factory=list)


@dataclass(frozen=True)
class PointDocument:
    """The `point` meets the model, and each of the named `proofs` shows that a minimum is ≥ 0."""

    model: Model
    point: list[fmpq]
    proofs: dict[str, Document]
