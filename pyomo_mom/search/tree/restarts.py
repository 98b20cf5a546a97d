"""How long the tree runs between root relaxations, and which of them it begins with.

The tree gets more work than the next relaxation is to cost. If that relaxation is stronger, it
joins the tree's ladder. If it is not, the next one must wait longer. So whichever pays gets
most of the time.
"""

import math
from collections.abc import Callable

from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.root.hierarchy import RootRelaxations
from pyomo_mom.search.tree.branch_and_bound import Tree
from pyomo_mom.search.tree.branching import Pseudocosts
from pyomo_mom.search.tree.ladder import log_gap_ratio


class TreeScheduler:
    """Owns the current `tree`. Its turn is `patience` times the work of the next relaxation."""

    def __init__(self, hierarchy: RootRelaxations) -> None:
        self.state, self.hierarchy, self.patience = (
            hierarchy.state,
            hierarchy,
            tuning.FIRST_PATIENCE,
        )
        self._begun: list[SolvedRelaxation] = []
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
        while (tree := self.tree) and not state.closed and work <= longest and not pause():
            wanted = tuning.TREE_PACE * (state.incumbents.value - tree.bound)
            waiting = tuning.TREE_GROWTH * len(tree.queue)
            self._run(work, pause)
            narrows = state.incumbents.value - tree.bound < wanted
            ending = tree.statistics.nodes > tuning.REPORTED_NODES and len(tree.queue) < waiting
            if tree.exhausted or not (narrows or (ending and state.incumbents.found)):
                return
            work *= 2

    def _run(self, work: float, pause: Callable[[], bool]) -> None:
        """Process nodes until the tree has had this work in all. One that is stuck begins anew."""
        state, roots = self.state, self.hierarchy.roots
        while state.settings.branch and not state.closed and not pause():
            tree = self.tree or self._start(*self._most_promising())
            known = [rung.root for rung in tree.ladder.rungs]
            for name, root in roots:
                if not any(root is other for other in known):
                    tree.ladder.add_root(name, root)
            stronger = [pair for pair in roots if self.hierarchy.beats(pair[1].bound, tree.bound)]
            untried = [pair for pair in stronger if not any(pair[1] is r for r in self._begun)]
            if untried and (tree.exhausted or tree.bound == -math.inf):
                self._start(*untried[0])
            elif tree.exhausted or tree.statistics.work >= work:
                return
            else:
                tree.run(work - tree.statistics.work, pause)

    def _most_promising(self) -> tuple[str, SolvedRelaxation]:
        """Weigh each root's bound against its work, as the ladder will, at a usual pace."""
        first, cutoff = self.hierarchy.roots[0][1], self.state.bounds.cutoff

        def advantage(pair: tuple[str, SolvedRelaxation]) -> float:
            levels = log_gap_ratio(first.bound, pair[1].bound, cutoff) / tuning.PACE_PRIOR
            return tuning.LEVEL_WORTH * levels - math.log(pair[1].work)

        return max(self.hierarchy.roots, key=advantage)

    def _start(self, name: str, root: SolvedRelaxation) -> Tree:
        """Start a tree on a root relaxation, with the pseudocosts of the last tree."""
        state, old = self.state, self.tree
        state.reporter.say(
            f"Next: splitting the domain at {name}, which gains the most for its cost"
        )
        pseudocosts = old.processor.pseudocosts if old else Pseudocosts.none(state.problem.n)
        self.tree = Tree(state, name, root, pseudocosts)
        self.tree.ladder.add_weaker(name, root)
        self._begun.append(root)
        return self.tree
