"""What a solve returns."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.certificate import Certificate
from pyomo_mom.search.outcome import Record, Status, Stop

Duals = tuple[dict[Any, float], ComponentMap]
"""The dual of each constraint, and the reduced cost of each variable."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a solve, in the model's own sense and units.

    Attributes:
        status: What is known about the model.
        message: Why the solve stopped, and what could be tried.
        bound: Lower when minimizing, upper when maximizing. Infinite if there is none.
        bound_is_safe: Whether the SDP solver's residuals were charged to the bound.
        objective: Of the best checked point, or None.
        solutions: The distinct global optimizers found, or else the best point. Best first.
        solutions_complete: Whether there are shown to be no other optimizers.
        order: Of the relaxation with the best bound, or None if none was solved.
        sdp_solver: The solver of that relaxation, or None.
        history: A record per relaxation, and per stretch of splitting.
        timings: Seconds per stage.
    """

    status: Status
    message: str
    bound: float
    bound_is_safe: bool
    objective: float | None
    solutions: list[ComponentMap]
    solutions_complete: bool
    order: int | None
    sdp_solver: str | None
    history: list[Record]
    timings: dict[str, float]
    _stop: Stop = Stop.PROVED
    _moment: Callable[[Any], float] | None = field(default=None)
    _duals: Callable[[int], Duals] | None = field(default=None)  # Of the solution of that number.
    _moment_values: ComponentMap | None = None  # Of a transformed model's moment variables.
    _size: tuple[int, int] = (0, 0)  # The numbers of variables and of constraints.
    _certify: Callable[[float | None], Certificate] | None = field(default=None)
    _certificates: list[Certificate | None] = field(default_factory=list)  # The last one stands.

    @property
    def gap(self) -> float | None:
        """|objective - bound|, or None without a point."""
        return None if self.objective is None else abs(self.objective - self.bound)

    def moment(self, expression: Any) -> float:
        """The relaxation's value of a polynomial in the model's variables."""
        if self._moment is None:
            raise MomError(
                "This result has no moments, since no relaxation was solved to a finite point. "
                "Solve a feasible model with the option `order` to get them."
            )
        return self._moment(expression)

    @property
    def certificate(self) -> Certificate | None:
        """The exact proof of `bound`, or of infeasibility. It is sought on first use, by `certify`.

        None without a finite bound. Also None, with a warning that says why, if nothing is proved.
        """
        if not self._certificates and self._has_claim:
            try:
                self.certify()
            except MomError as error:
                warnings.warn(str(error), stacklevel=2)
                self._certificates.append(None)
        return self._certificates[-1] if self._certificates else None

    def certify(self, time_limit: float | None = None) -> Certificate:
        """Seek `certificate` anew, by default for 10 s or five times as long as the solve took.

        Warns if it proves less than `bound`, and raises `MomError` if it proves nothing.
        """
        if not self._has_claim:
            raise MomError(f"There is no bound to prove, since the status is '{self.status}'.")
        if self._certify is None:
            raise MomError(
                "A copied result has no certificate, nor has that of a model with moments or "
                "measures in it. Use the result of solving a plain model."
            )
        self._certificates.append(certificate := self._certify(time_limit))
        return certificate

    @property
    def _has_claim(self) -> bool:
        return math.isfinite(self.bound) or self.status is Status.INFEASIBLE

    def __getstate__(self) -> dict[str, Any]:
        """A copy keeps the figures and the points, but not the relaxation."""
        return {
            **vars(self),
            "_moment": None,
            "_duals": None,
            "_certify": None,
            "_certificates": [],
        }

    def __repr__(self) -> str:
        safety = " (not safe)" * (math.isfinite(self.bound) and not self.bound_is_safe)
        lines = {"status": f"{self.status}", "bound": f"{self.bound:.10g}{safety}"}
        if self.objective is not None:
            lines["objective"], lines["gap"] = f"{self.objective:.10g}", f"{self.gap:.3g}"
            lines["solutions"] = (
                f"{len(self.solutions)}" + " (all there are)" * self.solutions_complete
            )
        if self.order is not None:
            lines["relaxation"] = f"order {self.order}, by {self.sdp_solver}"
        if nodes := sum(record.nodes for record in self.history):
            lines["nodes"] = f"{nodes:,}"
        lines["seconds"] = f"{sum(self.timings.values()):.3g}"
        return "\n".join([*(f"{name:<11}{text}" for name, text in lines.items()), self.message])
