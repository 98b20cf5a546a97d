"""The check of a whole proof, node by node."""

from collections.abc import Iterator
from dataclasses import replace

from flint import fmpq

from pyomo_mom.certificates.verifier.document import (
    Conflict,
    Document,
    Identity,
    Lemma,
    Narrowing,
    Node,
    PointDocument,
    Split,
)
from pyomo_mom.certificates.verifier.identities import check_identity
from pyomo_mom.certificates.verifier.intervals import is_empty, meet
from pyomo_mom.certificates.verifier.limits import MOST_DEPTH, Budget, InvalidProof, PastLimit
from pyomo_mom.certificates.verifier.partial_sums import with_sums
from pyomo_mom.certificates.verifier.polynomials import ZERO, Expander
from pyomo_mom.certificates.verifier.regions import Goal, Region
from pyomo_mom.certificates.verifier.variable_elimination import least_value


def check(document: Document, budget: Budget) -> None:
    """Raise `InvalidProof` unless the document proves its claim."""
    with budget.enforced():
        for k, node, region in walk(document, budget):
            try:
                _check_leaf(node, region, budget)
            except InvalidProof as error:
                raise type(error)(f"at node {k}, {error}") from None


def check_point(document: PointDocument, budget: Budget) -> fmpq:
    """Raise `InvalidProof` unless the point is feasible and each proof valid. Return its value."""
    model, point = document.model, document.point
    at_point = Expander(model, lambda i: {(): point[i]}, budget)
    for v, x in zip(model.variables, point, strict=True):
        allowed = x in v.values if v.values else x.q == 1 or not v.integer
        if not allowed or is_empty(meet((x, x), (v.lower, v.upper))):
            raise InvalidProof(f"the point is outside the domain of {v.name!r}")
    for row in model.rows:
        value = at_point(row.body).get((), ZERO)
        if is_empty(meet((value, value), (row.lower, row.upper))):
            raise InvalidProof(f"the point does not meet the row {row.name!r}")
    for name, proof in document.proofs.items():
        try:
            if proof.model.maximize or proof.bound is None or proof.bound < 0:
                raise InvalidProof("the claim is not that a minimum is at least 0")
            check(proof, budget)
        except InvalidProof as error:
            raise type(error)(f"in the proof {name!r}, {error}") from None
    return at_point(model.objective).get((), ZERO)


def walk(document: Document, budget: Budget) -> Iterator[tuple[int, Node, Region]]:
    """Check the steps and the splits, and yield each leaf with the region that it must cover."""
    model = with_sums(document.model, document.sums, budget)
    bound, nodes = document.bound, document.nodes
    bound = -bound if model.maximize and bound is not None else bound
    waiting = [(0, Region.whole(model, Goal.of(model, model.minimand, bound, budget)), 0)]
    seen = set()
    while waiting:
        budget.spend()
        k, region, depth = waiting.pop()
        if k >= len(nodes):
            raise InvalidProof(f"node {k} is missing, so a part of the domain has no proof")
        if k in seen:
            raise InvalidProof(f"node {k} is used twice")
        if depth > MOST_DEPTH:
            raise PastLimit(f"the tree is past the limit of depth {MOST_DEPTH:,}")
        seen.add(k)
        node = nodes[k]
        try:
            for step in node.steps:
                budget.spend()
                if isinstance(step, Lemma):
                    goal = Goal.of(model, step.body, step.bound, budget)
                    waiting.append((step.node, replace(region.copy(), goal=goal), depth + 1))
                if isinstance(step, Narrowing):
                    region.narrow(step, budget)
                else:
                    region = region.assuming(step)
            if isinstance(node.end, Split):
                parts = zip(node.end.children, halves(region, node.end), strict=True)
                waiting += [(child, half, depth + 1) for child, half in parts][::-1]
                continue
        except InvalidProof as error:
            raise type(error)(f"at node {k}, {error}") from None
        yield k, node, region
    if len(seen) < len(nodes):
        raise InvalidProof(f"node {min(set(range(len(nodes))) - seen)} is not part of the tree")


def halves(region: Region, split: Split) -> tuple[Region, Region]:
    i = split.variable
    between = meet(region.moved_in(i, split.below, split.above, strictly=True), region.ranges[i])
    if split.below < split.above and not (region.is_discrete(i) and is_empty(between)):
        raise InvalidProof(f"the split leaves out some values of {region.name(i)}")
    first, second = region.copy(), region.copy()
    first.cut(i, None, split.below)
    second.cut(i, split.above, None)
    return first, second


def _check_leaf(node: Node, region: Region, budget: Budget) -> None:
    end = node.end
    budget.spend()
    if any(map(is_empty, region.ranges)):
        return
    if isinstance(end, Identity):
        check_identity(region, end, budget)
    elif isinstance(end, Conflict):
        if end.source is None:
            raise InvalidProof("no range is empty")
        if not region.fails(end.source, region.enclose(end.source).whole):
            raise InvalidProof(f"intervals do not settle {region.title(end.source)}")
    else:
        assert not isinstance(end, Split)
        least = least_value(region, end.order, budget)
        if least is not None and not region.goal.is_met(least):
            raise InvalidProof("the table has a point that is better than is claimed")
