"""The identities of a certificate as Pyomo expressions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from pyomo import core
from pyomo.common.collections import ComponentMap
from pyomo.core import quicksum

from pyomo_mom.algebra.functions import Function
from pyomo_mom.algebra.functions.entropy import NegativeEntropy
from pyomo_mom.algebra.functions.steps import IsNonnegative
from pyomo_mom.base.errors import MomError
from pyomo_mom.certificates.builder.exact import nearest
from pyomo_mom.certificates.verifier import document as d
from pyomo_mom.certificates.verifier.identities import (
    fact_polynomial,
    hypermetric_polynomial,
    quadratic_form,
)
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.partial_sums import with_sums
from pyomo_mom.certificates.verifier.regions import Region
from pyomo_mom.certificates.verifier.replay import walk
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.pickling.state import PlainState

KINDS = {d.Identity: "identity", d.Conflict: "intervals", d.Table: "table"}
SIDES = {"lower": "lower", "above": "lower", "upper": "upper", "below": "upper"}


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """`multiplier` times the product of the `factors`, which have the `names`.

    Either the multiplier is a sum of squares and no factor is negative, or the one factor is zero.
    """

    multiplier: Any
    factors: list[Any]
    names: list[str]

    @property
    def expr(self) -> Any:
        return math.prod(self.factors, start=self.multiplier)

    def __repr__(self) -> str:
        return " * ".join([f"({self.multiplier})", *(f"[{name}]" for name in self.names)])


def _applied(function: Function, argument: Any) -> Any:
    """Write a function of an expression as Pyomo does."""
    if isinstance(function, NegativeEntropy):
        return argument * core.log(argument)
    if isinstance(function, IsNonnegative):
        return core.Expr_if(argument >= 0, 1, 0)
    found = function.applied(argument)
    return getattr(core, function.name)(argument) if found is NotImplemented else found


class _Symbols:
    """Expressions for a document's symbols. A lifted variable is the function behind it."""

    def __init__(self, document: d.Document, reading: ParsedModel) -> None:
        self.reading, self._known = reading, dict(enumerate(reading.variables))
        model = with_sums(document.model, document.sums, Budget())
        lifts = reading.statement.polynomials.lifts
        uses = zip(lifts.brackets.tolist(), lifts.variables.tolist(), lifts.functions, strict=True)
        lifted: dict[int, list[tuple[int, Function]]] = {}
        for bracket, i, function in uses:
            lifted.setdefault(bracket, []).append((i, function))
        for k, bracket in enumerate(model.brackets):
            inner = self._known[len(model.variables) + k] = self.expression(bracket)
            for i, function in lifted.get(k, []):
                self._known[i] = _applied(function, inner)
        for i, named in enumerate(document.sums, len(reading.variables)):
            self._known[i] = self.expression(named.part)

    def expression(self, polynomial: d.Poly, frame: dict[int, Any] | None = None) -> Any:
        def power(s: int, exponent: int) -> Any:
            x = self._known[s]
            if frame and s in frame:
                centre, radius = map(nearest, frame[s])
                x = (x - centre) / radius
            return x**exponent

        return quicksum(
            math.prod((power(s, len(list(run))) for s, run in groupby(m)), start=nearest(c))
            for m, c in polynomial.items()
        )


class Leaf(PlainState):
    """One part of the domain, and what settles it.

    For an identity, scale·(objective - bound) is the sum of the `terms`, give or take `residual`,
    wherever the variables are in the `box` and in their domains. When maximizing, the bracket is
    (bound - objective). If the part is `empty`, the sum of the terms is -1 instead.

    Attributes:
        kind: "identity", or else "intervals" or "table" for a part that needs no multipliers.
    """

    def __init__(self, node: d.Node, region: Region, symbols: _Symbols) -> None:
        self.kind = KINDS[type(node.end)]
        self._lemmas: dict[int, Leaf | None] = {}  # By row. None if its proof is a tree.
        self._end, self._region, self._symbols = node.end, region, symbols

    @property
    def box(self) -> ComponentMap:
        """Return each variable's range, after the splits and the bound tightening."""
        pairs = zip(self._symbols.reading.variables, self._region.ranges, strict=False)
        return ComponentMap(
            (x, (nearest(a, -math.inf), nearest(b, math.inf)))
            for x, (a, b) in pairs
            if x is not None
        )

    @property
    def empty(self) -> bool:
        return self._identity.refutes

    @property
    def bound(self) -> float:
        sign = self._symbols.reading.sign
        return sign * (math.inf if self.empty else nearest(self._identity.bound))

    @property
    def residual(self) -> float:
        return self._unit * nearest(self._identity.residual)

    @property
    def scale(self) -> Any:
        """Return the identity's denominator: 1, or on an unbounded domain a positive polynomial."""
        identity = self._identity
        if identity.multiplier is None:
            return 1.0
        base = self._symbols.expression(identity.multiplier.base, identity.frame)
        return base + quicksum(self._square(s, 1.0).expr for s in identity.multiplier.squares)

    @cached_property
    def terms(self) -> list[Term]:
        identity, unit = self._identity, self._unit
        terms = [self._square(square, unit) for square in identity.squares]
        for q in identity.multiples:
            factor = unit * self._symbols.expression(q.factor, identity.frame)
            name = self._region.rows[q.row].name
            terms.append(Term(factor, [self._factor(("lower", q.row))], [name]))
        if identity.multiplier and identity.multiplier.power:
            goal = {} if identity.refutes else self._region.goal.body
            excess = self._symbols.expression(goal) - nearest(identity.bound)
            terms.append(Term(unit * excess**identity.multiplier.power, [], []))
        return terms

    def multiplier(self, component: Any, side: str | None = None) -> Any:
        """Return the multiplier of a constraint, or of a variable's bounds, as an expression.

        At an optimizer it is the KKT multiplier, which for an inequality is not negative. For an
        equality it multiplies the body less the side. A range has one for each `side`, "lower" and
        "upper"; without a side, the result is the lower one's less the upper one's.
        """
        if side not in (None, "lower", "upper"):
            raise MomError(f"side={side!r} is unknown. Use 'lower' or 'upper', or leave it out.")
        if id(component) not in self._owners:
            raise MomError(
                f"'{getattr(component, 'name', component)}' is no row or variable of the proof. "
                "Give one active constraint, or one variable that the model uses."
            )
        is_row, k = self._owners[id(component)]
        lower, upper = (quicksum(self._uses.get((is_row, k, s), [])) for s in ("lower", "upper"))
        if side is not None:
            return lower if side == "lower" else upper
        has_lower = self._region.rows[k].lower if is_row else self._region.model.variables[k].lower
        return upper - lower if has_lower is None else lower - upper

    @cached_property
    def _owners(self) -> dict[int, tuple[bool, int]]:
        reading = self._symbols.reading
        rows = enumerate(reading.rows[: reading.n_constraints])
        owners = {id(x): (False, i) for i, x in enumerate(reading.variables) if x is not None}
        return owners | {id(row): (True, k) for k, row in rows}

    @cached_property
    def _uses(self) -> dict[tuple[bool, int, str], list[Any]]:
        """Map each side of a row or range to its cofactors in the terms of the identity.

        A lemma stands for its own identity, and the scale is divided out.
        """
        identity, uses = self._identity, dict[tuple[bool, int, str], list[Any]]()
        facts = [s.facts for s in identity.squares] + [
            (("lower", q.row),) for q in identity.multiples
        ]
        scale = self.scale
        for term, own in zip(self.terms, facts, strict=False):
            for j, (kind, k, *ends) in enumerate(own):
                others = term.factors[:j] + term.factors[j + 1 :]
                rest = math.prod(others, start=term.multiplier) / scale
                if not ends and k in self._lemmas:
                    for key, parts in self._lemma(k)._uses.items():
                        uses.setdefault(key, []).extend(rest * part for part in parts)
                elif kind == d.HYPERMETRIC:
                    for key, part in self._cofactors(k, *ends):
                        uses.setdefault(key, []).append(rest * part)
                elif kind in SIDES:
                    uses.setdefault((not ends, k, SIDES[kind]), []).append(rest)
        return uses

    def _lemma(self, row: int) -> "Leaf":
        lemma = self._lemmas[row]
        if lemma is None or lemma.kind != "identity" or lemma.empty:
            raise MomError(
                "This identity rests on a lemma that is proved by a split, a table or intervals, "
                "so the model's rows have no multipliers. Its `terms` show the lemma as a factor."
            )
        return lemma

    @property
    def _identity(self) -> d.Identity:
        if not isinstance(self._end, d.Identity):
            means = "interval arithmetic" if self.kind == "intervals" else "a table of all values"
            raise MomError(
                f"This part is settled by {means}, so it has no multipliers. Look for the leaves "
                "whose `kind` is 'identity'."
            )
        return self._end

    @property
    def _unit(self) -> float:
        return 1 / nearest(self._identity.bound) if self.empty else 1.0

    def _cofactors(self, constant: int, pairs: Any) -> Iterator[tuple[tuple[bool, int, str], Any]]:
        """Split a hypermetric factor by each variable's bounds, between which it is linear."""
        for i, b in pairs:
            others = tuple(pair for pair in pairs if pair[0] != i)
            width = 2 * nearest(self._identity.frame[i][1]) if i in self._identity.frame else 2.0
            for side, far_end in (("lower", b), ("upper", -b)):
                there = self._factor((d.HYPERMETRIC, constant + far_end, others))
                yield (False, i, side), there / width

    def _factor(self, fact: d.Fact) -> Any:
        if fact[0] == d.HYPERMETRIC:
            return self._symbols.expression(hypermetric_polynomial(fact), self._identity.frame)
        return self._symbols.expression(fact_polynomial(self._region, fact, Budget()))

    def _name(self, fact: d.Fact) -> str:
        kind, k, *ends = fact
        if not ends:
            return self._region.rows[k].name
        if kind == d.HYPERMETRIC:
            variables = self._region.model.variables
            return f"hypermetric in {', '.join(variables[i].name for i, _ in ends[0])}"
        if kind in d.ENVELOPE_SIGNS:
            return f"envelope {kind} {self._region.title(('function', k))}"
        x, (a, *b) = self._region.model.variables[k].name, (f"{nearest(e):.10g}" for e in ends)
        return f"{x} not in ({a}, {b[0]})" if b else f"{x} {'>=' if kind == 'above' else '<='} {a}"

    def _square(self, square: d.Square, unit: float) -> Term:
        sigma = unit * self._symbols.expression(quadratic_form(square), self._identity.frame)
        return Term(
            sigma, list(map(self._factor, square.facts)), list(map(self._name, square.facts))
        )

    def __repr__(self) -> str:
        if self.kind != "identity":
            return f"Leaf settled by {self.kind}"
        return f"Leaf with an identity for {'-1' if self.empty else f'the bound {self.bound:.10g}'}"


def leaves(document: d.Document, reading: ParsedModel) -> list[Leaf]:
    """List the leaves of the main goal's tree, without those of its lemmas."""
    symbols = _Symbols(document, reading)
    found = {k: Leaf(node, region, symbols) for k, node, region in walk(document, Budget())}
    main: list[Leaf] = []
    # Each node, whether it serves the main goal, and the node behind each row that steps added.
    waiting: list[tuple[int, bool, list[int | None]]] = [(0, True, [])]
    while waiting:
        k, is_main, added = waiting.pop()
        node = document.nodes[k]
        for step in node.steps:
            if isinstance(step, d.Lemma):
                waiting.append((step.node, False, added))
            if not isinstance(step, d.Narrowing):
                added = [*added, step.node if isinstance(step, d.Lemma) else None]
        if isinstance(node.end, d.Split):
            waiting += [(child, is_main, added) for child in reversed(node.end.children)]
            continue
        rows = enumerate(added, len(document.model.rows) + len(document.sums))
        found[k]._lemmas.update({row: found.get(j) for row, j in rows if j is not None})
        main += [found[k]] * is_main
    return main
