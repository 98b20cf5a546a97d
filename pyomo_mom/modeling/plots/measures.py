"""A measure's atoms under its dual polynomial, and the value function of a control problem."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.errors import MomError
from pyomo_mom.modeling.measures.functions import ExpressionFunction
from pyomo_mom.modeling.plots.canvas import axes_or_new, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pyomo_mom.modeling.measures.translation import MomentSolution

LINE_POINTS, GRID_POINTS = 401, 81

VISIBLE = 1e-3
"""Atoms with less of the mass do not widen the picture."""


def plot_measure(solution: "MomentSolution", k: int, ax: "Axes | None") -> "Axes":
    spec = solution.specs[k]
    variables = spec.variables
    if len(variables) not in (1, 2):
        raise MomError(
            f"A plot shows a measure in one or two variables, and {spec.name} has "
            f"{len(variables)}. Use `atoms` and `dual_polynomial` to draw a part of it."
        )
    dual = solution.dual(k)
    payoff = ExpressionFunction(variables, solution.state.settings.sign * spec.integrands[0])
    empty = np.zeros(0), np.zeros((0, len(variables)))
    weights, points = solution.table(k) if solution.state.found else empty
    window = _window(solution, k, points[weights >= VISIBLE * weights.sum()])
    shown = ((points >= window[0]) & (points <= window[1])).all(axis=1)
    weights, points, ax = weights[shown], points[shown], axes_or_new(ax)
    if len(variables) == 1:
        x = np.union1d(_steps(window[:, 0], LINE_POINTS), points[:, 0])
        ax.plot(x, payoff(x), color="0.3", label="integrand")
        ax.plot(x, dual(x), color="C0", label="dual polynomial")
        if len(weights):
            _stems(ax, weights, points[:, 0], dual)
    else:
        grid = _grid(window)
        _contours(ax, grid, np.abs(dual(*grid) - payoff(*grid)), "|dual polynomial − integrand|")
        if len(weights):
            sizes = 15 + 300 * weights / weights.max()
            ax.scatter(
                points[:, 0],
                points[:, 1],
                s=sizes,
                color="C1",
                edgecolor="white",
                label="atoms",
                clip_on=False,
            )
        plain(ax.set_ylabel(variables[1].name))
    _legend(ax)
    plain(ax.set_xlabel(variables[0].name))
    return ax


def _stems(ax: "Axes", weights: Floats, x: Floats, dual: ExpressionFunction) -> None:
    """Draw the atoms on the dual polynomial, and their weights on a second axis."""
    ax.plot(x, dual(x), "o", color="C1", label="atoms")
    bars = ax.twinx()
    bars.vlines(x, 0, weights, color="C1", linewidth=5, alpha=0.45)
    bars.set_ylim(0, 2 * weights.max())
    bars.set_ylabel("weight")


def _window(solution: "MomentSolution", k: int, points: Floats) -> Floats:
    """Choose the plot's box, shape (2, variables): around the atoms, and within the support."""
    assert solution.step
    n, parts = points.shape[1], solution.step.relaxed.scaled.parts
    frames = [parts[c].frame for c in solution.cells_of(k)]
    boxes = [box for c in solution.cells_of(k) if (box := solution.problem.measures[c].box)]
    marks = np.vstack([points, *((f.centre + s * f.radius)[:n] for f in frames for s in (-1, 1))])
    room = 0.3 * np.ptp(marks, axis=0)
    lower = np.min([box.lower[:n] for box in boxes] or [np.full(n, -np.inf)], axis=0)
    upper = np.max([box.upper[:n] for box in boxes] or [np.full(n, np.inf)], axis=0)
    around = np.array([marks.min(axis=0) - room, marks.max(axis=0) + room])
    return np.where(lower < upper, np.clip(around, lower, upper), around)


def plot_value(
    value: ExpressionFunction,
    states: dict[str, tuple[float, float]],
    start: tuple[float, ...],
    chosen: tuple[str, ...],
    ax: "Axes | None",
) -> "Axes":
    names = list(states)
    chosen = chosen or tuple(names[:2])
    if len(chosen) > 2 or len(set(chosen) & set(names)) < len(chosen):
        raise MomError(f"The states {chosen} cannot be plotted. Name one or two of {names}.")
    at = [names.index(name) for name in chosen]
    window, held = np.array([states[name] for name in chosen]).T, np.array(start)[at]
    reach = 2 * np.maximum(np.abs(held), 1.0)
    window = np.where(np.isfinite(window), window, [held - reach, held + reach])
    grid = _grid(window) if len(at) == 2 else [_steps(window[:, 0], LINE_POINTS)]
    arguments: list[Any] = list(start)
    for i, column in zip(at, grid, strict=True):
        arguments[i] = column
    ax, label = axes_or_new(ax), "bound on the cost to go"
    if len(at) == 2:
        _contours(ax, grid, value(*arguments), label)
        ax.plot(*held, "o", color="C1", markeredgecolor="white", label="start", clip_on=False)
        plain(ax.set_ylabel(chosen[1]))
    else:
        ax.plot(grid[0], value(*arguments))
        ax.plot(held, value(*start), "o", color="C1", label="start")
        ax.set_ylabel(label)
    _legend(ax)
    plain(ax.set_xlabel(chosen[0]))
    return ax


def _legend(ax: "Axes") -> None:
    """Put the legend above the axes, where its markers cannot be taken for points."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)


def _steps(ends: Floats, count: int) -> Floats:
    return np.linspace(ends[0], ends[1], count)


def _grid(window: Floats) -> list[Floats]:
    return list(np.meshgrid(*(_steps(ends, GRID_POINTS) for ends in window.T)))


def _contours(ax: "Axes", grid: list[Floats], values: Floats, label: str) -> None:
    """Draw filled contours over the middle 80% of the values, since polynomials blow up."""
    from matplotlib.ticker import MaxNLocator

    levels = MaxNLocator(16).tick_values(*np.nanquantile(values, [0.1, 0.9]))
    filled = ax.contourf(*grid, values, levels=levels, extend="both")
    ax.figure.colorbar(filled, ax=ax, label=label)
