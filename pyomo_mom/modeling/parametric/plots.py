"""A study as a figure: a panel for the value function, and one for each solution map."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mom.applications.parametric.cells import Cell
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import OptionError
from pyomo_mom.modeling.measures.arguments import members
from pyomo_mom.modeling.plots.canvas import axes_or_new, plain
from pyomo_mom.modeling.reading.parsed import ParsedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEFAULT_VARIABLES, COLUMNS = 5, 3
PANEL = 4.0, 3.0
"""In inches."""

STEPS = {1: 601, 2: 101}
"""Along each axis, by the number of axes."""

DEVIATIONS = 3.0
"""A Param without a bound is drawn this many standard deviations from its mean."""


@dataclass(frozen=True, eq=False)
class _Panel:
    """A function of the Params, and its solved values at the samples, with NaN where none is."""

    title: str
    legend: str
    function: Any
    solved: Floats


def draw(
    study: Any, reading: ParsedModel, whole: Cell, variables: Any, over: Any, samples: Any
) -> Figure:
    if not isinstance(samples, numbers.Integral) or int(samples) < 0:
        raise OptionError(f"samples={samples!r} is not valid. Use a whole number, 0 or more.")
    axes = _axes(study.parameters, over)
    if variables is None:
        own = [v for v in reading.variables[whole.dimension :] if v is not None]
        variables = own[:DEFAULT_VARIABLES] if study._has_maps else []
    variables = members(variables)
    maps = [study.solution_map(variable) for variable in variables]

    steps = np.linspace(0, 1, STEPS[len(axes)])
    grid = _points(whole, axes, np.stack(np.meshgrid(*[steps] * len(axes)), axis=-1))
    points = _points(whole, axes, _spread_out(int(samples), len(axes)))
    points = points[study._covers(points)]
    results = [study.solve_at(*point) for point in points]
    name = "objective" if reading.objective is None else reading.objective.name
    side = "lower" if reading.sign > 0 else "upper"
    objectives = np.array([result.objective for result in results], float)
    panels = [_Panel(name, f"{side} bound", study.value_function, objectives)]
    for variable, function in zip(variables, maps, strict=True):
        solved = [r.solutions[0][variable] if r.solutions else np.nan for r in results]
        panels.append(_Panel(variable.name, "estimate", function, np.array(solved)))

    columns = 2 if len(panels) == 4 else min(len(panels), COLUMNS)
    rows = -(-len(panels) // columns)
    first = axes_or_new(None, (PANEL[0] * columns, PANEL[1] * rows))
    figure: Any = first.figure
    first.remove()
    for place, panel in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, place)
        values = panel.function(*np.moveaxis(grid, -1, 0))
        if len(axes) == 1:
            _curve(ax, panel, grid[:, axes[0]], values, points[:, axes[0]], reading.sign)
            if place <= 2:
                ax.legend()
        else:
            _surface(ax, panel, grid[..., axes], values, points[:, axes])
        labels = [study.parameters[i].name for i in axes]
        plain(
            ax.set_title(panel.title), ax.set_xlabel(labels[0]), ax.set_ylabel("".join(labels[1:]))
        )
    return figure


def _axes(parameters: list[Any], over: Any) -> list[int]:
    if over is None:
        return [0, 1] if len(parameters) == 2 else [0]
    numbering = {id(parameter): i for i, parameter in enumerate(parameters)}
    axes = [numbering.get(id(parameter), -1) for parameter in members(over)]
    if -1 in axes or len(axes) not in STEPS or len(set(axes)) < len(axes):
        raise OptionError("`over` is not valid. Give one or two of the study's `parameters`.")
    return axes


def _points(whole: Cell, axes: list[int], shares: Floats) -> Floats:
    """Place parameters at the given shares of the drawn ranges, with the others at their means."""
    mean, spread = whole.distribution.mean_and_spread()
    low = np.where(np.isfinite(whole.lower), whole.lower, mean - DEVIATIONS * spread)
    high = np.where(np.isfinite(whole.upper), whole.upper, mean + DEVIATIONS * spread)
    points = np.tile(mean, (*shares.shape[:-1], 1))
    points[..., axes] = low[axes] + shares * (high - low)[axes]
    return points.clip(low, high)


def _spread_out(count: int, dimension: int) -> Floats:
    """Spread points evenly over the unit interval, or over the square as a golden lattice."""
    steps = np.arange(count) + 0.5
    return np.column_stack([steps / max(count, 1), steps * (5**0.5 - 1) / 2 % 1])[:, :dimension]


def _curve(ax: Axes, panel: _Panel, x: Floats, values: Floats, at: Floats, sign: float) -> None:
    ax.plot(x, np.ma.masked_invalid(values), label=panel.legend)
    if np.isfinite(panel.solved).any():
        ax.plot(at, panel.solved, "o", color="black", markersize=3.5, label="solved")
    if (infeasible := sign * values == np.inf).any():
        whole_height = ax.get_xaxis_transform()
        ax.fill_between(
            x, 0, 1, infeasible, color="0.88", transform=whole_height, label="infeasible"
        )
    if x[0] < x[-1]:
        ax.set_xlim(x[0], x[-1])


def _surface(ax: Axes, panel: _Panel, grid: Floats, values: Floats, at: Floats) -> None:
    """Draw a heat map, and the solved samples in its colours, so that a mismatch stands out."""
    known = np.append(values, panel.solved)
    known = known[np.isfinite(known)]
    scale: dict[str, Any] = {"vmin": known.min(), "vmax": known.max()} if len(known) else {}
    mesh = ax.pcolormesh(grid[..., 0], grid[..., 1], np.ma.masked_invalid(values), **scale)
    ax.scatter(at[:, 0], at[:, 1], c=panel.solved, edgecolors="white", **scale)
    ax.figure.colorbar(mesh, ax=ax, label=panel.legend)
