"""`control_bound` and its result. The numerical layers are imported only when it is called."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

from pyomo_mom.base.errors import MomError, OptionError
from pyomo_mom.modeling.measures.functions import Function
from pyomo_mom.modeling.options import configure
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
    _value: Callable[[], Function] | None = field(default=None)
    _start: tuple[float, ...] = ()  # A state at which trajectories can begin.

    @property
    def value_function(self) -> Function:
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


def control_bound(
    model: Any, *, free_time: bool = False, max_time: float | None = None, **options: Any
) -> ControlResult:
    """Bound the optimum of a pyomo.dae model over all controls, by occupation measures.

    Args:
        model: An undiscretized model with one ContinuousSet. It is not changed.
        free_time: Whether the set's last time stands for an end that may come at any time.
        max_time: With `free_time`, the longest duration.
        options: Those of `solve`.

    Example:
        >>> from pyomo.dae import ContinuousSet, DerivativeVar
        >>> m = pyo.ConcreteModel()
        >>> m.t = ContinuousSet(bounds=(0, 1))
        >>> m.x, m.u = pyo.Var(m.t, bounds=(-2, 2)), pyo.Var(m.t, bounds=(-1, 1))
        >>> m.dx = DerivativeVar(m.x)
        >>> m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
        >>> m.x[0].fix(0)
        >>> m.cost = pyo.Objective(expr=m.x[1])
        >>> round(mom.control_bound(m, order=2).bound, 4)
        -1.0
    """
    from pyomo_mom.modeling.control.session import bound_control

    config = configure(options)
    if not isinstance(free_time, bool):
        raise OptionError(f"free_time={free_time!r} is not valid. Use True or False.")
    if max_time is not None and not (free_time and isinstance(max_time, Real) and max_time > 0):
        raise OptionError(
            f"max_time={max_time!r} is not valid. Use a positive number, with free_time=True."
        )
    return bound_control(model, free_time, math.inf if max_time is None else max_time, config)
