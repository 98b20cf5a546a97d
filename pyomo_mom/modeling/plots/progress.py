"""The bound and the best point's value over the time of a solve."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.plots.canvas import BLUE, ORANGE, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_SPAN = 0.01
"""The axis spans this share of the objective, so that a closed gap looks closed."""


def curves(result: Any) -> tuple[Floats, Floats, Floats]:
    """Compute a `Result`'s times, and the best bound and objective at each, with NaN for none.

    A record's bound that passes the final one was an estimate that did not stand.
    """
    sign, history = result._sign, result.history
    times = [record.elapsed for record in history]
    times.append(max([*times, sum(result.timings.values())]))
    bounds = sign * np.array([*(record.bound for record in history), result.bound])
    if len(history):
        bounds[-2] = min(bounds[-2:])
    bounds[np.isinf(bounds) | (bounds > bounds[-1])] = math.nan
    objectives = np.array([*(record.objective for record in history), result.objective], float)
    return np.array(times), sign * np.fmax.accumulate(bounds), objectives


def draw(result: Any, ax: "Axes | None") -> "Axes":
    """Draw a `Result`'s bound and objective as step functions of time."""
    times, bounds, objectives = curves(result)
    if np.isnan(bounds).all() and np.isnan(objectives).all():
        raise MomError(
            f"There is no progress to plot: this '{result.status}' result has no point, and "
            "never had a finite bound."
        )
    ax = axes_or_new(ax)
    side = "lower" if result._sign > 0 else "upper"
    ax.fill_between(times, bounds, objectives, step="post", color=BLUE, alpha=0.1, linewidth=0)
    # The first line is the wider, so that it shows under a bound that meets it.
    for values, colour, width, label in (
        (objectives, ORANGE, 4.0, "best point"),
        (bounds, BLUE, 1.5, f"{side} bound"),
    ):
        if not np.isnan(values).all():
            style: dict[str, Any] = {"color": colour, "lw": width, "marker": ".", "ms": 3 * width}
            ax.step(times, values, where="post", label=label, zorder=3, **style)
    whole = np.array([not record.nodes and record.order > 0 for record in result.history] + [False])
    whole &= ~np.isnan(bounds)
    if whole.any():
        label = "a relaxation, unsplit"
        ax.plot(times[whole], bounds[whole], "o", color=BLUE, mfc="white", ms=10, label=label)
    gap = "" if result.gap is None else f", gap {result.gap:.3g}"
    ax.set(xlabel="seconds", ylabel="objective", title=f"{result.status}{gap}")
    ax.set_xlim(0, 1.04 * times[-1])
    low, high = ax.get_ylim()
    if (lack := LEAST_SPAN * max(abs(low), abs(high), LEAST_SPAN) - (high - low)) > 0:
        ax.set_ylim(low - lack / 2, high + lack / 2)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(fontsize="small")
    return ax
