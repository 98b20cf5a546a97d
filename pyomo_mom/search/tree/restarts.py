"""How long the tree runs between root relaxations, and when it restarts on a stronger one.

The tree gets as much work as the next relaxation is to cost. If that relaxation then beats the
tree's bound, the tree restarts on it. If it does not, the next one must wait longer. So whichever
pays gets most of the time.
"""

import math
from collections.abc import Callable

from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.root.hierarchy import RootRelaxations
from pyomo_mom.search.tree.branch_and_bound import Tree
from pyomo_mom.search.tree.branching import Pseudocosts


class TreeScheduler:
    """Owns the current `tree`. Its turn is `patience` times the work of the next relaxation."""

    def __init__(self, hierarchy: RootRelaxations) -> None:
        self.state, self.hierarchy, self.patience = hierarchy.state, hierarchy, 1.0
        self.tree: Tree | None = None

    def lengthen_turns(self) -> None:
        """Favour the tree, if there is one, after a relaxation that did not pay."""
        self.patience *= tuning.TREE_PATIENCE if self.tree else 1

    def take_turn(self, seconds: float, pause: Callable[[], bool] = bool) -> None:
        """Run the tree before a relaxation of these seconds, and longer while its gap shrinks.

        It returns early once `pause` says so.
        """
        state, work = self.state, self.patience * seconds
        longest = tuning.LONGEST_TURN * work
        self._run(work / 2, pause)
        while self.tree and not state.closed and work <= longest:
            wanted = tuning.TREE_PACE * (state.incumbents.value - self.tree.bound)
            self._run(work, pause)
            if self.tree.exhausted or not state.incumbents.value - self.tree.bound < wanted:
                return
            work *= 2

    def _run(self, work: float, pause: Callable[[], bool]) -> None:
        """Process nodes until the tree has had this work in all, restarting where that is due."""
        state, roots = self.state, self.hierarchy.roots
        while state.settings.branch and not state.closed and not pause():
            tree = self.tree or self._start(*roots[0])
            rivals = [
                (tuning.TREE_TRIAL * root.work * self._gap_left(root.bound, tree.bound), name, root)
                for name, root in roots[roots.index((tree.name, tree.root)) + 1 :]
                if self.hierarchy.beats(root.bound, tree.bound)
            ]
            spent = tree.statistics.work + tree.root.work
            if due := [rival for rival in rivals if tree.exhausted or rival[0] <= spent]:
                self._start(*due[0][1:])
            elif tree.exhausted or tree.statistics.work >= work:
                return
            else:
                tree.run(min([work, *(rival[0] for rival in rivals)]) - tree.statistics.work, pause)

    def _gap_left(self, bound: float, other: float) -> float:
        """Compute the share of the other's gap that a bound leaves, or 1 if that is undefined."""
        value = self.state.incumbents.value
        return (value - bound) / (value - other) if 0 < value - other < math.inf else 1.0

    def _start(self, name: str, root: SolvedRelaxation) -> Tree:
        """Start a tree on a root relaxation, with the pseudocosts of the last tree."""
        state, old = self.state, self.tree
        state.reporter.say(
            f"Next: splitting the domain at {name}, which gains the most for its cost"
        )
        pseudocosts = old.processor.pseudocosts if old else Pseudocosts.none(state.problem.n)
        self.tree = Tree(state, name, root, pseudocosts)
        return self.tree
