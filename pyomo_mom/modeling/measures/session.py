"""The settings and the result of a call that solves a moment problem."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mom.applications.measures.hierarchy import HierarchyState
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import OptionError
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.base.settings import Settings
from pyomo_mom.modeling.options import MomConfig
from pyomo_mom.modeling.reading.reader import read_parts
from pyomo_mom.modeling.reporting import AnyResult, make_result
from pyomo_mom.modeling.settings import make_settings, start_clock
from pyomo_mom.modeling.solvers.log_header import logged


@contextmanager
def moment_settings(
    config: MomConfig, sign: float, sparse: bool = False, quiet: bool = False
) -> Iterator[tuple[Settings, Clock]]:
    """Yield the settings and the enforced clock of one call. The caller catches `OutOfTime`."""
    if config.cliques is not None or config.sparsity not in (
        "auto",
        "dense",
        *["correlative"] * sparse,
    ):
        raise OptionError(
            "`cliques` and term sparsity do not apply to a moment problem, and no sparsity applies "
            "to a control problem. Leave the option out."
        )
    clock = start_clock(config, config.order is None)
    settings = replace(make_settings(config, read_parts(None, [])), sign=sign)
    settings = replace(settings, log=None) if quiet else settings
    with clock.enforced(), serial_blas(), np.errstate(all="ignore"), logged(settings, clock):
        yield settings, clock


def report(
    kind: type[AnyResult], state: HierarchyState, config: MomConfig, **more: Any
) -> AnyResult:
    """Translate the final state of the moment hierarchy into a result of the class `kind`."""
    sign, best = state.settings.sign, state.best
    return make_result(
        kind,
        config,
        state.clock,
        sign,
        status=state.status,
        message=state.message,
        bound=state.bound,
        bound_is_safe=bool(state.safe),
        objective=state.found.objective if state.found else None,
        order=best.relaxed.symbols.order if best else None,
        sdp_solver=best.solution.solver if best else None,
        history=state.history,
        _stop=state.stop,
        **more,
    )
