"""Assignment of a pyomo.dae model's symbols and rows to stages: the path, the start or the end."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.polynomials import ExpansionTooLarge, Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.applications.control.liouville import END, PATH, START
from pyomo_mom.applications.control.systems import STATIC, ControlSystem
from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import ModelError, TooLargeError
from pyomo_mom.modeling.control.symbols import INTEGRAL, DaeReader
from pyomo_mom.modeling.measures.piece_supports import bounded_statement
from pyomo_mom.modeling.reading.expressions import Terms, describe


@dataclass(frozen=True, eq=False)
class DaeRow:
    """One polynomial that was read. `kind` says where it holds, or what it is.

    "path": at all times. "instance": a path constraint at an end. "boundary": any other constraint.
    "definition": of a lifted variable. And "objective" and "integrand".
    """

    kind: str
    owner: Any
    terms: Terms
    lower: float = -math.inf
    upper: float = math.inf


def build_system(
    reader: DaeReader, lines: list[DaeRow], chains: list[list[int]], clock: list[int], limit: Clock
) -> tuple[ControlSystem, Bools, list[Any], Ints]:
    """Build the control system from the parsed rows.

    Also returns the mask of its optional rows, each symbol's variable, and the symbols of the time.

    `chains` and `clock` are in the reader's own numbers.
    """
    factored, numbers = reader.factored([line.terms for line in lines])
    variables, kinds = list(reader.variables.values()), np.array([line.kind for line in lines])
    whole = _expanded(reader, factored, lines, limit)
    stages = _symbol_stages(reader, factored)
    where = _row_stages(whole.polynomials, stages, lines)
    forms = whole.polynomials.take(where == INTEGRAL)
    _check_forms(forms, [lines[j].owner for j in (where == INTEGRAL).nonzero()[0]], stages)

    static, table = (stages == STATIC).nonzero()[0], numbers[np.array(chains)]
    rates = Polynomials.affine(np.zeros(len(table)), np.ones(len(table)), table[:, -1])
    n, integrals = factored.n, [reader.register(own) for _, own in reader.integrals.values()]
    picks = np.arange(n)
    picks[numbers[integrals]] = n + (kinds == "integrand").nonzero()[0]
    images = Polynomials.stack(Polynomials.affine(np.zeros(n), np.ones(n)), whole.polynomials)
    integrated = (np.append(stages, -1)[forms.monomials] == INTEGRAL).any(axis=1)
    kinds, where = kinds[1:], where[1:]
    is_row = (where != INTEGRAL) & (kinds != "integrand")
    sets = replace(whole, objective=Polynomials.constants(np.zeros(1)), squares=None)
    system = ControlSystem(
        stages=stages,
        states=np.vstack([table[:, :-1], np.tile(static[:, None], 3)]),
        rates=Polynomials.stack(rates, Polynomials.constants(np.zeros(len(static)))),
        sets=sets.with_rows(is_row),
        row_stages=where[is_row],
        ends=forms.keep(~integrated),
        running=forms.keep(integrated).substitute(images.take(picks)),
        lower=whole.lower[where == INTEGRAL],
        upper=whole.upper[where == INTEGRAL],
        duration=(reader.rules.time.last() - reader.rules.time.first(),) * 2,
    )
    _check_instants(system, reader, variables)
    return system, np.isin(kinds[is_row], ("instance", "definition")), variables, numbers[clock]


def _expanded(reader: DaeReader, factored: Factored, lines: list[DaeRow], limit: Clock) -> Problem:
    """Multiply out the rows into a `Problem`, whose objective is the first of them."""
    sides = [(line.lower, line.upper) for line in lines[1:]]
    statement = bounded_statement(reader, factored, sides, limit)
    try:
        return statement.expand(np.zeros(factored.n))
    except ExpansionTooLarge as error:
        raise TooLargeError(
            f"{describe(lines[error.index].owner)} has too many terms. Use a lower degree."
        ) from None


def _symbol_stages(reader: DaeReader, factored: Factored) -> Ints:
    """Assign each symbol its stage. A lifted variable takes that of its argument."""
    stages = np.array([reader.meanings.get(id(v), (STATIC,))[0] for v in reader.variables.values()])
    lifts, images = factored.lifts, factored.expand(np.zeros(factored.n))[1].supports
    for k, lifted in enumerate(lifts.variables):  # The inner ones come first.
        inner = set(stages[images[factored.n + lifts.brackets[k]]].tolist()) - {STATIC}
        if len(inner) > 1 or INTEGRAL in inner:
            raise _not_separable(reader.lift_owners[k])
        stages[lifted] = inner.pop() if inner else STATIC
    return stages


def _row_stages(polynomials: Polynomials, stages: Ints, lines: list[DaeRow]) -> Ints:
    """Assign each row its stage, or INTEGRAL if it links several stages."""
    where = []
    for j, line in enumerate(lines):
        own = set(stages[polynomials.supports[j]].tolist()) - {STATIC}
        if line.kind in ("path", "integrand") and own - {PATH}:
            raise ModelError(
                f"{describe(line.owner)} mixes the present time with the first or the last one, or "
                "with an Integral. Name that value by a Var without the time index."
            )
        tied = line.kind == "objective" or len(own) > 1
        where.append(INTEGRAL if tied else own.pop() if own else STATIC)
    return np.array(where)


def _check_forms(forms: Polynomials, owners: list[Any], stages: Ints) -> None:
    """Raise unless each term is at the start alone, at the end alone, or linear in one Integral."""
    table = np.append(stages, -1)[forms.monomials]
    parts = (table == START).any(axis=1).astype(int) + (table == END).any(axis=1)
    for j in forms.owners[parts + (table == INTEGRAL).sum(axis=1) > 1]:
        raise _not_separable(owners[j])


def _not_separable(owner: Any) -> ModelError:
    return ModelError(
        f"{describe(owner)} is not a sum of a part at the first time, a part at the last, and "
        "multiples of Integrals. Name one of the factors by a Var without the time index."
    )


def _check_instants(system: ControlSystem, reader: DaeReader, variables: list[Any]) -> None:
    """Refuse a control at the first or last time, unless an algebraic equation determines it."""
    equations = system.sets.rows.take(system.sets.equalities & (system.row_stages == PATH))
    derivatives = set(system.rates.supports.items.tolist()) - set(system.states[:, PATH].tolist())
    tied = derivatives | set(system.states[:, PATH].tolist())
    for k in range(len(equations)):
        if not derivatives & (own := set(equations.supports[k].tolist())):
            tied |= own
    known = {reader.meanings.get(id(variables[i]), (0, None))[1] for i in tied}
    for i in system.ends.supports.items.tolist():
        quantity = reader.meanings.get(id(variables[i]), (0, None))[1]
        if quantity is not None and quantity not in known:
            raise ModelError(
                f"{describe(variables[i])} is a control at one instant, which has no effect on "
                "the trajectory. Use an Integral in place of a sum over the time."
            )
