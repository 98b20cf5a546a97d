"""`real_roots`: every real solution of a model's constraints."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import ConcreteModel, Constraint

from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.display import answer_text, point_text
from pyomo_mom.modeling.options import MomConfig, configure


@dataclass(frozen=True, eq=False, repr=False)
class Roots:
    """The real solutions of a system.

    Attributes:
        points: The solutions found, each refined by Newton's method, in increasing order.
        complete: Whether exact arithmetic shows that there are no others.
        finite: True if `complete`, False if a curve of solutions was found, and else None.
        certificate: If there is no solution, the identity that shows it, where one was found.
        order: Of the last relaxation, or None if none was needed.
        message: What was found, and what could be tried.
    """

    points: list[ComponentMap]
    complete: bool
    finite: bool | None
    certificate: Certificate | None
    order: int | None
    message: str
    _radical: Callable[[], list[Any] | None]

    @cached_property
    def radical(self) -> list[Any] | None:
        """Compute generators of the real radical ideal, or return None unless `complete`."""
        return self._radical() if self.complete else None

    def __repr__(self) -> str:
        facts = {"complete": self.complete, "points": len(self.points)}
        return answer_text(facts, self.message, "point", list(map(point_text, self.points)))


def real_roots(model: Any, **options: Any) -> Roots:
    """Find all the points that meet the model's active constraints, bounds and domains.

    Args:
        model: Its objective is ignored, and its values are left as they are.
        options: Those of `solve`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.cubic = pyo.Constraint(expr=m.x**3 == 4 * m.x)
        >>> roots = mom.real_roots(m)
        >>> roots.complete, [round(point[m.x]) for point in roots.points]
        (True, [-2, 0, 2])
    """
    from pyomo_mom.modeling.reading import reader, screening
    from pyomo_mom.modeling.reading.rewriting.open_domains import rows_off_the_ends
    from pyomo_mom.modeling.settings import start_clock

    config = configure(options)
    clock, holder = start_clock(config, True), ConcreteModel()
    screening.screen(model)
    rows = list(model.component_data_objects(Constraint, active=True))
    try:
        with clock.enforced():
            roots = _roots(reading := reader.read_parts(None, rows), config, clock)
            if further := rows_off_the_ends(holder, reading, roots.points):
                roots = _roots(reader.read_parts(None, rows + further), config, clock)
    except OutOfTime:
        message = "There may be solutions. Reading the model took all of `time_limit`. Raise that."
        return Roots([], False, None, None, None, message, list)
    return roots


def _roots(parsed: Any, config: MomConfig, clock: Clock) -> Roots:
    """Find the roots of a model that has been read, in the closures of its domains."""
    from pyomo_mom.applications.real_roots.moment_method import Finding, find_roots
    from pyomo_mom.applications.real_roots.vanishing_ideal import vanishing_ideal
    from pyomo_mom.modeling import loose_expressions
    from pyomo_mom.modeling.nonnegativity import exact_proof
    from pyomo_mom.modeling.reading.exact_reading import read_exactly
    from pyomo_mom.modeling.settings import computing

    exact, certificate = read_exactly(parsed), None
    reading, other = exact.reading, exact.in_decimals
    same_shape = other and len(other.model.variables) == len(reading.variables)
    readings = [exact, other] if other and same_shape else [exact]
    models, rounded = [each.model for each in readings], readings[-1].is_rounded
    with computing(reading, config) as settings:
        found = find_roots(reading.statement, models, rounded, settings, clock)
        empty = found.finding is Finding.EMPTY
        if not len(found.points):
            certificate = exact_proof.refute(exact, empty, settings, clock)
            if certificate and not rounded:
                found = replace(found, finding=Finding.EMPTY)
    own = [i for i, variable in enumerate(reading.variables) if variable is not None]
    complete = found.finding in (Finding.COMPLETE, Finding.EMPTY)

    def radical() -> list[Any] | None:
        generators = vanishing_ideal([[ball[i] for i in own] for ball in found.balls])
        variables = [reading.variables[i] for i in own]
        return None if generators is None else loose_expressions.expressions(generators, variables)

    message = {
        Finding.COMPLETE: "These are all the real solutions.",
        Finding.EMPTY: "There is no real solution.",
        Finding.CURVE: "The solutions form a curve or a larger set, and these are only some. "
        "Add equalities to isolate them.",
        Finding.OPEN: f"There may be other solutions. {found.reason}",
    }[found.finding]
    if certificate and not empty:  # Only the floats were refuted, and not what they stand for.
        message += " The certificate refutes the rows as they were rounded." * rounded
        message += exact.caveat
    finite = False if found.finding is Finding.CURVE else complete or None
    points = [reading.values(point) for point in found.points]
    return Roots(points, complete, finite, certificate, found.order, message, radical)
