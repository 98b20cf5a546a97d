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

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.applications.sos.worst_cases import distinct_points
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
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

SEEDS_PER_DECISION, MOST_SEEDS = 3, 200
"""The random first cases of a claim that is linear in its decisions, on a box."""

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
    stop: Stop = Stop.PROVED  # Why the last search of the whole set ended.
    certain: bool = True  # Whether each case is surely near a point of the set.

    def begin(self) -> None:
        """Take any point of the set as the first case, and random ones where those are cheap."""
        claim, box = self.claim, domains_of(self.claim.variables)
        outcome, points = self._least(0, [], self.settings)
        if outcome.status is Status.INFEASIBLE:
            raise empty_set(claim.component)
        self._require_defined()
        self._add(points[:1], outcome)
        if box.bounded.all() and not (claim.rows or claim.directions or len(claim.products.owners)):
            count = min(SEEDS_PER_DECISION * len(claim.decisions), MOST_SEEDS)
            shares = np.random.default_rng(self.settings.seed).uniform(-0.1, 1.1, (count, len(box)))
            starts = box.lower + shares * (box.upper - box.lower)
            draws = {tuple(box.nearest(x).tolist()) for x in starts}
            self._add([ComponentMap(zip(claim.variables, x, strict=True)) for x in sorted(draws)])

    def holds(self, decisions: ComponentMap) -> bool | None:
        """Decide if the claim holds, and add a case if not. None if neither can be shown."""
        body, allowed = self.sign * _at(self.claim.body, decisions), self._allowed(decisions)
        settings = replace(self.settings, abs_gap=allowed / 2, rel_gap=CASE_GAP, max_solutions=4)
        outcome, self.last = self._least(body, [], settings)
        self.stop = outcome.stop
        if outcome.bound >= -allowed and outcome.bound_is_safe:
            return True
        boxes = (box for radius in RADII if (box := _boxed(self.claim.variables, radius)))
        while outcome.objective is None or outcome.objective >= -allowed / 2:
            if not (box := next(boxes, [])):
                return None
            outcome, self.last = self._least(body, box, settings)
        return False if self._add(self.last, outcome) else None

    def binding(self, decisions: ComponentMap) -> Floats:
        """List the known points without slack for these decisions, in the claim's variables."""
        variables, room = self.claim.variables, tolerances.BINDING * self._size(decisions)
        known = self.last + self.cases[::-1]
        tight = [case for case in known if self._terms(case, decisions).sum() <= room]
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

    def _add(self, points: list[ComponentMap], found_by: Outcome | None = None) -> bool:
        if self.claim.rows and found_by and found_by.state:
            judge = found_by.state.incumbents
            self.certain &= all(map(judge.is_certain, judge.found[: len(points)]))
        variables = self.claim.variables + self.claim.directions
        known = {tuple(map(case.get, variables)) for case in self.cases}
        fresh = [point for point in points if tuple(map(point.get, variables)) not in known]
        count = len(self.cases)
        for point in fresh:
            try:
                cut = self.sign * _at(self.claim.body, point)
            except (ArithmeticError, ValueError):  # The first case may be outside a domain.
                continue
            self.cases.append(point)
            slack = tolerances.CASE_SLACK * self._least_size if self.claim.rows else 0
            self.cuts.append(Part(self.claim.component.name, cut, -slack))
        return len(self.cases) > count

    def _symbols(self, *known: ComponentMap) -> Floats:
        """Evaluate the variables and brackets of the claim, with zero for a variable not given."""
        reading = self.claim.reading
        values = {id(x): value for own in known for x, value in own.items()}
        point = np.array([values.get(id(x), 0.0) for x in reading.variables], float)
        with np.errstate(all="ignore"):
            return reading.statement.polynomials.values(point)

    def _terms(self, case: ComponentMap, decisions: ComponentMap) -> Floats:
        return self.sign * self._body.term_values(self._symbols(case, decisions))

    @cached_property
    def _body(self) -> Polynomials:
        return self.claim.reading.statement.polynomials.outer.take(slice(1))

    @cached_property
    def _coefficients(self) -> Floats:
        return np.abs(self._body.coefficients) if len(self._body.owners) else np.ones(1)

    @property
    def _least_size(self) -> float:
        return min(float(self._coefficients.min()), 1.0)

    def _size(self, decisions: ComponentMap) -> float:
        """Find the largest term that varies over the set, held within the coefficients."""
        marked = self.claim.reading.statement.polynomials.marked(~self.claim.is_decision)
        varies = np.append(marked, False)[self._body.monomials].any(axis=1)
        terms = np.abs([self._terms(case, decisions)[varies] for case in self.cases])
        return float(np.clip(terms.max(initial=0.0), self._least_size, self._coefficients.max()))

    def _allowed(self, decisions: ComponentMap) -> float:
        """Find the miss that is tolerated. No case can mend what the known ones are missed by."""
        miss = -min((self._terms(case, decisions).sum() for case in self.cases), default=0.0)
        sizes = np.array([self._size(decisions), self._coefficients.max()])
        least, most = self.settings.feasibility_tol * sizes
        return float(np.clip(4 * miss, least, most))

    def _require_defined(self) -> None:
        """Raise if a function is undefined on a part of the set, or a decision could make it so."""
        claim, reading = self.claim, self.claim.reading
        factored, box = reading.statement.polynomials, reading.statement.domains
        lifts, decisions = factored.lifts, ComponentSet(claim.decisions)
        least, most = (ends[lifts.brackets] for ends in factored.ranges(box.lower, box.upper))
        for k in ((least < lifts.domains[0]) | (most > lifts.domains[1])).nonzero()[0]:
            nodes = reading.lift_nodes[k : k + 1]
            kinds = {x in decisions for x in free_variables(nodes)}
            if len(kinds) > 1 or (kinds == {False} and self._leaves_domain(k, nodes[0].args[0])):
                raise ModelError(
                    f"ForAll '{claim.component.name}' may be undefined on a part of its set"
                    f"{reading.quoted_lift(k)}. Bound the variables, or add to `where`, so that "
                    "the argument stays in the function's domain whatever the decisions are."
                )

    def _leaves_domain(self, k: int, argument: Any) -> bool:
        """Test whether the extremes of a lift's argument are clearly outside its domain."""
        factored = self.claim.reading.statement.polynomials
        (low, high), symbol = factored.lifts.domains[:, k], factored.n + factored.lifts.brackets[k]
        box = _boxed(self.claim.variables, RADII[-1])
        ends = [x for sign in (1, -1) for x in self._least(sign * argument, box, self.settings)[1]]
        values = np.array([self._symbols(x)[symbol] for x in ends])
        margin = self.settings.feasibility_tol * min(np.abs(values).max(initial=0.0), 1.0)
        return bool(((values < low - margin) | (values > high + margin)).any())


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
                self.safe &= all(adversary.certain for adversary in self.adversaries)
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
            if self.adversaries[verdicts.index(None)].stop is Stop.TIME:
                raise OutOfTime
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
