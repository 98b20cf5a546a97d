"""What a solve returns."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap, ComponentSet

from pyomo_mom.base.errors import MomError
from pyomo_mom.base.status import Record, Status, Stop
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.display import Summary, TextTable, listing, short
from pyomo_mom.pickling.state import PlainState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyomo_mom.relaxation.solve import SolvedRelaxation

SHOWN_ROWS, SHOWN_SOLUTIONS = 30, 6
"""In the tables of a notebook."""

ESTIMATE = "The bound is an estimate, so optimality is not proved."

Duals = tuple[dict[Any, float], ComponentMap]
"""The dual of each constraint, and the reduced cost of each variable."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(PlainState):
    """The outcome of a solve, in the model's own sense and units.

    Attributes:
        status: What is known about the model.
        message: Why the solve stopped, and what could be tried.
        bound: Lower when minimizing, upper when maximizing. Infinite if there is none.
        bound_is_safe: Whether the SDP or LP solver's residuals were charged to the bound.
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
    _sign: float = 1.0  # -1 when maximizing.
    _attempts: "list[SolvedRelaxation]" = field(default_factory=list)
    _moment: Callable[[Any], float] | None = field(default=None)
    _duals: Callable[[int], Duals] | None = field(default=None)  # Of the solution of that number.
    _moment_values: ComponentMap | None = None  # Of a transformed model's moment variables.
    _size: tuple[int, int] = (0, 0)  # The numbers of variables and of constraints.
    _certify: Callable[[float | None], Certificate] | None = field(default=None)
    _certificates: list[Certificate | None] = field(default_factory=list)  # The last one stands.

    def __post_init__(self) -> None:
        """Hold on to the model, since variables lose their names once nothing does."""
        first = next(iter(self.solutions[0]), None) if self.solutions else None
        object.__setattr__(self, "_model", None if first is None else compat.root_of(first))

    @property
    def gap(self) -> float | None:
        """|objective - bound|, or None without a point."""
        return None if self.objective is None else abs(self.objective - self.bound)

    def moment(self, expression: Any) -> float:
        """Return the relaxation's value of a polynomial in the model's variables."""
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
        """Seek `certificate` anew, by default for 30 s or ten times as long as the solve took.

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

    def plot_progress(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the bound and the best point's value over time."""
        from pyomo_mom.modeling.plots import progress

        return progress.draw(self, ax)

    def plot_spectra(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the eigenvalues of each clique's moment matrix, in the best unsplit relaxation."""
        from pyomo_mom.modeling.plots import spectra

        solved = [a for a in self._attempts if a.has_moments and len(a.plan.cliques)]
        if not solved:
            raise MomError(
                "This result has no moment matrices. Solve a feasible model that has no moments "
                "or measures in it with the option `order`, and plot that result, not a copy."
            )
        return spectra.draw(max(solved[::-1], key=lambda attempt: attempt.bound), ax)

    @property
    def _has_claim(self) -> bool:
        return math.isfinite(self.bound) or self.status is Status.INFEASIBLE

    @property
    def _explanation(self) -> str:
        """The message, which for `optimal` on a bound that is not safe must say so."""
        estimated = self.status is Status.OPTIMAL and not self.bound_is_safe
        if estimated and "The bound is " not in self.message:
            return f"{self.message} {ESTIMATE}"
        return self.message

    def __getstate__(self) -> dict[str, Any]:
        """Keep the figures and the points for a copy, but not the relaxation."""
        return {
            **vars(self),
            "_attempts": [],
            "_moment": None,
            "_duals": None,
            "_certify": None,
            "_certificates": [],
        }

    def __repr__(self) -> str:
        return Summary(self._facts(), [], [self._explanation]).text()

    def _repr_html_(self) -> str:
        tables = [self._solution_table()] if self.solutions and self.solutions[0] else []
        tables += [self._history_table()] if self.history else []
        return Summary(self._facts(), tables, [self._explanation]).html()

    def _facts(self) -> dict[str, str]:
        safety = " (not safe)" * (math.isfinite(self.bound) and not self.bound_is_safe)
        facts = {"status": f"{self.status}", "bound": f"{self.bound:.10g}{safety}"}
        if self.objective is not None:
            facts["objective"], facts["gap"] = f"{self.objective:.10g}", f"{self.gap:.3g}"
        if self.solutions:
            count, best = len(self.solutions), self.solutions[0]
            facts["solutions"] = f"{count}" + " (all there are)" * self.solutions_complete
            if best:
                values = (
                    f"{short(str(variable))} = {best[variable]:.8g}"
                    for variable in _as_declared(best)
                )
                facts["best point"] = listing(values, len(best))
        if self.order is not None:
            facts["relaxation"] = f"order {self.order}, by {self.sdp_solver}"
        if nodes := sum(record.nodes for record in self.history):
            facts["nodes"] = f"{nodes:,}"
        return facts | {"seconds": f"{sum(self.timings.values()):.3g}"}

    def _solution_table(self) -> TextTable:
        points, count = self.solutions[:SHOWN_SOLUTIONS], len(self.solutions[0])
        rows = [
            [short(str(variable)), *(f"{point[variable]:.8g}" for point in points)]
            for variable in islice(_as_declared(points[0]), SHOWN_ROWS)
        ]
        title = "Solutions" + f", the first {len(points)}" * (len(points) < len(self.solutions))
        title += f" ({len(rows)} of {count:,} variables)" * (len(rows) < count)
        return TextTable(title, [["variable", *map(str, range(len(points)))], *rows], left=1)

    def _history_table(self) -> TextTable:
        rows = [
            [
                record.method,
                f"{record.nodes:,}" if record.nodes else "",
                f"{record.bound:.8g}",
                "" if record.objective is None else f"{record.objective:.8g}",
                f"{record.elapsed:.2f}",
            ]
            for record in self.history[-SHOWN_ROWS:]
        ]
        title = "History" + f", the last {len(rows)} steps" * (len(rows) < len(self.history))
        columns = zip(["step", "nodes", "bound", "best point", "seconds"], *rows, strict=True)
        filled = [column for column in columns if any(column[1:])]
        return TextTable(title, list(zip(*filled, strict=True)), left=1)


def _as_declared(point: ComponentMap) -> Iterator[Any]:
    """List the point's variables, with the members of each indexed one together and in order."""
    if any(map(compat.is_kernel, point)):
        return iter(point)
    wholes = ComponentSet(variable.parent_component() for variable in point)
    members = (v for whole in wholes if whole is not None for v in whole.values())
    return (variable for variable in members if variable in point)
