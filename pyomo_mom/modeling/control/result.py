"""What `control_bound` returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.measures.functions import ExpressionFunction
from pyomo_mom.modeling.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NO_VALUE_FUNCTION = (
    "This result has no value function. That needs a finite bound, no constraint on an Integral or "
    "between the first and the last time, and a result that is no copy."
)


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackLaw:
    """A feedback law. Call it with a number for each state, to get the controls by name.

    Attributes:
        cost: The objective that it attains in a simulation.
        violation: The largest miss of a constraint or a bound in that.
        times: The times since the start at which the simulation computed the controls.
        trajectory: The values of each state and control at those times, by name.
    """

    cost: float
    violation: float
    times: Floats
    trajectory: dict[str, Floats]
    _states: list[str]
    _controls: dict[str, int]
    _law: Callable[[Floats], Floats]

    def __call__(self, *state: float) -> dict[str, float]:
        numbers = all(isinstance(x, Real) and math.isfinite(x) for x in state)
        if len(state) != len(self._states) or not numbers:
            raise MomError(f"This law takes a finite number for each of {', '.join(self._states)}.")
        point = self._law(np.array(state, float))
        return {name: float(point[k]) for name, k in self._controls.items()}

    def __repr__(self) -> str:
        return f"FeedbackLaw(cost={self.cost:.8g}, violation={self.violation:.2g})"


@dataclass(frozen=True, eq=False, repr=False)
class ControlResult(Result):
    """A bound for a control problem.

    Attributes:
        states: The name of each argument of `value_function`, and the range in which that holds.
    """

    states: dict[str, tuple[float, float]] = field(default_factory=dict)
    _value: Callable[[], ExpressionFunction] | None = field(default=None)
    _start: tuple[float, ...] = ()  # A state at which trajectories can begin.
    _feedback: Callable[[], FeedbackLaw] | None = field(default=None)

    @property
    def value_function(self) -> ExpressionFunction:
        """Return a bound on the cost to go within the ranges of `states`, computed on first use."""
        if self._value is None:
            raise MomError(NO_VALUE_FUNCTION)
        return self._value()

    @property
    def feedback(self) -> FeedbackLaw:
        """Return the law that descends the value function, which is simulated on first use."""
        if self._feedback is None:
            raise MomError(NO_VALUE_FUNCTION)
        return self._feedback()

    def moment(self, expression: Any) -> float:
        raise MomError("A bound for a control problem has no moments. See `value_function`.")

    def plot(self, *states: str, ax: "Axes | None" = None) -> "Axes":
        """Draw the value function over one or two `states`, with the others at their start."""
        from pyomo_mom.modeling.plots.measures import plot_value

        return plot_value(self.value_function, self.states, self._start, states, ax)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_value": None, "_feedback": None}
