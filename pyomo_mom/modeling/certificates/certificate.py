"""A checked proof in the model's own terms: its variables, its row names, and Pyomo expressions."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo_mom.base.errors import MomError
from pyomo_mom.pickling.state import PlainState

if TYPE_CHECKING:
    from pyomo_mom.certificates.verifier.document import Document
    from pyomo_mom.modeling.certificates.identities import Leaf, Term
    from pyomo_mom.modeling.reading.parsed import ParsedModel


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(PlainState):
    """A proof of a bound, or of infeasibility, that has passed the exact check.

    Attributes:
        message: What it proves. It says so if that is less than the solve reported.
    """

    _document: Document
    _reading: ParsedModel
    message: str = ""

    @property
    def infeasible(self) -> bool:
        return self._document.bound is None

    @property
    def bound(self) -> float:
        """In the model's sense. Infinite for a proof of infeasibility, as a `Result`'s is."""
        from pyomo_mom.certificates.builder.exact import nearest

        return nearest(self._document.bound, self._reading.sign * math.inf)

    @cached_property
    def leaves(self) -> list[Leaf]:
        """The parts into which the proof splits the domain, each with its identity."""
        from pyomo_mom.modeling.certificates.identities import leaves

        return leaves(self._document, self._reading)

    @property
    def terms(self) -> list[Term]:
        """The right-hand side of the identity, if the proof is a single one."""
        return self._only().terms

    def multiplier(self, component: Any, side: str | None = None) -> Any:
        """Find the multiplier of a constraint or of a variable's bounds. See `Leaf.multiplier`."""
        return self._only().multiplier(component, side)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof for `verify`. The file is replaced whole, or not at all."""
        from pyomo_mom.certificates.builder import writing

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
