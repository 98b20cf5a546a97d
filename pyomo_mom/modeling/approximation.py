"""`approximate`: perturbed hierarchies, whose values tend to the optimum but do not bound it."""

import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.core import ConcreteModel, Constraint, Objective

from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import GRACE, Clock, OutOfTime
from pyomo_mom.base.errors import ModelError, OptionError
from pyomo_mom.modeling.display import answer_text, point_text
from pyomo_mom.modeling.options import MomConfig, configure

if TYPE_CHECKING:
    from pyomo_mom.base.settings import Settings
    from pyomo_mom.modeling.reading.parsed import ParsedModel

DEFAULT_EPSILON = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Approximation:
    """An estimate of the optimum, in the model's own sense. It has no `bound`, as it proves none.

    Attributes:
        value: The relaxation's value, or None if it was not solved.
        objective: Of the best checked point, or None.
        solutions: The best checked points that were found.
        order: Of the relaxation.
        message: What the value means.
    """

    value: float | None
    objective: float | None
    solutions: list[ComponentMap]
    order: int | None
    message: str

    def __repr__(self) -> str:
        figures = {"value": self.value, "objective": self.objective}
        facts = {name: "none" if x is None else f"{x:.10g}" for name, x in figures.items()}
        return answer_text(facts, self.message, "point", list(map(point_text, self.solutions)))


def approximate(
    model: Any,
    method: str,
    *,
    epsilon: float | None = None,
    radius: float | None = None,
    **options: Any,
) -> Approximation:
    """Estimate the optimum by a perturbed or restricted problem, and leave the model as it is.

    Args:
        model: As for `solve`.
        method: "space" adds `epsilon` times Σ x²ᵏ/k! to the objective. "box" adds `epsilon` times
            Σ u²ʳ in place of the variables' bounds. "ball" solves within `radius` of the origin.
        epsilon: The weight of the perturbation, by default 1e-3.
        radius: The radius of the ball.
        options: Those of `solve`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> round(mom.approximate(m, "ball", radius=2).objective, 4)
        -2.0
    """
    if method not in ("space", "box", "ball"):
        raise OptionError(f"There is no method {method!r}. Use 'space', 'box' or 'ball'.")
    name, other = ("radius", "epsilon") if method == "ball" else ("epsilon", "radius")
    given = {"radius": radius, "epsilon": epsilon}
    if given[other] is not None:
        raise OptionError(f"The method {method!r} takes `{name}`, and not `{other}`.")
    size = DEFAULT_EPSILON if method != "ball" and epsilon is None else given[name]
    most = tolerances.LARGEST_BOUND
    if not (isinstance(size, numbers.Real) and 0 < float(size) < most):
        raise OptionError(f"{name}={size!r} is not valid. Use a positive number below {most:g}.")
    from pyomo_mom.modeling.reading import reader, screening
    from pyomo_mom.modeling.settings import computing, start_clock
    from pyomo_mom.relaxation.hierarchy import limit_reached

    config = configure(options)
    clock = start_clock(config, True)
    try:
        with clock.enforced():
            screening.screen(model)
            reading = reader.read(model)
        if method == "ball":
            return _in_ball(reading, float(size), config, clock)
        with clock.enforced(), computing(reading, config) as settings:
            return _perturbed(model, reading, method == "box", float(size), settings, clock)
    except OutOfTime as error:
        return Approximation(None, None, [], None, limit_reached(error, clock))


def _in_ball(
    reading: "ParsedModel", radius: float, config: MomConfig, clock: Clock
) -> Approximation:
    """Solve a copy of the model with the added constraint Σx² ≤ radius²."""
    from pyomo_mom.modeling import session

    inner = ConcreteModel()
    inner.rows = Constraint(range(reading.n_constraints), rule=lambda _, k: reading.rows[k].expr)
    if variables := [v for v in reading.variables if v is not None]:
        inner.ball = Constraint(expr=sum(v**2 for v in variables) <= radius * radius)
    if reading.objective is not None:
        inner.objective = Objective(expr=reading.objective.expr, sense=reading.objective.sense)
    if config.time_limit is not None:
        config = configure({"time_limit": max(clock.remaining, GRACE)}, config)
    result = session.solve_model(inner, config)
    message = f"Within the ball of radius {radius:g}, and only there: {result.message}"
    return Approximation(result.bound, result.objective, result.solutions, result.order, message)


def _perturbed(
    model: Any,
    reading: "ParsedModel",
    on_box: bool,
    epsilon: float,
    settings: "Settings",
    clock: Clock,
) -> Approximation:
    """Solve one relaxation of the model with a perturbed objective."""
    from pyomo_mom.applications import perturbed
    from pyomo_mom.modeling.reading import lifts
    from pyomo_mom.relaxation.hierarchy import limit_reached

    reading = lifts.bound_lifts(reading, clock)
    statement, sign = reading.statement, reading.sign
    if statement.domains.fixed.all():
        raise ModelError(f"Model '{model.name}' has no free variable. Use mom.solve.")
    if (statement.domains.lower > statement.domains.upper).any():
        return Approximation(sign * math.inf, None, [], None, "Some variable's bounds cross.")
    for i in (~statement.domains.bounded).nonzero()[0] if on_box else []:
        variable = reading.variables[i]
        what = "A quotient or a root" if variable is None else f"Var '{variable.name}'"
        raise ModelError(f"{what} has no finite bounds. Give bounds, or use method='space'.")
    least = perturbed.least_perturbed_order(statement.expand(0.0 * statement.domains.fixed))
    order = settings.order or least + 1
    if order < least:
        raise OptionError(f"order={order} is too low for these degrees. Use {least} or more.")
    try:
        found = perturbed.solve_perturbed(statement, on_box, epsilon, order, settings, clock)
    except (OutOfTime, MemoryError) as error:
        return Approximation(None, None, [], order, limit_reached(error, clock))
    if found.value is None or found.value == -math.inf:
        message = "The SDP did not converge to a finite value. Change `order`, or raise `epsilon`."
    elif found.value == math.inf:
        message = "The SDP appears infeasible. Use mom.solve for a proof that the model is."
    else:
        message = "The value is that of a perturbed objective. It may be on either side."
    return Approximation(
        None if found.value is None else sign * found.value,
        sign * found.points[0].objective if found.points else None,
        [reading.values(candidate.point) for candidate in found.points],
        order,
        message,
    )
