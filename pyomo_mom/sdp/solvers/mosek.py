"""MOSEK, through its Optimizer API.

It does not dualize an SDP, so it gets the sum-of-squares side: maximize offset - ⟨constant, Z⟩
where ⟨Fₐ, Z⟩ = costₐ, with the Gram matrices Z as bar variables. The moments are its duals.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.errors import MomError, OptionError, SolverUnavailableError
from pyomo_mom.base.interrupts import noting_interrupts
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus

STATUSES = {
    "solsta.optimal": SdpStatus.OPTIMAL,
    "solsta.prim_infeas_cer": SdpStatus.UNBOUNDED,  # MOSEK's primal is our dual.
    "solsta.dual_infeas_cer": SdpStatus.INFEASIBLE,
}
STOPS = {
    "rescode.trm_max_time": SdpStatus.OUT_OF_TIME,
    "rescode.trm_user_callback": SdpStatus.INTERRUPTED,
}
TOLERANCES = [
    f"intpnt_{kind}tol_{name}" for kind in ("", "co_") for name in ("pfeas", "dfeas", "rel_gap")
]
NO_PACKAGE = (
    "MOSEK is not installed. Install pyomo-mom[mosek], or use sdp_solver='auto' and SDPA or CBF "
    "files, which do not need it."
)
NO_LICENCE = (
    "MOSEK has no valid licence ({code}). Put one at ~/mosek/mosek.lic or name it in "
    "MOSEKLM_LICENSE_FILE, and restart Python. Or use sdp_solver='auto', which needs none."
)


class MosekError(MomError):
    """MOSEK refused an SDP or failed on it, for another reason than its licence."""


def package() -> Any:
    try:
        import mosek
    except ImportError:
        raise SolverUnavailableError(NO_PACKAGE) from None
    return mosek


@cache
def obstacle() -> str | None:
    """Say why MOSEK cannot solve here, or None. It is asked once, since a server can be slow."""
    try:
        mosek = package()
    except SolverUnavailableError:
        return NO_PACKAGE
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)  # The base system.
            environment.checkoutlicense(mosek.feature.pton)  # Its conic extension.
    except mosek.Error as error:
        return NO_LICENCE.format(code=error.errno)
    return None


check_again = obstacle.cache_clear


def is_parameter(name: Any) -> bool:
    """Tell whether an option's name has the form of MOSEK's."""
    return str(name).startswith(("MSK_", "iparam.", "dparam.", "sparam."))


def check_options(options: Mapping[str, Any]) -> None:
    """Raise `OptionError` for a parameter that MOSEK refuses. Without MOSEK, that is any."""
    try:
        mosek = package()
    except SolverUnavailableError:
        raise OptionError(f"The option {next(iter(options))} is MOSEK's. {NO_PACKAGE}") from None
    with _own_errors(), mosek.Task() as task:
        _put_options(task, options)


def solve(sdp: Sdp, settings: SdpSettings) -> SdpSolution:
    """Solve the SDP. The options are MOSEK's parameters, such as MSK_IPAR_INTPNT_MAX_ITERATIONS."""
    mosek, start = package(), time.perf_counter()
    with loaded_task(sdp) as task:
        left = settings.time_limit - (time.perf_counter() - start)
        _configure(task, replace(settings, time_limit=left))
        with noting_interrupts() as pressed:
            task.set_Progress(lambda _: int(pressed.is_set()))
            try:
                stop = task.optimize()
            except mosek.Error:
                if not pressed.is_set():
                    raise
        return _solution(task, sdp, mosek.rescode.trm_user_callback if pressed.is_set() else stop)


@contextmanager
def _own_errors() -> Iterator[None]:
    """Turn MOSEK's errors into `SolverUnavailableError` for a licence, and else `MosekError`."""
    mosek = package()
    try:
        yield
    except mosek.Error as error:
        code = str(error.errno)
        if "licen" in code or "flexlm" in code:
            raise SolverUnavailableError(NO_LICENCE.format(code=code)) from None
        advice = " Rescale the model, or drop bounds that stand for infinity." * ("huge" in code)
        raise MosekError(f"MOSEK failed with {code}: {error.msg}{advice}") from None


@contextmanager
def loaded_task(sdp: Sdp) -> Iterator[Any]:
    """Build a task with a constraint per variable of the SDP. That needs no licence."""
    mosek = package()
    scalar, n, first = _scalar_entries(sdp), sdp.n_variables, sdp.n_equalities
    count, (blocks, rows, columns) = int(scalar.sum()), sdp.positions
    bars = ((sdp.sizes > 1).cumsum() - 1)[blocks]
    inside = ~scalar[first:]
    places = [part[inside].astype(np.int32) for part in (bars, rows, columns)]
    with _own_errors(), mosek.Task() as task:
        task.putobjsense(mosek.objsense.maximize)
        task.putcfix(sdp.offset)
        task.appendcons(n)
        task.putconboundslice(0, n, [mosek.boundkey.fx] * n, sdp.cost, sdp.cost)

        task.appendvars(count)
        keys = [mosek.boundkey.fr] * first + [mosek.boundkey.lo] * (count - first)
        task.putvarboundslice(0, count, keys, np.zeros(count), np.zeros(count))
        task.putcslice(0, count, -sdp.constant[scalar])
        terms = _terms(sdp.matrix[scalar])
        task.putaijlist(terms.col.astype(np.int32), terms.row.astype(np.int32), terms.data)

        if inside.any():
            task.appendbarvars(sdp.sizes[sdp.sizes > 1].astype(np.int32))
            constant = sdp.constant[~scalar]
            filled = constant.nonzero()[0]
            task.putbarcblocktriplet(*(part[filled] for part in places), -constant[filled])
            terms = _terms(sdp.matrix[~scalar])
            task.putbarablocktriplet(
                terms.col.astype(np.int32), *(part[terms.row] for part in places), terms.data
            )
        yield task


def _terms(matrix: sparse.csr_array) -> sparse.coo_array:
    """List the terms without repeated places or zeros, of which MOSEK complains."""
    terms = matrix.tocoo()
    terms.sum_duplicates()
    terms.eliminate_zeros()
    return terms


def _scalar_entries(sdp: Sdp) -> Bools:
    return np.append(np.ones(sdp.n_equalities, bool), (sdp.sizes == 1)[sdp.positions[0]])


def _configure(task: Any, settings: SdpSettings) -> None:
    mosek = package()
    task.putintparam(mosek.iparam.cache_license, mosek.onoffkey.off)  # Hold no seat when idle.
    task.putintparam(mosek.iparam.intpnt_basis, mosek.basindtype.never)
    task.putintparam(mosek.iparam.num_threads, settings.threads)
    for name in TOLERANCES:
        task.putdouparam(getattr(mosek.dparam, name), settings.tolerance)
    widening = max(tolerances.MOSEK_STALLED_ACCURACY / settings.tolerance, 1.0)
    task.putdouparam(mosek.dparam.intpnt_co_tol_near_rel, widening)
    if math.isfinite(settings.time_limit):  # A negative limit would mean none.
        task.putdouparam(mosek.dparam.optimizer_max_time, max(settings.time_limit, 0.0))
    if settings.log:
        task.set_Stream(mosek.streamtype.log, _by_lines(settings.log))
    _put_options(task, settings.options)


def _put_options(task: Any, options: Mapping[str, Any]) -> None:
    """Set the parameters. A name may also be in Pyomo's style: iparam.num_threads."""
    mosek = package()
    for name, value in options.items():
        kind, _, rest = str(name).partition(".")
        full = f"MSK_{kind[0]}PAR_{rest}".upper() if kind[1:] == "param" else str(name)
        try:
            task.putparam(full, _as_text(full, value))
        except mosek.Error as error:
            raise OptionError(
                f"MOSEK refuses the option {name}={value!r} ({error.errno}). Use a parameter's "
                "full name, such as MSK_DPAR_INTPNT_CO_TOL_REL_GAP, and a value in its range."
            ) from None


def _as_text(name: str, value: Any) -> str:
    """Write a parameter's value. MOSEK would read "1e3" as the integer 1, and "fast" as 0."""
    if name.startswith("MSK_SPAR_") or str(value).startswith("MSK_"):
        return str(value)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    whole = name.startswith("MSK_IPAR_")
    if math.isnan(number) or (whole and not (number.is_integer() and abs(number) < 2**31)):
        raise OptionError(
            f"MOSEK refuses the option {name}={value!r}. Use a {'whole ' * whole}number, or "
            "the full name of one of its constants."
        )
    return str(int(number) if whole else number)


def _by_lines(log: Callable[[str], None]) -> Callable[[str], None]:
    pending = ""

    def write(text: str) -> None:
        nonlocal pending
        *lines, pending = (pending + text).split("\n")
        for line in lines:
            log(line)

    return write


def _solution(task: Any, sdp: Sdp, stop: Any) -> SdpSolution:
    mosek = package()
    interior = mosek.soltype.itr
    y: Floats = np.zeros(sdp.n_variables)
    duals: Floats = np.zeros(len(sdp.constant))
    status = SdpStatus.FAILED
    if task.solutiondef(interior):
        y, duals = np.array(task.gety(interior)), _duals(task, sdp)
        status = STATUSES.get(str(task.getsolsta(interior)), status)
    if status is SdpStatus.OPTIMAL and stop not in (mosek.rescode.ok, mosek.rescode.trm_stall):
        status = SdpStatus.INACCURATE  # A stall is common near an optimum. A limit is not.
    if status is SdpStatus.FAILED or stop == mosek.rescode.trm_user_callback:
        status = STOPS.get(str(stop), status)
    return SdpSolution(status, y, duals, task.getintinf(mosek.iinfitem.intpnt_iter), "mosek")


def _duals(task: Any, sdp: Sdp) -> Floats:
    """Read the duals from MOSEK, which lists each lower triangle by columns."""
    interior, scalar = package().soltype.itr, _scalar_entries(sdp)
    duals, order = np.zeros(len(scalar)), np.lexsort([sdp.positions[k] for k in (1, 2, 0)])
    duals[scalar] = task.getxx(interior)
    entries = sdp.n_equalities + order
    entries = entries[~scalar[entries]]
    if len(entries):
        duals[entries] = task.getbarxslice(interior, 0, task.getnumbarvar(), len(entries))
    return duals
