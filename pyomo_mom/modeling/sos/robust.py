"""Robust models with integers, nonconvex rows or functions, solved by adding worst cases.

The model with each ForAll imposed at finitely many points is a relaxation. At its optimum, a global
solve over each set either shows that the ForAll holds, or gives one more point. See Blankenship and
Falk, "Infinitely constrained optimization problems".
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core import quicksum
from pyomo.core.expr import MonomialTermExpression, SumExpression, replace_expressions

from pyomo_mom.applications.sos.worst_cases import distinct_points
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import ModelError
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Status, Stop
from pyomo_mom.modeling.measures.arguments import free_variables
from pyomo_mom.modeling.reading.declarations import domains_of
from pyomo_mom.modeling.reading.evaluation import can_evaluate
from pyomo_mom.modeling.reading.lifts import bound_lifts
from pyomo_mom.modeling.reading.reader import read_parts
from pyomo_mom.modeling.reading.rewriting.open_domains import emptied_if_on_an_end
from pyomo_mom.modeling.sos.reading import Claim, Part, QuantifiedModel, empty_set
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search import driver
from pyomo_mom.search.outcome import Outcome

RADII = (1e1, 1e2, 1e4, 1e6)
"""The boxes in which a point is sought while a problem has no finite optimum."""

CASE_GAP = 0.1
"""The relative gap to which a worst case is found. Only near zero must it be sharp."""

TIME_SHARE = 0.8
"""Of the time that is left, what one global solve may take."""

MOST_ROUNDS = 1000


def global_solve(
    objective: Part | None, rows: list[Any], settings: Settings, clock: Clock
) -> tuple[Outcome, list[ComponentMap]]:
    """Run the search quietly on an objective and rows. Also return its points, by variable."""
    clock.check()
    reading = read_parts(objective, rows, any_function=True)
    own = Clock(TIME_SHARE * clock.remaining)
    with reading.naming():
        reading = bound_lifts(emptied_if_on_an_end(reading), own, poles=True)
        evaluable = partial(can_evaluate, reading)
        quiet = replace(settings, order=None, log=None, can_evaluate=evaluable)
        reduction = presolve(reading.statement, rescale=True)
        outcome = driver.search(reading.statement, reduction, quiet, own, None)
    if outcome.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    return outcome, [reading.values(point) for point in outcome.points]


def _boxed(variables: list[Any], radius: float) -> list[Part]:
    domains = domains_of(variables)
    centres = np.clip(0.0, domains.lower, domains.upper).tolist()
    triples = zip(variables, centres, domains.bounded, strict=True)
    return [Part(x.name, x, c - radius, c + radius) for x, c, bounded in triples if not bounded]


def _at(expression: Any, point: ComponentMap) -> Any:
    return replace_expressions(expression, {id(x): value for x, value in point.items()})


@dataclass(eq=False)
class Adversary:
    """Seeks the points at which sign·body is least, for one claim. It keeps those as `cases`."""

    claim: Claim
    sign: int
    settings: Settings
    clock: Clock
    cases: list[ComponentMap] = field(default_factory=list)
    cuts: list[Part] = field(default_factory=list)
    last: list[ComponentMap] = field(default_factory=list)

    def begin(self) -> None:
        """Take any point of the set as the first case."""
        _require_defined(self.claim)
        outcome, points = self._least(0, [], self.settings)
        if outcome.status is Status.INFEASIBLE:
            raise empty_set(self.claim.component)
        self._add(points[:1])

    def holds(self, decisions: ComponentMap) -> bool | None:
        """Decide if the claim holds, and add a case if not. None if neither can be shown."""
        body = self.sign * _at(self.claim.body, decisions)
        allowed = self.settings.feasibility_tol * self._size(decisions)
        settings = replace(self.settings, abs_gap=allowed / 2, rel_gap=CASE_GAP, max_solutions=4)
        outcome, self.last = self._least(body, [], settings)
        if outcome.bound >= -allowed and outcome.bound_is_safe:
            return True
        boxes = (box for radius in RADII if (box := _boxed(self.claim.variables, radius)))
        while outcome.objective is None or outcome.objective >= -allowed / 2:
            if not (box := next(boxes, [])):
                return None
            outcome, self.last = self._least(body, box, settings)
        return False if self._add(self.last) else None

    def binding(self, decisions: ComponentMap) -> Floats:
        """List the known points without slack for these decisions, in the claim's variables."""
        variables, room = self.claim.variables, tolerances.BINDING * self._size(decisions)
        known = self.last + self.cases[::-1]
        tight = [case for case in known if self.sign * self._terms(case, decisions)[0] <= room]
        points = np.array([[case[x] for x in variables] for case in tight], float)
        box, points = domains_of(variables), points.reshape(len(tight), len(variables))
        seen = np.abs(points).max(axis=0, initial=0.0)
        radius = np.where(box.bounded, (box.upper - box.lower) / 2, seen)
        return distinct_points(points, np.where(radius > 0, radius, 1.0))

    def _least(
        self, body: Any, box: list[Part], settings: Settings
    ) -> tuple[Outcome, list[ComponentMap]]:
        claim, name = self.claim, self.claim.component.name
        sphere = [Part(name, quicksum(v**2 for v in claim.directions), 1, 1)]
        mentions = [MonomialTermExpression((0, x)) for x in claim.variables]
        objective = Part(name, SumExpression([body, *mentions]))
        rows = claim.rows + box + sphere * bool(claim.directions)
        tolerance = min(settings.feasibility_tol, tolerances.CASE_FEASIBILITY)
        return global_solve(
            objective, rows, replace(settings, feasibility_tol=tolerance), self.clock
        )

    def _add(self, points: list[ComponentMap]) -> bool:
        known = {tuple(case.values()) for case in self.cases}
        fresh = [point for point in points if tuple(point.values()) not in known]
        for point in fresh:
            try:
                cut = self.sign * _at(self.claim.body, point)
            except (ArithmeticError, ValueError):  # The first case may be outside a domain.
                continue
            self.cases.append(point)
            slack = tolerances.CASE_SLACK * self._least_size if self.claim.rows else 0
            self.cuts.append(Part(self.claim.component.name, cut, -slack))
        return len(self.cases) > len(known)

    def _terms(self, case: ComponentMap, decisions: ComponentMap) -> tuple[float, float]:
        """Evaluate the body, and its largest term."""
        reading = self.claim.reading
        point = [
            0.0 if x is None else case[x] if x in case else decisions[x] for x in reading.variables
        ]
        values, sizes = reading.statement.polynomials.evaluate(np.array(point, float))
        return float(values[0]), float(sizes[0])

    @cached_property
    def _coefficients(self) -> Floats:
        outer = self.claim.reading.statement.polynomials.outer.take(slice(1))
        return np.abs(outer.coefficients) if len(outer.owners) else np.ones(1)

    @property
    def _least_size(self) -> float:
        return min(float(self._coefficients.min()), 1.0)

    def _size(self, decisions: ComponentMap) -> float:
        """Find what the tolerance is relative to: the largest term, within the coefficients."""
        term = max((self._terms(case, decisions)[1] for case in self.cases), default=0.0)
        return float(np.clip(term, self._least_size, self._coefficients.max()))


def _require_defined(claim: Claim) -> None:
    """Raise if a decision could make a function undefined on a part of the set."""
    reading, decisions = claim.reading, ComponentSet(claim.decisions)
    factored, box = reading.statement.polynomials, reading.statement.domains
    lifts = factored.lifts
    least, most = (ends[lifts.brackets] for ends in factored.ranges(box.lower, box.upper))
    for k in ((least < lifts.domains[0]) | (most > lifts.domains[1])).nonzero()[0]:
        if len({x in decisions for x in free_variables(reading.lift_nodes[k : k + 1])}) > 1:
            raise ModelError(
                f"ForAll '{claim.component.name}' may be undefined on a part of its set that "
                f"depends on the decisions{reading.quoted_lift(k)}. Bound the variables so that "
                "the argument stays in the function's domain, or do without the function."
            )


class Exchange:
    """The best `point` that meets every ForAll with its `value`, and the relaxations' `bound`."""

    def __init__(self, model: QuantifiedModel, settings: Settings, clock: Clock) -> None:
        self.model, self.settings, self.clock = model, settings, clock
        self.adversaries = [
            Adversary(claim, sign, settings, clock)
            for claim in model.claims
            for sign in ((1, -1) if claim.equality else (1,))
        ]
        self.point: ComponentMap | None = None
        self.value, self.bound, self.safe = math.inf, -math.inf, False
        self.history: list[Record] = []
        self.undecided: Claim | None = None

    @property
    def settled(self) -> bool:
        closed = self.value - self.bound <= self.settings.allowed_gap(self.value)
        return closed or self.bound == math.inf

    def run(self) -> Stop:
        with self.clock.stage("worst cases"):
            for adversary in self.adversaries:
                adversary.begin()
        radii = list(RADII)
        for _ in range(MOST_ROUNDS):
            started = self.clock.elapsed
            outcome, points = self._relax([])
            if outcome.bound > self.bound:
                self.bound, self.safe = outcome.bound, outcome.bound_is_safe
            boxed = outcome.bound == -math.inf and bool(radii)
            if boxed:
                decisions = [x for x in self.model.ordinary.variables if x is not None]
                outcome, points = self._relax(_boxed(decisions, radii[0]))
            added = bool(points) and not self.settled and self._challenge(outcome, points[0])
            self._record(started)
            if self.settled:
                return Stop.PROVED
            if not added and (not boxed or self.undecided):
                return outcome.stop if outcome.stop in (Stop.TIME, Stop.MEMORY) else Stop.STALLED
            if not added:
                radii.pop(0)
        return Stop.STALLED

    def _relax(self, box: list[Part]) -> tuple[Outcome, list[ComponentMap]]:
        cuts = [cut for adversary in self.adversaries for cut in adversary.cuts]
        tolerance = self.settings.feasibility_tol / 10  # A case must not be met only nearly.
        settings = replace(self.settings, feasibility_tol=tolerance, max_solutions=1)
        with self.clock.stage("relaxation"):
            rows = self.model.constraints + cuts + box
            return global_solve(self.model.objective, rows, settings, self.clock)

    def _challenge(self, outcome: Outcome, point: ComponentMap) -> bool:
        """Accept a point if every claim holds there. Tell whether a case was added."""
        with self.clock.stage("worst cases"):
            verdicts = [adversary.holds(point) for adversary in self.adversaries]
        if all(verdicts) and outcome.objective is not None and outcome.objective < self.value:
            self.point, self.value = point, outcome.objective
        if None in verdicts and False not in verdicts:
            self.undecided = self.adversaries[verdicts.index(None)].claim
        return False in verdicts

    def _record(self, started: float) -> None:
        sign, now = self.settings.sign, self.clock.elapsed
        count = sum(len(adversary.cases) for adversary in self.adversaries)
        best = None if self.point is None else sign * self.value
        figures = sign * self.bound, best, now - started, now
        self.history.append(Record(f"{count} cases", 0, 0, 0, 0, "", "", 0, 0, *figures))
        if self.settings.log:
            self.settings.log.activity = cause = f"worst cases, {count:,} so far"
            self.settings.log.update(sign, self.bound, self.value, cause)
