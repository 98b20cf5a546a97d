"""Pseudocost branching, weighted by violation scores: which variable to split, and where."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.tree.nodes import Node, Split
from pyomo_mom.search.tree.violations import Violations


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
        """Record what one side of a split gained."""
        self.totals[split.side, split.variable] += gain / max(split.distance, tuning.LEAST_DISTANCE)
        self.counts[split.side, split.variable] += 1

    def plus(self, other: "Pseudocosts", factor: float = 1.0) -> "Pseudocosts":
        return Pseudocosts(self.totals + factor * other.totals, self.counts + factor * other.counts)

    def expected(self, kind: Bools) -> Floats:
        """Estimate the pseudocosts, with shape (2, n).

        Those with few observations are shrunk towards an optimistic average over `kind`.
        """
        usual = (self.totals[:, kind].sum() + tuning.PSEUDOCOST_PRIOR) / (
            self.counts[:, kind].sum() + 1
        )
        return (self.totals + tuning.PRIOR_TOTAL * usual) / (self.counts + tuning.PRIOR_COUNT)


def branch(
    problem: Problem,
    node: Node,
    domains: Domains,
    solved: SolvedRelaxation | None,
    violations: Violations | None,
    pseudocosts: Pseudocosts,
) -> list[Node]:
    """Split a node into two children, the more promising first, or none if no split can help.

    A fractional discrete variable goes first, by the product of its pseudocosts. Otherwise the
    score is a variable's violation, weighted by its relative width and its pseudocosts.
    """
    lower, upper, discrete = domains.lower, domains.upper, domains.discrete
    size = np.maximum(1.0, np.maximum(lower, -upper))
    eligible = problem.used & (discrete | problem.nonlinear) & ~domains.fixed
    eligible &= discrete | (upper - lower > 10 * tolerances.THIN * size)
    eligible &= size < tolerances.LARGEST_SPLIT
    if not eligible.any():
        return []
    whole = problem.domains.upper - problem.domains.lower
    width = np.where(np.isfinite(whole) & eligible, (upper - lower) / whole, 1.0)
    width[~domains.bounded] = tuning.UNBOUNDED_WIDTH
    point = domains.nearest(np.zeros(problem.n)) if solved is None else solved.mean
    point = np.clip(point, lower, upper)
    scores = 1e-30 * width  # This only breaks ties.
    below, above = domains.neighbours(point)
    distances = np.ones((2, problem.n))
    if violations:
        step = np.where(discrete & eligible, above - below, 1.0)
        distances = np.where(discrete, np.array([point - below, above - point]) / step, 1.0)
        fractional = eligible & discrete & (distances.min(axis=0) > tolerances.FRACTIONAL)
        errors = _normalized(violations.nonlinear * np.sqrt(width) * eligible)
        if fractional.any():
            expected = pseudocosts.expected(discrete) * distances
            scores = np.maximum(expected, tuning.LEAST_DISCRETE_GAIN).prod(axis=0) * fractional
            scores *= tuning.LEAST_VIOLATION + errors + _normalized(violations.discrete)
        elif node.bound > -math.inf:
            expected = np.maximum(pseudocosts.expected(~discrete), tuning.LEAST_CONTINUOUS_GAIN)
            scores += errors * np.sqrt(np.sqrt(expected.prod(axis=0)))
    i = int(np.where(eligible, np.nan_to_num(scores), -1.0).argmax())

    if not discrete[i] or solved is None or distances[:, i].min() <= tolerances.FRACTIONAL:
        point[i] = _branching_point(lower[i], upper[i], point[i] if solved else None)
        below, above = domains.neighbours(point)
    ends = (below[i], above[i]) if discrete[i] else (point[i], point[i])
    children = []
    for side in (0, 1):
        box = [lower.copy(), upper.copy()]
        box[1 - side][i] = ends[side]
        split = Split(i, side, float(distances[side, i]))
        children.append(Node(node.bound, box[0], box[1], node.depth + 1, split, node.warm))
    up_first = distances[1, i] < tuning.UP_PREFERENCE * distances[0, i]
    return children[::-1] if up_first else children


def _normalized(scores: Floats) -> Floats:
    return scores / (scores.max() or 1.0)


def _branching_point(lower: float, upper: float, mean: float | None) -> float:
    """Choose a point near the mean. The finite part of a half-line grows geometrically."""
    if math.isfinite(upper - lower):
        margin = tuning.BRANCHING_MARGIN * (upper - lower)
        middle = (lower + upper) / 2
        return middle if mean is None else min(max(mean, lower + margin), upper - margin)
    end, sign = (lower, 1) if math.isfinite(lower) else (upper, -1)
    return end + sign * tuning.HALF_LINE_STEP * max(1.0, abs(end)) if math.isfinite(end) else 0.0
