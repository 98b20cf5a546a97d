"""Adaptive Gauss-Legendre quadrature for one half of a distribution on the line.

The density is integrated where it is bounded, since SciPy finds many quantiles by a slow root
search, and gets the far ones wrong. Where the density has a pole or a jump, the quantiles are.
"""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.clock import checkpoint

DEPTH = 300.0
"""A tail is followed until e to the minus this of its probability is left."""

BISECTIONS, MOST_PANELS = 30, 2000

TAIL_BISECTIONS = 3
"""So often a panel is bisected for its own relative error, however light: high moments need it."""

SUSPECTS = 2
"""In each round, so many panels are bisected because they lack mass that the cdf states. No more
are, since SciPy's cdf may be the one that is wrong."""

GROWTH, MOST_MARKS = math.sqrt(2), 1024
"""Each panel of a density reaches this many times as far from the median as the one before."""

BATCH_SECONDS = 0.05

Elementwise = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Half:
    """A quadrature rule for one side of the median. The nodes `last` end an infinite tail.

    `coarse` is a rule with half as many nodes, whose difference estimates the error, and `noise`
    bounds the change in the total weight that comes from rounding the nodes.
    """

    nodes: Floats
    weights: Floats
    last: Bools
    coarse: tuple[Floats, Floats]
    noise: float = 0.0


def in_batches(function: Callable[[Any], Any], arguments: Any) -> Floats:
    """Evaluate an elementwise function, in batches that are short enough to heed a time limit."""
    flat = np.ravel(arguments)
    values, done, size = np.zeros(len(flat)), 0, 1
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while done < len(flat):
            checkpoint()
            started = time.perf_counter()
            values[done : done + size] = function(flat[done : done + size])
            done += size
            size *= 4 if time.perf_counter() - started < BATCH_SECONDS else 1
    return values.reshape(np.shape(arguments))


def _gauss(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Make Gauss-Legendre rules, (panels, 48): 16 nodes on each panel, then 16 on each half."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    nodes = np.concatenate([nodes + 1, (nodes + 1) / 2, (nodes + 3) / 2]) / 2
    weights = np.concatenate([weights, weights / 2, weights / 2]) / 2
    widths = (ends - starts)[:, None]
    return starts[:, None] + widths * nodes, np.abs(widths) * weights


def _bisected(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    middles = (starts + ends) / 2
    return np.append(starts, middles), np.append(middles, ends)


def _rules(kept: list[tuple[Floats, Floats]]) -> list[tuple[Floats, Floats]]:
    """Make the fine and the coarse rule of some panels, without the nodes of zero weight."""
    x, w = (np.vstack(parts) for parts in zip(*kept, strict=True))
    sound = np.isfinite(x) & (w > 0)
    return [(x[:, k][sound[:, k]], w[:, k][sound[:, k]]) for k in (slice(16, None), slice(16))]


def by_density(
    density: Elementwise, beyond: Elementwise, median: float, width: float, end: float
) -> Half | None:
    """Integrate from the median to `end`, on panels that grow from `width`. None if that fails.

    `beyond` is the probability past a point, which shows a peak that falls between the nodes.
    """
    marks = _marks(density, median, width, end)
    starts, ends, kept, noise = marks[:-1], marks[1:], [], 0.0
    for turn in range(BISECTIONS):
        x, w = _gauss(starts, ends)
        values = np.nan_to_num(density(x), nan=0.0, posinf=0.0)
        w = w * values
        mass = w[:, 16:].sum(axis=1)
        rounding = tolerances.ROUNDING * np.abs(x).max(axis=1) * np.ptp(values, axis=1)
        size = mass if turn < TAIL_BISECTIONS else np.maximum(mass, 0.01)
        rough = np.abs(w[:, :16].sum(axis=1) - mass) > tolerances.QUADRATURE * size + rounding
        lacking = np.nan_to_num(beyond(starts) - beyond(ends) - mass) * ~rough
        lacking -= np.minimum(mass, tolerances.MISSING_MASS) + 10 * tolerances.ROUNDING + rounding
        suspects = np.argsort(lacking)[-SUSPECTS:]
        rough[suspects] |= (lacking[suspects] > 0) & (turn + 1 < BISECTIONS)
        kept.append((x[~rough], w[~rough]))
        noise += float(rounding[~rough].sum())
        starts, ends = _bisected(starts[rough], ends[rough])
        if not 0 < len(starts) <= MOST_PANELS:
            break
    (nodes, weights), coarse = _rules(kept)
    distances = np.abs(nodes - median)
    last = (distances >= distances.max(initial=0.0) / GROWTH) & math.isinf(end)
    if len(starts) or not len(nodes) or weights[last].sum() > tolerances.QUADRATURE:
        return None
    return Half(nodes, weights, last, coarse, noise)


def _marks(density: Elementwise, median: float, width: float, end: float) -> Floats:
    """Place the ends of the panels, up to `end` or to where the density is negligible."""
    with np.errstate(over="ignore"):
        steps = width * GROWTH ** np.arange(-2.0, MOST_MARKS)
    steps = steps[steps < abs(end - median)]
    marks = median + math.copysign(1.0, end - median) * steps
    if math.isfinite(end):
        return np.concatenate([[median], marks, [end]])
    for k in range(0, len(marks), 4):
        if not (density(marks[k : k + 4]) * steps[k : k + 4] > math.exp(-DEPTH)).any():
            return np.append(median, marks[: k + 1])
    return np.append(median, marks)


def by_quantiles(quantiles: Elementwise, outward: float, bounded: bool) -> Half:
    """Integrate over s, where the tail beyond has the probability e⁻ˢ/2.

    `outward` is 1 for the upper half, and -1 for the lower.
    """
    marks = np.append(np.arange(0.0, 40.0, 2.0), [] if bounded else np.arange(40.0, DEPTH, 4.0))
    width = float(np.ptp(quantiles(np.array([0.25, 0.75]))))
    starts, ends, kept = marks[:-1], marks[1:], []
    for turn in range(BISECTIONS):
        s, w = _gauss(starts, ends)
        x, w = quantiles(np.exp(-s) / 2), w * np.exp(-s) / 2
        with np.errstate(all="ignore"):
            error = np.abs((x * w)[:, :16].sum(axis=1) - (x * w)[:, 16:].sum(axis=1))
            size = width / 100 + np.abs(x * w)[:, 16:].sum(axis=1)
            # Both rules miss a jump between the end of a half panel and the node next to it.
            edges = quantiles(np.exp(-np.linspace(starts, ends, 3).T) / 2)[:, [0, 1, 1, 2]]
            outer, inner = x[:, [16, 31, 32, 47]], x[:, [17, 30, 33, 46]]
            jumps = np.nan_to_num(np.abs(edges - outer) - np.abs(outer - inner), posinf=0.0)
            error += (np.maximum(jumps, 0.0) * w[:, [16, 31, 32, 47]]).sum(axis=1)
        rough = error > tolerances.QUADRATURE * size
        rough &= turn + 1 < BISECTIONS and len(starts) < MOST_PANELS
        kept.append((x[~rough], w[~rough]))
        starts, ends = _bisected(starts[rough], ends[rough])
        if not len(starts):
            break
    (nodes, weights), coarse = _rules(kept)
    last = (outward * nodes >= np.sort(outward * nodes)[-32]) & (not bounded)
    return Half(nodes, weights, last, coarse)
