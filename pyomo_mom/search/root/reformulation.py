"""Other reductions of the statement, taken once the search knows that they will pay."""

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.presolve.chain import FAR, presolve
from pyomo_mom.presolve.debug_solution import check_reduction
from pyomo_mom.presolve.rewriting.null_space import in_null_space
from pyomo_mom.presolve.rewriting.partial_sums import split_rows
from pyomo_mom.presolve.scaling import Frame, scale
from pyomo_mom.relaxation import plans
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State


def recentre(state: State) -> None:
    """Expand subexpressions about the best point, if expanding about zero loses digits there."""
    statement, best = state.statement, state.incumbents.best
    if not len(statement.polynomials.brackets) or not state.settings.presolve:
        return
    if best is None:
        best = state.polisher.last
    if best is None or not np.abs(best).max(initial=0.0) < tolerances.LARGEST_POINT:
        return
    point = statement.nearest(state.reduction.back(best))
    if not (np.abs(point - state.reduction.origin) > FAR * statement.units.small).any():
        return
    written = np.maximum(statement.polynomials.evaluate(point)[1], 1.0)
    expanded = state.problem.polynomials.magnitudes(best)
    if (expanded > FAR**2 * written[np.append(0, 1 + state.reduction.rows)]).any():
        with state.clock.stage("presolve"):
            given = state.settings.cliques is not None
            state.rebase(presolve(statement, keep_cliques=given, hint=point, rescale=True))
        state.relaxations.clear()  # Their moments are about the former origin.
        state.try_start(state.reduction.forward(point))


def eliminate_equalities(state: State) -> None:
    """Go to the null space of the linear equalities, if the problem is dense anyway."""
    settings = state.settings
    if settings.cliques is not None or not settings.presolve or state.relaxations:
        return
    with state.clock.stage("presolve"):
        reduction = in_null_space(state.reduction)
    if reduction is not state.reduction:
        check_reduction("null space", state.statement, reduction)
        state.rebase(reduction)


def split_wide_rows(state: State) -> bool:
    """Replace the wide rows by chains of partial sums, if that is the cheap way to localize them.

    A linear row of a quadratic problem is left whole: its products with the bounds serve better.
    """
    problem, settings, scaled = state.problem, state.settings, state.store.scaled()
    supports = problem.rows.supports
    plain = (
        np.bincount(supports.owners, problem.domains.discrete[supports.items], len(supports)) == 0
    )
    wide = (
        (supports.lengths > tuning.WIDE_ROW)
        & plain
        & ~problem.factor_rows
        & ((problem.rows.degrees > 1) | (scaled.degree > 2))
    )
    if settings.cliques is not None or settings.sparsity != "auto" or not wide.any():
        return False
    with state.clock.stage("sparsity"):
        whole = plans.plan(scaled, plans.narrow_cliques(scaled, np.inf), 2).cost.seconds
        if whole <= tuning.WIDE_ROW_WORK:
            return False
        reduction = split_rows(state.reduction, wide)
        domains = reduction.problem.domains
        chained = scale(reduction.problem, domains, Frame.of(domains))
        seconds = plans.plan(chained, plans.narrow_cliques(chained, np.inf), 2).cost.seconds
    if seconds > min(whole / tuning.PARTIAL_SUMS_SAVING, state.clock.remaining / 2):
        return False
    state.reporter.say(
        f"Next: {wide.sum():,} wide rows as partial sums, at {seconds:.2g} s for {whole:.2g} s"
    )
    state.rebase(reduction)
    state.store.propagate()
    return True
