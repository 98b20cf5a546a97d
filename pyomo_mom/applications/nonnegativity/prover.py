"""What to try on a claim, and the one place where a proof is accepted: by the exact verifier."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from flint import fmpq

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.nonnegativity.claims import Claim
from pyomo_mom.applications.nonnegativity.coordinates import frames
from pyomo_mom.applications.nonnegativity.counterexamples import CounterexampleSearch
from pyomo_mom.applications.nonnegativity.forms import (
    CertificateForm,
    find_identity,
    forms,
    moments,
    structures,
)
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.certificates.verifier.document import Conflict, Document, Identity, Model, Node
from pyomo_mom.certificates.verifier.limits import Budget, InvalidProof
from pyomo_mom.certificates.verifier.replay import check
from pyomo_mom.relaxation.hierarchy import Hierarchy, least_order

EXTRA_ORDERS = 3

SMALL, LARGE = 500, 12_000
"""The most moments, before pruning, of a form that is tried early, and of any that is tried."""


@dataclass(frozen=True, eq=False)
class Proved:
    """A document that the verifier has accepted, with the name of its form."""

    document: Document
    method: str


def is_valid(document: Document, clock: Clock) -> bool:
    try:
        check(document, Budget(clock.remaining))
    except InvalidProof:
        clock.check()
        return False
    return True


class NonnegativityProver:
    """Proves objective ≥ 0 on an exact model, or if it `refutes`, that there is no point."""

    def __init__(
        self,
        statement: Statement,
        model: Model,
        settings: Settings,
        clock: Clock,
        refutes: bool = False,
    ) -> None:
        self.model, self.settings, self.clock, self.refutes = model, settings, clock, refutes
        self.problem = statement.expand(np.zeros(len(statement.domains)))
        self.counterexamples = CounterexampleSearch(
            statement, self.problem, model, settings.seed, clock
        )
        self._claims: list[Claim] = []

    def by_intervals(self) -> Proved | None:
        """Prove the claim by interval arithmetic, as works for a sum of nonnegative terms."""
        document = self._document(Conflict(("goal",)))
        return Proved(document, "intervals") if is_valid(document, self.clock) else None

    def by_identity(self, large: bool = False) -> Proved | None:
        """Seek a Positivstellensatz identity among the small forms, or else the `large` ones."""
        if not self.problem.n:
            return None
        if not self._claims:
            zeros = np.zeros((0, self.problem.n)) if self.refutes else self.counterexamples.zeros
            own = frames(self.model, self.problem, zeros)
            self._claims = [Claim.of(self.model, self.problem, f, self.refutes) for f in own]
        for claim, form in self._forms(large):
            if self.settings.log:
                self.settings.log(f"Next: the form of {form.name}, of degree {form.degree}")
            identity = find_identity(claim, form, self.settings, self.clock)
            if identity and self.refutes:
                identity = replace(identity, bound=fmpq(1), refutes=True)
            if identity and is_valid(document := self._document(identity), self.clock):
                return Proved(document, form.name)
        return None

    def _forms(self, large: bool) -> Iterator[tuple[Claim, CertificateForm]]:
        first = self._claims[0]
        rows = [first.goal, *first.facts.values(), *first.equalities.values()]
        least = least_order([int(p.total_degree()) for p in rows])
        highest = self.settings.order or least + EXTRA_ORDERS
        hierarchy = Hierarchy(self.settings, self.clock, least, highest)
        framed = [(claim, cliques) for claim in self._claims for cliques in structures(claim)]
        for order, (claim, cliques) in product(hierarchy, framed):
            self.clock.check()
            size = moments(cliques, 2 * order)
            if size <= LARGE and (size > SMALL) == large:
                yield from ((claim, form) for form in forms(claim, 2 * order, cliques))

    def _document(self, end: Identity | Conflict) -> Document:
        return Document(self.model, None if self.refutes else fmpq(0), [Node([], end)])
