"""What `control_bound` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.measures.functions import ExpressionFunction
from pyomo_mom.modeling.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ControlResult(Result):
    """A bound for a control problem.

    Attributes:
        states: The name of each argument of `value_function`, and the range in which that holds.
    """

    states: dict[str, tuple[float, float]] = field(default_factory=dict)
    _value: Callable[[], ExpressionFunction] | None = field(default=None)
    _start: tuple[float, ...] = ()  # A state at which trajectories can begin.

    @property
    def value_function(self) -> ExpressionFunction:
        """Return a bound on the cost to go within the ranges of `states`, computed on first use."""
        if self._value is None:
            raise MomError(
                "This result has no value function. That needs a finite bound, no constraint on an "
                "Integral or between the first and the last time, and a result that is no copy."
            )
        return self._value()

    def moment(self, expression: Any) -> float:
        raise MomError("A bound for a control problem has no moments. See `value_function`.")

    def plot(self, *states: str, ax: "Axes | None" = None) -> "Axes":
        """Draw the value function over one or two `states`, with the others at their start."""
        from pyomo_mom.modeling.plots.measures import plot_value

        return plot_value(self.value_function, self.states, self._start, states, ax)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_value": None}
