"""Which variable to split, and where: from the moments, and from what earlier splits gained."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search.tree.nodes import Node, Split
from pyomo_mom.search.tree.violations import Violations

MARGIN = 0.25
"""A continuous cut leaves at least this share of the range on each side."""


@dataclass(frozen=True, eq=False)
class Pseudocosts:
    """Per side and variable: the sum of the gains of its splits, and their number.

    A gain is a share of the node's gap, and for a discrete variable is per unit of distance.
    """

    totals: Floats
    counts: Floats

    @staticmethod
    def none(n: int) -> "Pseudocosts":
        return Pseudocosts(np.zeros((2, n)), np.zeros((2, n)))

    def learn(self, split: Split, gain: float) -> None:
        self.totals[split.side, split.variable] += gain / max(split.distance, 0.05)
        self.counts[split.side, split.variable] += 1

    def plus(self, other: "Pseudocosts", factor: float = 1.0) -> "Pseudocosts":
        return Pseudocosts(self.totals + factor * other.totals, self.counts + factor * other.counts)

    def expected(self, kind: Bools) -> Floats:
        """Each variable's mean. One seldom tried leans on a hopeful mean of its kind."""
        usual = (self.totals[:, kind].sum() + 0.1) / (self.counts[:, kind].sum() + 1)
        return (self.totals + 0.7 * usual) / (self.counts + 0.5)


def branch(
    problem: Problem,
    node: Node,
    domains: Domains,
    attempt: SolvedRelaxation | None,
    conflicts: Violations | None,
    gains: Pseudocosts,
) -> list[Node]:
    """Two children that cover the domains, the more promising first. None if no split can help."""
    lower, upper, discrete = domains.lower, domains.upper, domains.discrete
    size = np.maximum(1.0, np.maximum(lower, -upper))
    able = problem.used & (discrete | problem.nonlinear) & ~domains.fixed
    able &= discrete | (upper - lower > 10 * tolerances.THIN * size)
    able &= size < tolerances.LARGEST_SPLIT
    if not able.any():
        return []
    whole = problem.domains.upper - problem.domains.lower
    width = np.where(np.isfinite(whole) & able, (upper - lower) / whole, 1.0)
    width[~domains.bounded] = 1e3
    point = domains.nearest(np.zeros(problem.n)) if attempt is None else attempt.mean
    point = np.clip(point, lower, upper)
    scores = 1e-30 * width
    below, above = domains.neighbours(point)
    distances = np.ones((2, problem.n))
    if conflicts:
        step = np.where(discrete & able, above - below, 1.0)
        distances = np.where(discrete, np.array([point - below, above - point]) / step, 1.0)
        fractional = able & discrete & (distances.min(axis=0) > tolerances.FRACTIONAL)
        errors = conflicts.nonlinear * np.sqrt(width) * able
        errors /= max(errors.max(), 1e-300)
        if fractional.any():
            expected = gains.expected(discrete) * distances
            scores = np.maximum(expected, 1e-6).prod(axis=0) * fractional
            scores *= 0.01 + errors + conflicts.discrete / max(conflicts.discrete.max(), 1e-300)
        elif node.bound > -math.inf:
            expected = np.sqrt(np.maximum(gains.expected(~discrete), 1e-3).prod(axis=0))
            scores += errors * np.sqrt(expected)
    i = int(np.where(able, np.nan_to_num(scores), -1.0).argmax())

    if (
        discrete[i] and (attempt is None or distances[:, i].min() <= tolerances.FRACTIONAL)
    ) or not discrete[i]:
        point[i] = _cut(lower[i], upper[i], point[i] if attempt else None)
        below, above = domains.neighbours(point)
    ends = (below[i], above[i]) if discrete[i] else (point[i], point[i])
    children = []
    for side in (0, 1):
        box = [lower.copy(), upper.copy()]
        box[1 - side][i] = ends[side]
        split = Split(i, side, float(distances[side, i]))
        children.append(Node(node.bound, box[0], box[1], node.depth + 1, split))
    return children[::-1] if distances[1, i] < 1.5 * distances[0, i] else children


def _cut(lower: float, upper: float, mean: float | None) -> float:
    """Near the mean. An infinite range is cut so that its finite part grows geometrically."""
    if math.isfinite(upper - lower):
        margin = MARGIN * (upper - lower)
        middle = (lower + upper) / 2
        return middle if mean is None else min(max(mean, lower + margin), upper - margin)
    if math.isfinite(lower):
        return lower + 9 * max(1.0, abs(lower))
    return upper - 9 * max(1.0, abs(upper)) if math.isfinite(upper) else 0.0
