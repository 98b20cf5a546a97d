"""Splitting a measure's support into pieces on which all its integrands are polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.distributions.base import Distribution
from pyomo_mom.applications.measures.problem import UnknownMeasure
from pyomo_mom.applications.measures.supports import is_empty, whole_steps
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import ModelError, TooLargeError
from pyomo_mom.modeling.measures.piecewise import (
    BranchNeeded,
    PieceReader,
    SignCondition,
    sign_conditions,
)
from pyomo_mom.modeling.reading.declarations import domains_of
from pyomo_mom.modeling.reading.expressions import ExpressionReader
from pyomo_mom.modeling.reading.lifts import bound_lifts
from pyomo_mom.modeling.reading.parsed import ParsedModel

MOST_CELLS = 500


@dataclass(frozen=True, eq=False)
class MeasureSpec:
    """A measure in Pyomo's terms. It has an integrand for the objective, and one for each row.

    Its marginals are at most the `ceilings`, and each of the `operators` has its expressions.
    """

    name: str
    variables: list[Any]
    support: list[Any]
    integrands: list[Any]
    marginals: list[tuple[list[Any], Distribution]]
    ceilings: Sequence[tuple[list[Any], Distribution]] = ()
    operators: Sequence[tuple[str, list[Any]]] = ()


@dataclass(frozen=True, eq=False)
class SupportPiece:
    """The part of a support where the `rows` hold. `chosen` has each piecewise node's branch."""

    spec: MeasureSpec
    rows: list[SignCondition]
    chosen: dict[int, Any] = field(default_factory=dict)

    def read(self, integrands: list[Any], clock: Clock) -> UnknownMeasure:
        """Parse the piece and the integrands as one unknown measure, with its labels left at -1.

        Raises `BranchNeeded` if the piece must be split further.
        """
        spec, reader = self.spec, PieceReader(self.spec.variables, self.chosen)
        outer = [[], *(reader.read(r.body, f"The support of {spec.name}", 0) for r in self.rows)]
        forms = [reader.read(e, f"An integral of {spec.name}", 0) for e in integrands]
        outer += [terms for terms, *_ in reader.definitions]
        sides = [(0.0, 0.0 if row.equality else np.inf) for row in self.rows]
        sides += [(lower, upper) for _, lower, upper, _ in reader.definitions]
        strict = np.zeros(len(sides), bool)
        strict[: len(self.rows)] = [row.strict for row in self.rows]
        both, _ = reader.factored(outer + forms)
        if both.overflows().any():
            raise ModelError(f"There are coefficients past 1e308 in {spec.name}. Rescale them.")
        support = bounded_statement(reader, _some(both, slice(len(outer))), sides, clock)
        support, strict = whole_steps(support, strict)
        return UnknownMeasure(
            support, strict, _some(both, slice(len(outer), None)), np.full(both.n, -1)
        )


def bounded_statement(
    reader: ExpressionReader,
    polynomials: Factored,
    sides: list[tuple[float, float]],
    clock: Clock,
) -> Statement:
    """Make a statement in the reader's variables, with fixed values and bounded lifts."""
    variables, lifts = list(reader.variables.values()), polynomials.lifts
    domains = domains_of(variables)
    domains.lower[lifts.variables] = lifts.ranges[0]
    for i, variable in enumerate(variables):
        if variable is not None and variable.fixed:
            ((_, number),) = reader.read(variable, "the model", 0)
            domains.lower[i] = domains.upper[i] = number
    lower, upper = np.array(sides, float).reshape(-1, 2).T.copy()
    statement = Statement(polynomials, lower, upper, domains)
    return bound_lifts(
        ParsedModel(statement, variables, [], 0, None, 1.0, reader.lift_owners), clock
    ).statement


def _some(polynomials: Factored, which: slice) -> Factored:
    return replace(polynomials, outer=polynomials.outer.take(which))


def split_support(spec: MeasureSpec, clock: Clock) -> list[tuple[SupportPiece, UnknownMeasure]]:
    """Split a support at each piecewise node, depth first, and drop the pieces that are empty.

    There is at least one piece, and together they cover the support.
    """
    whole = SupportPiece(
        spec, [row for relation in spec.support for row in sign_conditions(relation)]
    )
    waiting, done = [whole], []
    while waiting:
        cell = waiting.pop()
        try:
            done.append((cell, cell.read(spec.integrands, clock)))
        except BranchNeeded as fork:
            for branch in reversed(fork.branches):
                chosen = cell.chosen | {id(fork.node): branch.value}
                part = SupportPiece(spec, [*branch.rows, *cell.rows], chosen)
                if not _is_empty(replace(part, rows=[*branch.alone, *part.rows]), clock):
                    waiting.append(part)
        if len(done) + len(waiting) > MOST_CELLS:
            raise TooLargeError(
                f"The pieces of {spec.name} cut its support into over {MOST_CELLS} cells. Use "
                "fewer maxima, minima, absolute values and conditions."
            )
    if not done:
        nowhere = SupportPiece(spec, [SignCondition(-1.0)])
        done.append((nowhere, nowhere.read([0.0] * len(spec.integrands), clock)))
    return done


def _is_empty(cell: SupportPiece, clock: Clock) -> bool:
    """Try to show that a piece is empty, from those of its rows that are polynomial already."""
    rows = []
    for row in cell.rows:
        reader = PieceReader([], cell.chosen)
        try:
            reader.read(row.body, f"The support of {cell.spec.name}", 0)
        except BranchNeeded:
            continue
        rows += [] if reader.lifts else [row]
    return is_empty(replace(cell, rows=rows).read([], clock))
