"""Presolve of a parsed model, and assembly of its relaxation of a fixed order."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import ModelError
from pyomo_mom.base.settings import Settings
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.lifts import bound_lifts
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.reader import read
from pyomo_mom.modeling.reading.rewriting.open_domains import emptied_if_on_an_end
from pyomo_mom.modeling.reading.screening import screen
from pyomo_mom.modeling.settings import make_settings
from pyomo_mom.modeling.solvers.log_header import log_model, log_presolved
from pyomo_mom.modeling.transformation.model_relaxation import ModelRelaxation, with_some_box
from pyomo_mom.modeling.transformation.moment_block import MomentBlock, find_moment_block
from pyomo_mom.modeling.transformation.source import Source
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation.plans import Plan, lazily
from pyomo_mom.sdp.edits import contradicted
from pyomo_mom.sdp.solvers import scs
from pyomo_mom.search.root.fixed_order import fixed_plan


def build_moment_block(model: Any, config: MomConfig) -> MomentBlock:
    """Build the block that the transformation adds, without touching the model."""
    if (block := find_moment_block(model)) is not None:
        raise ModelError(f"'{block.name}' is a relaxation already. Reverse that one first.")
    if compat.is_kernel(model):
        screen(model)  # It refuses the model, which cannot hold the block.
    reading = read(model, any_function=True)
    with reading.naming():
        bounded = bound_lifts(emptied_if_on_an_end(reading), poles=True)
        built = build_relaxation(bounded, config, Clock(), keep_points=True)
    order = config.order or int(built.plan.orders.max(initial=1))
    structure = {"order": order, "sparsity": config.sparsity}
    return MomentBlock.of(built, Source.of(model, reading), structure)


def build_relaxation(
    reading: ParsedModel, config: MomConfig, clock: Clock, keep_points: bool = False
) -> ModelRelaxation:
    """Presolve, choose cliques and assemble the SDP of the order in `config`.

    With `keep_points`, presolve drops no feasible point, so constraints can be added later.
    """
    settings = make_settings(config, reading)
    with reading.naming():
        reduction = presolve_model(reading, settings, clock, keep_points)
        if reduction.infeasible:
            reduction = with_some_box(reduction)
        with clock.stage("sparsity"), np.errstate(all="ignore"):
            plan = _plan(reduction, settings)
            if keep_points and (cliques := _covering(plan, settings)) is not None:
                plan = _plan(reduction, replace(settings, cliques=cliques))
        with clock.stage("build"), np.errstate(all="ignore"):
            moment_sdp = plan.build()
    if reduction.infeasible:
        moment_sdp = replace(moment_sdp, sdp=contradicted(moment_sdp.sdp))
    return ModelRelaxation(reading, reduction, plan, moment_sdp)


def presolve_model(
    reading: ParsedModel,
    settings: Settings,
    clock: Clock,
    keep_points: bool = False,
    rescale: bool = False,
) -> Reduction:
    """Presolve a parsed model, and log its size before and after."""
    log_model(settings, reading)
    with clock.stage("presolve"), np.errstate(all="ignore"):
        keep_cliques = settings.cliques is not None
        reduction = presolve(
            reading.statement, keep_cliques=keep_cliques, keep_points=keep_points, rescale=rescale
        )
    log_presolved(settings, reduction.problem)
    return reduction


def _plan(reduction: Reduction, settings: Settings) -> Plan:
    """Plan the relaxation. A first-order solver has no Schur complement, and needs less memory."""
    name, problem = settings.sdp_solver, reduction.problem
    admm = name == "admm" or (name == "auto" and problem.domains.bounded[problem.used].all())
    if (admm or name == "scs") and settings.sparsity != "term":
        plan = fixed_plan(reduction, replace(settings, memory_limit=math.inf))
        memory = lazily(plan).cost.memory if admm else scs.BYTES_PER_NONZERO * plan.cost.nonzeros
        if memory <= settings.memory_limit:
            return plan
    return fixed_plan(reduction, settings)


def _covering(plan: Plan, settings: Settings) -> Ragged | None:
    """Extend the cliques to the variables whose rows presolve removed, since a cut may use them."""
    free = ~plan.scaled.domains.fixed
    missing = np.flatnonzero(free & (plan.cliques.of_variable.lengths == 0))
    if not len(missing):
        return None
    if settings.sparsity == "dense":
        return Ragged.of([np.flatnonzero(free)])
    return Ragged.stack(plan.cliques.members, Ragged.of(missing[:, None]))
