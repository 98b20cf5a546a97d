"""The root's moment relaxation, compiled once, and solved on several nodes at a time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import jit
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.machine import run_each
from pyomo_mom.presolve.boxes import Boxes, copied, copied_functions
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.relaxation import cost
from pyomo_mom.relaxation.compiled.solve import Request, SolvedBox, solve_box
from pyomo_mom.relaxation.compiled.template import CUT, Template, compile_plan
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.search import tuning
from pyomo_mom.search.tree.nodes import WarmStart
from pyomo_mom.search.tree.relaxations.protocol import (
    BatchRelaxation,
    NodeContext,
    NodeResult,
    Reading,
)
from pyomo_mom.search.tree.violations import Moments, Violations, score

_templates: WeakKeyDictionary[Plan, Template | None] = WeakKeyDictionary()
"""The tasks that a worker runs for one tree share its plan, and so its template."""


class CompiledRelaxation(BatchRelaxation):
    """Takes the bounded nodes of a small relaxation, if the built-in solver is to solve them."""

    name = "compiled SDP"

    def __init__(self, context: NodeContext) -> None:
        self.context = context

    @cached_property
    def template(self) -> Template | None:
        state, plan = self.context.state, self.context.plan
        settings = state.settings
        if settings.sdp_solver not in ("auto", "builtin") or settings.solver_options:
            return None
        if plan not in _templates:
            small = self.context.mean_work < tuning.COMPILED_WORK
            with state.clock.stage("build"):
                template = compile_plan(state.problem, state.domains, plan) if small else None
            if template and cost.of_shape(template.shape) > tuning.COMPILED_WORK:
                template = None
            _templates[plan] = template
        if template := _templates[plan]:
            self.context.mean_work = min(self.context.mean_work, cost.of_shape(template.shape))
        return _templates[plan]

    def solve_all(
        self, boxes: Boxes, cutoff: float, warm: Sequence[WarmStart | None]
    ) -> list[NodeResult | None]:
        """Solve on all threads. A node whose solve stalls is passed on."""
        results: list[NodeResult | None] = [None] * len(boxes)
        context, state = self.context, self.context.state
        widths = (boxes.upper - boxes.lower)[:, state.problem.used]
        chosen = np.flatnonzero(np.isfinite(widths).all(axis=1)).tolist()
        if not chosen or jit.stays_cold() or not (template := self.template):
            return results
        boxes, warm = _bounded(boxes.take(chosen)), [warm[k] or WarmStart() for k in chosen]
        with state.clock.stage("build"):
            frame, parameters = self._parameters(template, boxes, [own.mean for own in warm])
        found = state.incumbents.found
        gap = tuning.SDP_GAP * state.settings.allowed_gap(state.incumbents.value if found else 0.0)
        request = Request(cutoff, gap, context.accuracy, not (found and found[0].exact))

        def solve(k: int) -> SolvedBox:
            state.clock.check()
            parent: Any = warm[k].iterate
            fits = isinstance(parent, np.ndarray) and parent.shape == (2, template.shape.starts[-1])
            return solve_box(template, parameters[k], request, parent if fits else None)

        with state.clock.stage("sdp"):
            solved = run_each(solve, len(boxes), state.settings.threads, context.mean_work)
        unpruned = [k for k, own in enumerate(solved) if own.moments is not None]
        with state.clock.stage("branch"):
            centre, radius = (part.reshape(len(boxes), -1) for part in (frame.centre, frame.radius))
            frame = Frame(centre[unpruned].ravel(), radius[unpruned].ravel())
            readings = self._read(
                template, boxes.take(unpruned), frame, [solved[k] for k in unpruned]
            )
        for k, own in enumerate(solved):
            reading = readings[unpruned.index(k)] if own.moments is not None else None
            after = reading and WarmStart(iterate=own.iterate, mean=reading.mean.copy())
            work = own.work + cost.of_envelopes(len(template.cuts.functions))
            if own.converged:
                results[chosen[k]] = NodeResult(own.bound, work, warm=after, reading=reading)
                context.mean_work += tuning.NODE_AVERAGING * (work - context.mean_work)
            state.budget.add(work / min(state.settings.threads, len(boxes)))  # Heuristics use one.
        return results

    def _parameters(
        self, template: Template, boxes: Boxes, means: Sequence[Floats | None]
    ) -> tuple[Frame, Floats]:
        """Map each box into [-1, 1]ⁿ, and find its cuts. They touch the incumbent and the mean."""
        centre = (boxes.lower + boxes.upper) / 2
        radius = np.maximum(boxes.upper - centre, centre - boxes.lower)
        frame, parts = Frame(centre.ravel(), radius.ravel()), []
        if len(template.cuts):
            points = [centre[k] if mean is None else mean for k, mean in enumerate(means)]
            best = self.context.state.incumbents.best
            touch = [] if best is None else [np.tile(best, len(boxes))]
            parts = [template.cuts.numbers(boxes, frame, (*touch, np.concatenate(points)))]
        ones = np.ones((len(boxes), 1))
        return frame, np.hstack([ones, centre, radius, np.abs(centre) + radius, *parts])

    def _read(
        self, template: Template, boxes: Boxes, frame: Frame, solved: list[SolvedBox]
    ) -> list[Reading]:
        """Find the means, the violation scores and the reduced ranges, for all boxes at once."""
        if not solved:
            return []
        count, n, rows = len(boxes), len(boxes.whole), template.rows
        terms = len(self._rows.owners)
        y = np.zeros((count, len(template.entries.lower) + 1))
        y[:, :-1] = [own.moments for own in solved]
        first, second = y[:, template.moments[0]], y[:, template.moments[1]]
        second[:, self._pairs] = 1.0
        moments = y[:, template.entries.columns[:terms]]
        moments[:, self._rows.starts[:-1]] = 1.0
        coefficients = np.array([own.coefficients for own in solved])[:, :terms].ravel()
        every = replace(copied(self._rows, n, count), coefficients=coefficients)
        functions = copied_functions(self.context.state.problem.functions.essential, n, count)
        mean = frame.point(first.ravel())
        kinds = np.tile(rows.kinds[: len(self._rows)], count)
        read = Moments(every, kinds, coefficients * moments.ravel(), mean, second.ravel())
        found = score(read, frame, boxes.flat, functions)
        scores = (part.reshape(count, n) for part in (found.nonlinear, found.discrete, found.point))
        ranges = np.array([own.ranges for own in solved]).transpose(1, 0, 2).reshape(2, -1)
        ends = np.array(frame.enclosure(*ranges))
        smaller = boxes.within(*ends.reshape(2, count, n))
        return [
            Reading(own, Violations(*violations), None if smaller.empty[k] else smaller[k])
            for k, (own, *violations) in enumerate(
                zip(mean.reshape(count, n), *scores, strict=True)
            )
        ]

    @cached_property
    def _rows(self) -> Polynomials:
        """The terms of the objective and the rows, with placeholders for their coefficients."""
        assert self.template
        rows = self.template.rows
        count = int((rows.kinds != CUT).sum())
        owners = np.arange(count).repeat(np.diff(rows.starts[: count + 1]))
        return Polynomials(owners, rows.monomials[: len(owners)], np.ones(len(owners)), count)

    @cached_property
    def _pairs(self) -> Ints:
        assert self.template
        return (self.template.domains.sizes == 2).nonzero()[0]


def _bounded(boxes: Boxes) -> Boxes:
    """Fix the variables that lack a bound, which are in no use."""
    free = np.isinf(boxes.upper - boxes.lower)
    point = np.clip(0.0, boxes.lower, boxes.upper)
    return Boxes(
        boxes.whole, np.where(free, point, boxes.lower), np.where(free, point, boxes.upper)
    )
