"""Ctrl-C can strike between any two lines, such as while a tree's nodes are out of its queue."""

import pytest
from trees import concave_box, tree_of

from pyomo_mom.base.status import Stop
from pyomo_mom.search.tree.nodes import Queue


@pytest.mark.parametrize("method", ["take", "add"])
def test_nodes_that_are_lost_do_not_raise_the_bound(method, monkeypatch):
    model, minimum = concave_box(10)
    tree = tree_of(model, polish=False)
    tree.state.incumbents.found = []

    def interrupted(queue, *_):
        queue.drain()
        raise KeyboardInterrupt

    monkeypatch.setattr(Queue, method, interrupted)
    assert tree.state.guarded(lambda: tree.run(10.0)) is Stop.INTERRUPTED
    assert max(tree.bound, tree.state.bounds.safe) <= minimum
