"""Bounds on an expectation, over all distributions of which something is known."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Expr_if, is_fixed, maximize, minimize, value

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.errors import ModelError, OptionError
from pyomo_mom.modeling.measures import arguments
from pyomo_mom.modeling.measures.piece_supports import MeasureSpec
from pyomo_mom.modeling.measures.result import MomentResult
from pyomo_mom.modeling.measures.session import moment_settings, report
from pyomo_mom.modeling.measures.translation import LinearPart, solve_specs
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reporting import timed_out

NAME = "the distribution"


def indicator(event: Any, owner: str) -> Any:
    """Build the indicator function of an event: 1 where all its relations hold, and else 0."""
    inner: Any = 1.0
    for relation in reversed(arguments.relations_in(event, owner)):
        inner = Expr_if(IF=relation, THEN=inner, ELSE=0.0)
    return inner


def bound_expectation(
    payoff: Any, moments: Any, support: Any, marginals: Any, sense: Any, config: MomConfig
) -> MomentResult:
    """State the bound as a moment problem in one probability measure, and solve it."""
    if not any(
        sense is own or (isinstance(sense, int) and sense == own) for own in (minimize, maximize)
    ):
        raise OptionError(f"sense={sense!r} is not valid. Use pyo.maximize or pyo.minimize.")
    sign, known = float(sense), list(map(_given_moment, _pairs(moments, "moments")))
    relations = arguments.relations_in(support, "`support`")
    given = []
    for pair in _pairs(marginals, "marginals"):
        if len(pair) != 2:
            raise ModelError("`marginals` takes pairs, as in [(m.x, mom.Uniform(0, 1))].")
        given.append(arguments.marginal_of(pair[0], pair[1], NAME))
    integrands = [sign * payoff, *(integrand for integrand, _, _ in known), 1.0]
    mentioned = [v for listed, _ in given for v in listed]
    variables = arguments.free_variables([*integrands[1:], *mentioned, payoff, *relations])
    variables.update(mentioned)
    lower, upper = np.array([*(sides for _, *sides in known), (1.0, 1.0)]).T.copy()
    nothing = Domains.box(np.zeros(0), np.zeros(0))
    linear_part = LinearPart(
        Polynomials.constants(np.zeros(len(integrands))), lower, upper, nothing
    )
    with moment_settings(config, sign, sparse=True) as (settings, clock):
        spec = MeasureSpec(NAME, list(variables), relations, integrands, given)
        try:
            solution = solve_specs([spec], linear_part, settings, clock)
        except OutOfTime:
            return timed_out(MomentResult, sign, config, clock, _atoms=[None])
    return report(
        MomentResult,
        solution.state,
        config,
        solutions=[ComponentMap()] if solution.state.found else [],
        _atoms=[solution.atoms(0)],
        _solution=solution,
    )


def _pairs(given: Any, name: str) -> list[Any]:
    items = [] if given is None else given.items() if isinstance(given, Mapping) else given
    items = list(items) if np.iterable(items) else [None]
    if not all(isinstance(item, tuple | list) and len(item) in (2, 3) for item in items):
        example = "(m.x, 0), (m.x**2, (1, 2))" if name == "moments" else "(m.x, mom.Uniform(0, 1))"
        raise ModelError(f"`{name}` is not a list of pairs. Write it as in [{example}].")
    return items


def _given_moment(item: Any) -> tuple[Any, float, float]:
    """Parse (what, value), (what, (lower, upper)) or (what, lower, upper) to a row."""
    what, *sides = item
    is_event = arguments.is_relation(what) or isinstance(what, list)
    integrand = indicator(what, "`moments`") if is_event else arguments.numeric(what, "`moments`")
    if len(sides) == 1:
        sides = (
            list(sides[0]) if isinstance(sides[0], tuple | list) or np.ndim(sides[0]) else sides * 2
        )
    ends = [_end(side, absent) for side, absent in zip(sides, (-math.inf, math.inf), strict=False)]
    if len(sides) != 2 or not (ends[0] <= ends[1] and ends[0] < math.inf and ends[1] > -math.inf):
        raise ModelError(
            f"The moment of {what} cannot be {item[1:] if len(item) > 2 else item[1]}. Use a "
            "finite number, or an interval (lower, upper) with None for an open end."
        )
    return integrand, ends[0], ends[1]


def _end(side: Any, absent: float) -> float:
    try:
        return absent if side is None else float(value(side, False)) if is_fixed(side) else math.nan
    except (TypeError, ValueError):
        return math.nan
