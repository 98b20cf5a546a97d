"""Solving a model with measures: a linear model in integrals and ordinary variables."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, quicksum

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures.arguments import check_within
from pyomo_mom.modeling.measures.component import MeasureData, integrand_of, measures_in
from pyomo_mom.modeling.measures.piece_supports import MeasureSpec
from pyomo_mom.modeling.measures.result import MomentResult
from pyomo_mom.modeling.measures.session import moment_settings, report
from pyomo_mom.modeling.measures.translation import LinearPart, MomentSolution, solve_specs
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.declarations import domains_of
from pyomo_mom.modeling.reading.expressions import ExpressionReader, Terms, describe
from pyomo_mom.modeling.reading.reader import sides_of, sole_objective
from pyomo_mom.modeling.reading.screening import screen
from pyomo_mom.modeling.reporting import objective_sign, timed_out
from pyomo_mom.modeling.result import Duals


@dataclass(frozen=True, eq=False)
class LinearRow:
    """The objective or a constraint, linear in the integrals. `owner` is its component."""

    owner: Any
    body: Any
    lower: float = -np.inf
    upper: float = np.inf


def solve_measures(model: Any, config: MomConfig) -> MomentResult:
    """Read a model with measures as a generalized moment problem, and solve it."""
    screen(model, also=("Measure",))
    objective, sign, measures = sole_objective(model), objective_sign(model), measures_in(model)
    with moment_settings(config, sign, sparse=True) as (settings, clock):
        try:
            with clock.stage("read"):
                forms = [LinearRow(objective, 0.0 if objective is None else sign * objective.expr)]
                for constraint in model.component_data_objects(Constraint, active=True):
                    lower, body, upper = sides_of(constraint)
                    if lower > -np.inf or upper < np.inf:
                        forms.append(LinearRow(constraint, body, lower, upper))
                constraints = [form.owner for form in forms[1:]]
                ordinary, specs, linear_part = _separate(forms, measures)
            solution = solve_specs(specs, linear_part, settings, clock)
        except OutOfTime:
            atoms = [None] * len(measures)
            return timed_out(MomentResult, sign, config, clock, _measures=measures, _atoms=atoms)
    found = solution.state.found
    values = _values(solution, ordinary, measures) if solution.has_moments else None

    def duals(_: int) -> Duals:
        return dict(zip(constraints, solution.multipliers().tolist(), strict=False)), ComponentMap()

    return report(
        MomentResult,
        solution.state,
        config,
        solutions=[values] if found else [],
        _moment_values=None if found else values,
        _size=(len(ordinary) + sum(len(m.integrands) for m in measures), len(constraints)),
        _duals=duals if np.isfinite(solution.state.bound) else None,
        _measures=measures,
        _atoms=[solution.atoms(k) for k in range(len(measures))],
        _rows=constraints,
        _ordinary=ordinary,
        _solution=solution,
    )


def _separate(
    forms: list[LinearRow], measures: list[MeasureData]
) -> tuple[list[Any], list[MeasureSpec], LinearPart]:
    """Split the rows into each measure's integrands and the part in ordinary variables."""
    variables, linear = _read_linear(forms, measures)
    sides = [(form.lower, form.upper) for form in forms[1:]]
    terms: dict[tuple[int, int], list[Any]] = {}
    numbers = {id(measure): k for k, measure in enumerate(measures)}
    is_integral = np.array([*(integrand_of(v) is not None for v in variables), False])
    integrals = linear.keep(is_integral[linear.monomials[:, -1]])
    arrays = integrals.owners, integrals.monomials[:, -1], integrals.coefficients
    for j, i, c in zip(*(array.tolist() for array in arrays), strict=True):
        measure = variables[i].parent_block()
        if id(measure) not in numbers:
            raise ModelError(
                f"{describe(forms[j].owner)} has an integral of Measure '{measure.name}', which is "
                "deactivated, or not in the model that is solved. Activate it, or solve its model."
            )
        terms.setdefault((numbers[id(measure)], j), []).append(c * integrand_of(variables[i]))
    for k, measure in enumerate(measures):
        for integrand, lower, upper in _own_rows(measure):
            sides.append((lower, upper))
            terms[k, len(sides)] = [integrand]
    specs = []
    for k, measure in enumerate(measures):
        name, own = f"Measure '{measure.name}'", measure.variables
        integrands = [quicksum(terms.get((k, j), [])) for j in range(1 + len(sides))]
        check_within(integrands, own, "an integral", name)
        check_within(measure.support, own, "the support", name)
        specs.append(
            MeasureSpec(
                name,
                own,
                measure.support,
                integrands,
                measure.marginals,
                measure._ceilings,
                measure._operators,
            )
        )
    ordinary = [v for v, integral in zip(variables, is_integral, strict=False) if not integral]
    domains = domains_of(ordinary)
    for i in domains.discrete.nonzero()[0]:
        raise ModelError(
            f"{describe(ordinary[i])} is discrete, and outside the integrals only continuous "
            "variables can be. Fix it, or make it a variable of a measure."
        )
    rest = linear.keep(~is_integral[linear.monomials[:, -1]]).renumbered(
        (~is_integral).cumsum()[:-1] - 1
    )
    rest = Polynomials.stack(rest, Polynomials.constants(np.zeros(1 + len(sides) - len(forms))))
    lows, highs = np.array(sides, float).reshape(-1, 2).T.copy()
    return ordinary, specs, LinearPart(rest, lows, highs, domains)


def _own_rows(measure: MeasureData) -> list[tuple[Any, float, float]]:
    """List a measure's implicit rows: a mass of 1, and the integrals that are fixed or bounded."""
    rows = [(1.0, 1.0, 1.0)] if measure.probability or measure.marginals else []
    for integral, integrand in zip(measure.integrals.values(), measure.integrands, strict=True):
        lower, upper = (integral.value,) * 2 if integral.fixed else integral.bounds
        if lower is not None or upper is not None:
            sides = -np.inf if lower is None else lower, np.inf if upper is None else upper
            rows.append((integrand, *sides))
    return rows


def _read_linear(
    forms: list[LinearRow], measures: list[MeasureData]
) -> tuple[list[Any], Polynomials]:
    """Parse the rows, and raise unless they are linear in integrals and ordinary variables."""
    reader, outer, count = ExpressionReader(), list[Terms](), 0
    inside = ComponentMap((variable, m) for m in measures for variable in m.variables)
    for form in forms:
        outer.append(terms := reader.read(form.body, form.owner, len(outer)))
        newest = list(islice(reversed(reader.variables.values()), len(reader.variables) - count))
        count += len(newest)
        for variable in newest:
            if variable is not None and variable in inside:
                raise ModelError(
                    f"{describe(form.owner)} has {describe(variable)} outside an integral, though "
                    f"it is a variable of Measure '{inside[variable].name}'. Integrate it, or move "
                    "the relation to the measure's `support`."
                )
        if reader.lifts or any(
            c and (len(f) > 1 or (f and f[0] not in reader.variables)) for f, c in terms
        ):
            raise ModelError(
                f"{describe(form.owner)} is not linear in the integrals and the other variables: "
                "it has a product, a power or a quotient of them. Write it as one integral, or as "
                "a sum of them."
            )
    variables = list(reader.variables.values())
    return variables, reader.factored(outer)[0].expand(np.zeros(len(variables)))[0]


def _values(
    solution: MomentSolution, ordinary: list[Any], measures: list[MeasureData]
) -> ComponentMap:
    """Evaluate the ordinary variables and the integrals, by the atoms or else by the relaxation."""
    checked = solution.state.found is not None
    pairs = list(zip(ordinary, solution.values(checked).tolist(), strict=True))
    for k, measure in enumerate(measures):
        found = solution.integrals(k, measure.integrands, checked).tolist()
        pairs += zip(measure.integrals.values(), found, strict=True)
    return ComponentMap((v, x) for v, x in pairs if np.isfinite(x) and not v.fixed)
