"""Clarabel, which takes our own order of entries, with those off the diagonal times √2."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.base.errors import OptionError
from pyomo_mom.base.interrupts import noting_interrupts
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers.options import refuse_negative

STATUSES = {
    "Solved": SdpStatus.OPTIMAL,
    "AlmostSolved": SdpStatus.INACCURATE,
    "PrimalInfeasible": SdpStatus.INFEASIBLE,
    "AlmostPrimalInfeasible": SdpStatus.INFEASIBLE,
    "DualInfeasible": SdpStatus.UNBOUNDED,
    "AlmostDualInfeasible": SdpStatus.UNBOUNDED,
    "MaxTime": SdpStatus.OUT_OF_TIME,
}


def check_options(options: Mapping[str, Any]) -> None:
    """Raise `OptionError` unless Clarabel accepts the options for a problem of one variable."""
    import clarabel

    own, one = clarabel.DefaultSettings(), sparse.csc_matrix([[1.0]])
    _put_options(own, options)
    try:
        clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), [clarabel.ZeroConeT(1)], own)
    except Exception as error:  # It raises no narrower class.
        raise OptionError(f"Clarabel refuses the options {dict(options)}: {error}.") from error


def _put_options(own: Any, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        refuse_negative("Clarabel", name, value)
        try:
            setattr(own, name, value)
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise OptionError(f"Clarabel refuses the option {name}={value!r}: {error}.") from error


def solve(sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Solve the SDP. The options are the fields of Clarabel's `DefaultSettings`."""
    import clarabel

    own = clarabel.DefaultSettings()
    own.verbose = settings.log is not None
    own.max_threads = settings.threads
    own.chordal_decomposition_enable = False  # The duals of a decomposed block are completions.
    own.tol_gap_abs = own.tol_gap_rel = own.tol_feas = settings.tolerance
    if math.isfinite(settings.time_limit):
        own.time_limit = max(settings.time_limit, 0.0)
    if settings.options:
        check_options(settings.options)
        _put_options(own, settings.options)

    cones = [clarabel.ZeroConeT(sdp.n_equalities)] + [
        clarabel.NonnegativeConeT(1) if size == 1 else clarabel.PSDTriangleConeT(size)
        for size in sdp.sizes.tolist()
    ]
    roots, n = np.sqrt(sdp.weights), sdp.n_variables
    matrix = sparse.csc_matrix(sparse.diags_array(-roots) @ sdp.matrix)
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((n, n)), sdp.cost, matrix, roots * sdp.constant, cones, own
    )
    if settings.log:
        solver.print_to_buffer()
    with noting_interrupts() as pressed:
        solver.set_termination_callback(lambda _: pressed.is_set())
        found = solver.solve()
    if settings.log:
        for line in solver.get_print_buffer().splitlines():
            settings.log(line)
    status = STATUSES.get(str(found.status), SdpStatus.FAILED)
    if pressed.is_set():
        status = SdpStatus.INTERRUPTED
    duals = np.array(found.z) / roots
    return SdpSolution(status, np.array(found.x), duals, found.iterations, "clarabel")
