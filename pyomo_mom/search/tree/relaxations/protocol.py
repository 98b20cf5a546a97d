"""The interface of a relaxation that bounds the objective on a node's domains."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base.arrays import Floats
from pyomo_mom.presolve.boxes import Boxes
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State
from pyomo_mom.search.tree.nodes import WarmStart
from pyomo_mom.search.tree.violations import Violations


@dataclass(eq=False)
class NodeContext:
    """What the nodes of one tree share: a plan, and the mean work of solving it.

    A solve that will not prune its node may stop at the share `accuracy` of what its bound lacks.
    """

    state: State
    plan: Plan
    mean_work: float
    accuracy: float = field(default_factory=lambda: tuning.NODE_ACCURACY)


class Reading(NamedTuple):
    """What a relaxation tells of a node: its first moments, and why they are no solution.

    `domains` are the part that can hold a point below the cutoff, or None if there is none.
    """

    mean: Floats
    violations: Violations
    domains: Domains | None


class NodeResult(NamedTuple):
    """A safe `bound`, which is -∞ if there is none, and the `work` that it took.

    Branching goes by the `reading`, or else by one that is made from `solved`. `points` are offered
    as incumbents, and the node's children inherit `warm`.
    """

    bound: float
    work: float
    solved: SolvedRelaxation | None = None
    points: Sequence[Floats] = ()
    warm: WarmStart | None = None
    reading: Reading | None = None


class NodeRelaxation(Protocol):
    """One instance serves the nodes of one tree, or of one task on a worker."""

    name: str
    context: NodeContext

    def solve(self, domains: Domains, cutoff: float, warm: WarmStart | None) -> NodeResult | None:
        """Bound the objective, at least up to `cutoff`. Return None to pass to the next member."""


class BatchRelaxation(ABC):
    """A node relaxation that gains from seeing several nodes at once."""

    name: str
    context: NodeContext

    @abstractmethod
    def solve_all(
        self, boxes: Boxes, cutoff: float, warm: Sequence[WarmStart | None]
    ) -> list[NodeResult | None]:
        """Do for each box what `NodeRelaxation.solve` does."""
