"""A model with ForAlls, read as its ordinary part and claims `body` ≥ 0 on sets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core import ConcreteModel, Objective, Var, is_fixed, minimize, quicksum, value
from pyomo.core.expr import (
    AbsExpression,
    EqualityExpression,
    MonomialTermExpression,
    SumExpression,
)

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures.arguments import free_variables
from pyomo_mom.modeling.reading.declarations import domains_of
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.reader import active_constraints, read_parts, sole_objective
from pyomo_mom.modeling.reading.rewriting.matrices import require_symmetry
from pyomo_mom.modeling.reading.screening import screen
from pyomo_mom.modeling.semidefinite import matrix_of
from pyomo_mom.modeling.sos.forall import ForAll, ForAllData, foralls_in
from pyomo_mom.modeling.sos.polynomial import polynomial_of


@dataclass(frozen=True, eq=False)
class Part:
    """An objective or a row `lower` ≤ `expr` ≤ `upper` for the reader, under a component's name."""

    name: str
    expr: Any
    lower: Any = 0
    upper: Any = None
    sense: Any = minimize
    ctype: Any = ForAll

    def to_bounded_expression(self) -> tuple[Any, Any, Any]:
        return self.lower, self.expr, self.upper


@dataclass(frozen=True, eq=False)
class Claim:
    """One side of a ForAll: `body` ≥ 0, or for an `equality` 0, for all `variables` within `rows`.

    For a matrix M the body is vᵀMv, in the `directions` v.
    """

    component: Any  # The ForAll, or a Semidefinite, which is one without variables.
    name: str
    body: Any
    equality: bool
    variables: list[Any]
    directions: list[Any]
    rows: list[Part]

    @cached_property
    def reading(self) -> ParsedModel:
        """Read the problem of minimizing the body over the set, with the decisions free too."""
        return read_parts(Part(self.component.name, self.body), self.rows, any_function=True)

    @cached_property
    def is_decision(self) -> Bools:
        """Mark the decisions among the variables of the `reading`."""
        own = ComponentSet(self.variables + self.directions)
        return np.array([v is not None and v not in own for v in self.reading.variables], bool)

    @property
    def decisions(self) -> list[Any]:
        return [self.reading.variables[i] for i in self.is_decision.nonzero()[0]]

    @cached_property
    def products(self) -> Polynomials:
        """Keep the terms of the body that have more than one decision."""
        with self.reading.naming():
            body = self.reading.statement.expand(np.zeros(len(self.is_decision))).objective.nominal
        return body.keep(np.append(self.is_decision, False)[body.monomials].sum(axis=1) > 1)

    @property
    def is_polynomial(self) -> bool:
        """Tell whether it is linear in the decisions, and polynomial in continuous variables."""
        discrete = self.reading.statement.domains.discrete & ~self.is_decision
        return not (len(self.products.owners) or self.reading.lift_owners or discrete.any())


@dataclass(frozen=True, eq=False)
class QuantifiedModel:
    """The `claims` of a model's ForAlls, and its linear `matrices`, which are among `constraints`.

    `ordinary` is the reading of all else. It has every decision.
    """

    components: list[ForAllData]
    claims: list[Claim]
    matrices: list[Claim]
    objective: Part
    constraints: list[Any]
    ordinary: ParsedModel
    holder: Any  # The block that the directions belong to.


def read_quantified(model: Any) -> QuantifiedModel:
    """Screen and read a model with ForAlls. Raise if a variable is both decided and quantified."""
    screen(model, ("SOSConstraint", "ForAll", "ForAllMarker"))
    components, holder = foralls_in(model), ConcreteModel()
    claims = [claim for own in components for claim in _claims(own, holder)]
    quantified = ComponentMap((x, own) for own in components for x in own.variables)
    for claim in claims:
        _check_decisions(claim, quantified)
    given = sole_objective(model)
    guards = {id(own._guard[0]) for own in components}
    rows = [row for row in active_constraints(model) if id(row) not in guards]
    found = (_of_matrix(row, matrix, [], [], holder) for row in rows if (matrix := matrix_of(row)))
    matrices = [claim for claim in found if claim.is_polynomial]
    apart = {id(claim.component) for claim in matrices}
    decisions = ComponentSet(v for claim in claims + matrices for v in claim.decisions)
    mentions = [MonomialTermExpression((0, v)) for v in decisions]
    cost = SumExpression([0 if given is None else given.expr, *mentions])
    name, sense = ("", minimize) if given is None else (given.name, given.sense)
    objective = Part(name, cost, sense=sense, ctype=Objective)
    ordinary = read_parts(objective, [r for r in rows if id(r) not in apart], any_function=True)
    for x in ordinary.variables:
        if x is not None and x in quantified:
            users = [own for own in rows if x in free_variables([getattr(own, "expr", 0)])]
            raise _outside(x, quantified[x], describe(users[0]) if users else "the objective")
    return QuantifiedModel(components, claims, matrices, objective, rows, ordinary, holder)


def _outside(variable: Any, component: ForAllData, place: str) -> ModelError:
    return ModelError(
        f"Var '{variable.name}' takes all values in ForAll '{component.name}', so it has no "
        f"single value in {place}. Quantify it there too, move the relation to `where`, or use "
        "another Var."
    )


def _claims(component: ForAllData, holder: Any) -> Iterator[Claim]:
    name, expr = component.name, component.expr
    guard, body = component._guard
    if guard.body is not body:
        raise ModelError(
            f"A transformation has rewritten the variables of ForAll '{name}', but not its "
            "relation. Solve the model as it was, or add the ForAll after transforming."
        )
    variables = [x for x in component.variables if not x.fixed]
    own = ComponentSet(variables)
    for stranger in (v for v in free_variables(component.where) if v not in own):
        raise ModelError(
            f"Var '{stranger.name}' is in `where` of ForAll '{name}', but is not one of its "
            "variables. Add it to them, or fix it: the set cannot depend on a decision."
        )
    if domains_of(variables).empty:
        raise empty_set(component)
    rows = [
        Part(name, body, 0, 0 if equality else None)
        for relation in component.where
        for body, equality in _sides(relation)
    ]
    if isinstance(expr, list):
        yield _of_matrix(component, expr, variables, rows, holder)
        return
    for k, side in enumerate(_sides(expr)):
        yield Claim(component, name + f", side {k + 1}" * (k > 0), *side, variables, [], rows)


def _of_matrix(
    component: Any, matrix: list[list[Any]], variables: list[Any], rows: list[Part], holder: Any
) -> Claim:
    require_symmetry(component if matrix_of(component) else Part(component.name, None), matrix)
    v = Var(range(len(matrix)), bounds=(-1, 1))
    holder.add_component(f"direction{len(holder.component_map())}", v)
    form = quicksum(v[i] * v[j] * x for i, row in enumerate(matrix) for j, x in enumerate(row))
    return Claim(component, component.name, form, False, variables, list(v.values()), rows)


def empty_set(component: ForAllData) -> ModelError:
    return ModelError(
        f"ForAll '{component.name}' ranges over an empty set, so it would hold whatever it says: "
        "no point meets `where` and its variables' bounds. Mend those, or deactivate it."
    )


def _sides(relation: Any) -> list[tuple[Any, bool]]:
    """Write a relation as bodies that are nonnegative, or else zero. |a| ≤ b gives two."""
    if isinstance(relation, bool | np.bool_):
        return [] if relation else [(-1, False)]
    if isinstance(relation, EqualityExpression):
        return [(relation.args[0] - relation.args[1], True)]
    sides = []
    for low, high in pairwise(relation.args):
        if _is(low, -math.inf) or _is(high, math.inf):
            continue
        if isinstance(low, AbsExpression):
            sides += [high - low.args[0], high + low.args[0]]
        else:
            sides.append(high - low)
    return [(side, False) for side in sides]


def _is(side: Any, number: float) -> bool:
    return is_fixed(side) and value(side, exception=False) == number


def _check_decisions(claim: Claim, quantified: ComponentMap) -> None:
    """Raise if a decision is an indeterminate elsewhere, or multiplies an unknown polynomial."""
    title, decisions = f"ForAll '{claim.component.name}'", claim.decisions
    for x in (x for x in decisions if x in quantified):
        raise _outside(x, quantified[x], title)
    is_coefficient = np.zeros(len(claim.is_decision) + 1, bool)
    is_coefficient[:-1][claim.is_decision] = [polynomial_of(v) is not None for v in decisions]
    monomials = claim.products.monomials
    for monomial in monomials[is_coefficient[monomials].any(axis=1)][:1].tolist():
        numbers = [i for i in monomial if i >= 0 and claim.is_decision[i]]
        numbers.sort(key=lambda i: not is_coefficient[i])
        first, second = (claim.reading.variables[i] for i in numbers[:2])
        unknown, other = polynomial_of(first), polynomial_of(second)
        assert unknown is not None
        if second in ComponentSet(unknown.variables):
            raise ModelError(
                f"Var '{second.name}' is a variable of Polynomial '{unknown.name}', but not of "
                f"{title}. Add it to the variables of that, or fix it."
            )
        factor = f"Var '{second.name}'" if other is None else f"Polynomial '{other.name}'"
        raise ModelError(
            f"{title} multiplies the unknown Polynomial '{unknown.name}' by the unknown {factor}, "
            "which is not a convex problem. Alternate: fix one of them, as by "
            f"{unknown.name}.coefficients.fix(), and solve for the other. Then swap them, and "
            "repeat while the objective improves. See docs/guide/sums-of-squares.md."
        )
