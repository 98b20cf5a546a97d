"""The phase that searches a model's rectangular form, and takes over its bound and its points."""

from dataclasses import replace

from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search import tuning
from pyomo_mom.search.angles.detection import find_angles
from pyomo_mom.search.angles.rectangular import RectangularForm, rectangular_form
from pyomo_mom.search.phases import Search, Stage
from pyomo_mom.search.state import State, Subsearch, for_subproblem


def use_rectangular_form(search: Search) -> Stage | None:
    """Make sines and cosines of angles polynomial, before the first costly relaxation."""
    state = search.state
    due = state.settings.cliques is None and state.settings.presolve and not state.closed
    due = due and search.seconds > tuning.CHEAP_WORK and search.first_time(use_rectangular_form)
    if not due or find_angles(state.problem) is None:
        return None
    with state.clock.stage("presolve"):
        form = rectangular_form(state.statement)
    if form is None:
        return None
    if search_form(state, form, search.subsearch) is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    return Stage.ROUND


def search_form(state: State, form: RectangularForm, search: Subsearch) -> Stop:
    """Search the form for a share of the time. Its points are checked on the model."""
    clock, settings, found = state.clock, state.settings, state.incumbents.found
    started, limit = clock.elapsed, clock.limit
    state.reporter.say(
        f"Next: a polynomial form, with two variables for each of {len(form.angles):,} angles"
    )
    gaps = {
        name: tuning.COMPONENTS_GAP * getattr(settings, name) for name in ("abs_gap", "rel_gap")
    }
    own = replace(for_subproblem(settings, **gaps), log=settings.log)
    with clock.stage("presolve"):
        reduction = presolve(form.statement, rescale=True)
    seconds = min(tuning.CIRCLES_SHARE * clock.remaining, tuning.CIRCLES_SECONDS)
    clock.limit = clock.elapsed + (tuning.POLAR_SHARE * clock.remaining if form.polar else seconds)
    spent, clock.local_seconds = clock.local_seconds, 0.0  # The form's local solves get a ration.
    try:
        inner = State(form.statement, reduction, own, clock)
        inner.reporter.known = state.bounds.trusted
        stop = search(inner, form.forward(found[0].point) if found else None)
    finally:
        clock.limit, clock.local_seconds = limit, clock.local_seconds + spent
    bound = min(inner.bounds.safe, inner.incumbents.value)
    state.bounds.update(bound)
    if inner.bounds.best > bound:
        state.bounds.update(bound := inner.bounds.best, safe=False)
    for candidate in inner.incumbents.found:
        point = state.statement.nearest(form.back(candidate.point))
        state.incumbents.keep(state.incumbents.check(point, candidate.polished))
        if stop is not Stop.INTERRUPTED and not state.closed:
            state.try_start(state.reduction.forward(point), source="rectangular form")
    state.reporter.record("rectangular form", bound, started, cause="a form without angles")
    return stop
