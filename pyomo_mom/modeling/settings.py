"""Translation of the options of one call into its `Settings` and its `Clock`."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_mom.base.arrays import Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.log import Log
from pyomo_mom.base.machine import core_count, serial_blas
from pyomo_mom.base.memory import free_memory
from pyomo_mom.base.settings import DEFAULT_TIME_LIMIT, Settings
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.recovery.local.polish import local_solver
from pyomo_mom.sdp.solvers import registry
from pyomo_mom.sparsity.cliques import with_running_intersection

MEMORY_SHARE = 0.8
"""The default `memory_limit`, as a share of the free memory."""


def start_clock(config: MomConfig, searching: bool) -> Clock:
    """Start the clock of a call. Only a search has a default time limit."""
    if config.time_limit is not None:
        return Clock(config.time_limit)
    return Clock(DEFAULT_TIME_LIMIT if searching else math.inf)


def make_settings(config: MomConfig, reading: ParsedModel, check_cliques: bool = True) -> Settings:
    """Translate the options into `Settings`, and raise if a requested solver is missing."""
    registry.prepare(config.sdp_solver, config.solver_options.value())
    if isinstance(config.polish, str):
        local_solver(config.polish)
    memory = (
        MEMORY_SHARE * free_memory() if config.memory_limit is None else 1e9 * config.memory_limit
    )
    same = (
        "order sparsity sdp_solver polish rel_gap abs_gap feasibility_tol max_solutions branch seed"
    )
    return Settings(
        **{name: config[name] for name in same.split()},
        executor=config.executor,
        cliques=_cliques(config.cliques, reading) if check_cliques else None,
        solver_options=config.solver_options.value(),
        memory_limit=memory,
        threads=min(config.threads or core_count(), core_count()),
        sign=reading.sign,
        log=Log(config.tee) if config.tee else None,
    )


@contextmanager
def computing(reading: ParsedModel, config: MomConfig) -> Iterator[Settings]:
    """Yield the settings for numerical work on a model.

    Within the block, errors name the model's components, BLAS is serial, and NumPy does not warn.
    """
    settings = make_settings(config, reading)
    with reading.naming(), serial_blas(), np.errstate(all="ignore"):
        yield settings


def _cliques(given: list[list[Any]] | None, reading: ParsedModel) -> Ragged | None:
    """Number the user's cliques. A lifted variable joins each that holds all its arguments.

    A row with helpers, which the user cannot name, gets a clique of its own.
    """
    if given is None:
        return None
    numbers, factored = reading.numbers(), reading.statement.polynomials
    sets = [{numbers[id(v)] for v in clique if id(v) in numbers} for clique in given]
    if len(factored.lifts.variables):
        images = factored.expand(np.zeros(factored.n))[1]
        needs = images.take(factored.n + factored.lifts.brackets).supports
        for k, lifted in enumerate(factored.lifts.variables.tolist()):
            sets = [s | {lifted} if s.issuperset(needs[k].tolist()) else s for s in sets]
    if len(helpers := reading.statement.conditions.helpers):
        rows = factored.expand(np.zeros(factored.n))[0].supports
        own = np.unique(rows.owners[np.isin(rows.items, helpers)])
        sets += [set(rows[k].tolist()) for k in own]
    cliques = Ragged.of(sorted(members) for members in sets if members)
    if not with_running_intersection(cliques, factored.n).running_intersection:
        warnings.warn(
            "No order of the given cliques has the running intersection property. The bounds are "
            "valid, but they may not converge to the optimum. Merge cliques that form a cycle.",
            stacklevel=2,
        )
    return cliques
