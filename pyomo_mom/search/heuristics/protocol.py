"""The interface of a primal heuristic.

A heuristic only proposes starts. The search polishes each, checks it on the user's model and keeps
the statistics, so a heuristic cannot cause a wrong answer.

A heuristic that does work of its own, such as a MILP, takes its time from `Clock.local_solve`. It
reports an estimate of that work to `HeuristicBudget.charge`, from counts and not from the clock,
so that a seed repeats a run.
"""

import math
from collections.abc import Iterator
from enum import Flag, auto
from typing import NamedTuple, Protocol

from pyomo_mom.base.arrays import Floats
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.search.linear.link import Link
from pyomo_mom.search.state import State


class When(Flag):
    """The points of the search at which heuristics are called. Join several with `|`."""

    GIVEN_START = auto()
    """First of all. `Call.points` has the user's values, in the statement's variables."""
    LOCAL_ONLY = auto()
    """After that, if the user has asked for local solves and no search."""
    BEGIN = auto()
    """Before any relaxation, and again after a restart."""
    GAP_OPEN = auto()
    """Once, when the gap is still open and the next step is no longer cheap."""
    BETWEEN_RELAXATIONS = auto()
    """Before a costly relaxation, between a tree's slices of nodes, and when none is left.

    The heuristics that are due take turns, one start at a time, by their rates of success.
    """
    ROOT_SOLVED = auto()
    """The atoms of the root relaxation `Call.solved` have left the gap open."""
    NODE_SOLVED = auto()
    """A node is not pruned by `Call.solved`. `Call.points` has its mean, partly rounded."""
    LOCAL_OPTIMUM = auto()
    """`Call.points` has the earlier incumbent, and a new local optimizer."""
    MASTER_SOLVED = auto()
    """A MILP has left the gap open. `Call.points` has its best point and the LP's, both lifted.

    `Call.link` has the linear relaxation. The heuristics take turns by their rates of success.
    """
    ESTIMATE = auto()
    """A bound that is not safe has closed the gap, and a better point would refute it."""


class Call(NamedTuple):
    """What the search hands to a heuristic. Starts are tried until they have taken `work`."""

    when: When
    work: float = math.inf
    points: tuple[Floats, ...] = ()
    solved: SolvedRelaxation | None = None
    link: Link | None = None


class Start(NamedTuple):
    """A point of the reduced problem, which need not be feasible.

    `near` says that it is close to an optimizer. With `combine`, the local optimizer that it leads
    to goes on to the heuristics of `When.LOCAL_OPTIMUM`.
    """

    point: Floats
    near: bool = True
    combine: bool = False


class Heuristic(Protocol):
    """One instance serves one search, so it may remember things between calls."""

    name: str
    when: When

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Yield starts, the best first. Each is tried before the next is asked for.

        None stands for an attempt that gave no start, and lets another heuristic have a turn.
        """
