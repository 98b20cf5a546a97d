"""A checked proof in the model's own terms: its variables, its row names, and Pyomo expressions."""

from __future__ import annotations

import math
import os
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo_mom.base.errors import MomError

if TYPE_CHECKING:
    from pyomo_mom.algebra.problem import Statement
    from pyomo_mom.certificates.checking.document import Document, Model
    from pyomo_mom.modeling.leaves import Leaf, Term
    from pyomo_mom.modeling.reader import Reading


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof of a bound, or of infeasibility, that has passed the exact check.

    Attributes:
        message: What it proves. It says so if that is less than the solve reported.
    """

    _document: Document
    _reading: Reading
    message: str = ""

    @property
    def infeasible(self) -> bool:
        return self._document.bound is None

    @property
    def bound(self) -> float:
        """In the model's sense. Infinite for a proof of infeasibility, as a `Result`'s is."""
        from pyomo_mom.certificates.exact import nearest

        return nearest(self._document.bound, self._reading.sign * math.inf)

    @cached_property
    def leaves(self) -> list[Leaf]:
        """The parts into which the proof splits the domain, each with its identity."""
        from pyomo_mom.modeling.leaves import leaves

        return leaves(self._document, self._reading)

    @property
    def terms(self) -> list[Term]:
        """The right-hand side of the identity, if the proof is a single one."""
        return self._only().terms

    def multiplier(self, component: Any, side: str | None = None) -> Any:
        """The multiplier of a constraint or of a variable's bounds. See `Leaf.multiplier`."""
        return self._only().multiplier(component, side)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof for `verify`. The file is replaced whole, or not at all."""
        from pyomo_mom.certificates import writing

        writing.save(self._document, path)

    def _only(self) -> Leaf:
        if len(self.leaves) > 1:
            raise MomError(
                f"This proof splits the domain into {len(self.leaves):,} parts, each with its own "
                "multipliers. Take them from `leaves`."
            )
        return self.leaves[0]

    def __repr__(self) -> str:
        claim = "infeasibility" if self.infeasible else f"the bound {self.bound:.10g}"
        count = len(self._document.nodes)
        size = f"{count:,} node{'s' * (count > 1)}"
        return f"Certificate of {claim}, in {size}. {self.message}".rstrip()


def as_written(reading: Reading) -> Statement:
    """Without the bounds that were inferred for lifted variables, which a proof must derive."""
    statement = reading.statement
    lifts, domains = statement.polynomials.lifts, statement.domains
    lower, upper = domains.lower.copy(), domains.upper.copy()
    lower[lifts.variables], upper[lifts.variables] = -math.inf, math.inf
    lower[lifts.variables[lifts.exponents > 0]] = 0.0
    return replace(statement, domains=replace(domains, lower=lower, upper=upper))


def named_model(reading: Reading) -> Model:
    """The model in rationals. Lifted variables and their rows are named after what needed them."""
    from pyomo_mom.certificates.exact import exact_model

    def name(component: Any) -> str:
        return str(getattr(component, "name", component))

    lifted = reading.statement.polynomials.lifts.variables.tolist()
    owners = dict(zip(lifted, reading.lift_owners, strict=True))
    variables = [
        f"lift in {name(owners[i])}" if variable is None else name(variable)
        for i, variable in enumerate(reading.variables)
    ]
    rows = [
        ("lift in " if k >= reading.n_constraints else "") + name(row)
        for k, row in enumerate(reading.rows)
    ]
    return exact_model(as_written(reading), _distinct(variables), _distinct(rows), reading.sign < 0)


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return numbered
