"""Pseudocost branching, weighted by violation scores: which variable to split, and where."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.presolve.boxes import Boxes
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.tree.bounding import Visit
from pyomo_mom.search.tree.nodes import Node, Split
from pyomo_mom.search.tree.relaxations.protocol import Reading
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


class Branchings:
    """The score and the split of every variable, for each of several nodes.

    A fractional discrete variable goes first, by the product of its pseudocosts. Otherwise the
    score is a variable's violation, weighted by its relative width and its pseudocosts. The
    children of a `concave` variable are the two ends of its range.
    """

    def __init__(
        self,
        problem: Problem,
        visits: list[Visit],
        pseudocosts: Pseudocosts,
        concave: Bools | bool = False,
        margin: float = tuning.BRANCHING_MARGIN,
    ) -> None:
        self.nodes, self._pseudocosts = [visit.node for visit in visits], pseudocosts
        lower, upper = np.array([(node.lower, node.upper) for node in self.nodes]).swapaxes(0, 1)
        boxes, discrete = Boxes(problem.domains, lower, upper), problem.domains.discrete
        size, extent = np.maximum(1.0, np.maximum(lower, -upper)), upper - lower
        eligible = problem.used & (discrete | problem.nonlinear) & (extent > 0)
        eligible &= ~problem.in_factors
        eligible &= discrete | (extent > 10 * tolerances.THIN * size)
        eligible &= size < tolerances.LARGEST_SPLIT
        whole = problem.domains.upper - problem.domains.lower
        width = np.where(np.isfinite(whole) & eligible, extent / whole, 1.0)
        width[np.isinf(extent)] = tuning.UNBOUNDED_WIDTH

        point, nonlinear, integral = np.zeros((3, *lower.shape))
        read = np.array([[visit.reading is not None] for visit in visits])
        for k, visit in enumerate(visits):
            if reading := visit.reading:
                point[k], nonlinear[k] = reading.mean, reading.violations.nonlinear
                integral[k] = reading.violations.discrete
        point = np.clip(point, lower, upper)
        errors = _normalized(nonlinear * np.sqrt(width) * eligible)
        bounded = np.array([[node.bound > -math.inf] for node in self.nodes])
        expected = np.maximum(pseudocosts.expected(~discrete), tuning.LEAST_CONTINUOUS_GAIN)
        scores = 1e-30 * width  # This only breaks ties.
        scores += bounded * errors * np.sqrt(np.sqrt(expected.prod(axis=0)))
        self._distances = np.ones((2, *lower.shape))
        cuts = _branching_points(lower, upper, np.where(read, point, np.nan), margin)
        self._ends = np.where(concave, [lower, upper], [cuts, cuts])
        if discrete.any():
            below, above = _neighbours(boxes, point)
            step = np.where(discrete & eligible, above - below, 1.0)
            apart = np.array([point - below, above - point]) / step
            self._distances = np.where(discrete & read, apart, 1.0)
            fractional = eligible & discrete & read
            fractional &= self._distances.min(axis=0) > tolerances.FRACTIONAL
            gains = pseudocosts.expected(discrete)[:, None] * self._distances
            own = np.maximum(gains, tuning.LEAST_DISCRETE_GAIN).prod(axis=0) * fractional
            own *= tuning.LEAST_VIOLATION + errors + _normalized(integral)
            scores = np.where(fractional.any(axis=1, keepdims=True), own, scores)
            around = _neighbours(boxes, np.where(fractional, point, cuts))
            self._ends = np.where(discrete, around, self._ends)
        self._scores = np.where(eligible, np.where(scores >= 0, scores, 0.0), -1.0)

    def best(self, k: int) -> list[Node]:
        """Split node k at its best variable, or return no children if no split can help."""
        i = int(self._scores[k].argmax()) if self._scores.size else -1
        return self.split(k, i) if i >= 0 and self._scores[k, i] >= 0 else []

    def unreliable(self, k: int) -> list[int]:
        """List node k's best variables, if there are several and one has seldom been split."""
        scores = self._scores[k]
        best = (-scores).argsort(kind="stable")[: tuning.TRIAL_VARIABLES]
        best = best[scores[best] > tuning.TRIAL_SCORE * scores[best[0]]]
        unsure = self._pseudocosts.counts[:, best].min(axis=0) < tuning.RELIABLE
        unsure[:1] = unsure.any()
        return best[unsure].tolist() if unsure.sum() > 1 else []

    def split(self, k: int, i: int) -> list[Node]:
        """Make the two children of node k at variable i, the more promising first."""
        node, children = self.nodes[k], []
        distances = self._distances[:, k, i].tolist()
        for side in (0, 1):
            box = [node.lower, node.upper]
            box[1 - side] = box[1 - side].copy()
            box[1 - side][i] = self._ends[side, k, i]
            split = Split(i, side, distances[side])
            children.append(Node(node.bound, box[0], box[1], node.depth + 1, split, node.warm))
        up_first = distances[1] < tuning.UP_PREFERENCE * distances[0]
        return children[::-1] if up_first else children


def branch(
    problem: Problem,
    node: Node,
    domains: Domains,
    solved: SolvedRelaxation | None,
    violations: Violations | None,
    pseudocosts: Pseudocosts,
) -> list[Node]:
    """Split one node within its domains, as `Branchings` does."""
    reading = Reading(solved.mean, violations, domains) if solved and violations else None
    node = replace(node, lower=domains.lower, upper=domains.upper)
    with np.errstate(all="ignore"):
        return Branchings(problem, [Visit(node, domains, reading)], pseudocosts).best(0)


def _neighbours(boxes: Boxes, points: Floats) -> Floats:
    return np.reshape(boxes.flat.neighbours(points.ravel()), (2, *points.shape))


def _normalized(scores: Floats) -> Floats:
    largest = scores.max(axis=1, keepdims=True, initial=0.0)
    return np.asarray(scores / np.where(largest > 0, largest, 1.0))


def _branching_points(lower: Floats, upper: Floats, means: Floats, share: float) -> Floats:
    """Choose points near the means, or the middle. The finite part of a half-line grows tenfold."""
    margin = share * (upper - lower)
    points = np.clip(means, lower + margin, upper - margin)
    points = np.where(np.isnan(means), (lower + upper) / 2, points)
    if np.isfinite(margin).all():
        return points
    end, sign = np.where(np.isfinite(lower), lower, upper), np.where(np.isfinite(lower), 1, -1)
    far = end + sign * tuning.HALF_LINE_STEP * np.maximum(1.0, np.abs(end))
    return np.where(np.isfinite(margin), points, np.where(np.isfinite(end), far, 0.0))
