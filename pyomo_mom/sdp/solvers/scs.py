"""SCS, a first-order solver: less accurate, but it forms no dense matrix over a block's entries."""

import importlib.util
import io
import math
from collections.abc import Mapping
from contextlib import nullcontext, redirect_stdout
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.errors import OptionError
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers.options import refuse_negative

STATUSES = {
    1: SdpStatus.OPTIMAL,
    -1: SdpStatus.UNBOUNDED,
    -2: SdpStatus.INFEASIBLE,
    -5: SdpStatus.INTERRUPTED,
}
"""Its other codes are guesses that it makes on reaching a limit."""

BYTES_PER_NONZERO = 1000
"""For building the SDP, and for SCS's copies of it and its sparse factor."""


@cache
def obstacle() -> str | None:
    if importlib.util.find_spec("scs") is None:
        return "SCS is not installed. Install pyomo-mom[scs], or use sdp_solver='auto'."
    return None


def check_options(options: Mapping[str, Any]) -> None:
    """Raise `OptionError` unless SCS accepts the options for a problem of one variable."""
    import scs

    for name, value in options.items():
        if name != "acceleration_lookback":  # Its sign chooses the kind of acceleration.
            refuse_negative("SCS", name, value)
    data = {"A": sparse.csc_matrix([[1.0]]), "b": np.ones(1), "c": np.ones(1)}
    try:
        with redirect_stdout(io.StringIO()):
            scs.SCS(data, {"z": 1}, **options)
    except (TypeError, ValueError, OverflowError, ImportError, NotImplementedError) as error:
        raise OptionError(f"SCS refuses the options {dict(options)}: {error}.") from error


def solve(sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Solve the SDP. The options are SCS's settings, such as `eps_abs` and `max_iters`."""
    import scs

    if settings.options:
        check_options(settings.options)
    # The scalar rows go first, then each lower triangle by columns, times √2 off the diagonal.
    (blocks, rows, columns), first = sdp.positions, sdp.n_equalities
    order = np.lexsort((rows, columns, blocks, sdp.sizes[blocks] > 1))
    order = np.append(np.arange(first), first + order)
    roots = np.sqrt(sdp.weights)[order]
    matrix = sparse.csc_matrix(sparse.diags_array(-roots) @ sdp.matrix[order])
    data = {"A": matrix, "b": roots * sdp.constant[order], "c": sdp.cost}
    cone = {"z": first, "l": int((sdp.sizes == 1).sum()), "s": sdp.sizes[sdp.sizes > 1].tolist()}

    accuracy = tolerances.FIRST_ORDER_SLACK * settings.tolerance
    own = {"verbose": settings.log is not None, "eps_abs": accuracy, "eps_rel": accuracy}
    if math.isfinite(settings.time_limit):  # Zero would mean no limit.
        own["time_limit_secs"] = max(settings.time_limit, 1e-9)
    printed = io.StringIO()
    with redirect_stdout(printed) if settings.log else nullcontext():
        found = scs.SCS(data, cone, **{**own, **settings.options}).solve()
    if settings.log:
        for line in printed.getvalue().splitlines():
            settings.log(line)

    info, duals = found["info"], np.zeros(len(order))
    duals[order] = np.nan_to_num(found["y"]) / roots
    status = STATUSES.get(info["status_val"], SdpStatus.FAILED)
    if status is SdpStatus.FAILED and "time_limit" in info["status"]:
        status = SdpStatus.OUT_OF_TIME
    elif info["status_val"] == 2:
        miss = np.max([info["res_pri"], info["res_dual"], info["gap"]])
        status = SdpStatus.INACCURATE if miss <= tolerances.SDP_ROUGH_ACCURACY else status
    return SdpSolution(status, np.nan_to_num(found["x"]), duals, info["iter"], "scs")
