"""What the solve of a model with ForAlls returns."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap

from pyomo_mom.base.errors import ModelError, MomError
from pyomo_mom.modeling.measures.arguments import members
from pyomo_mom.modeling.result import Result
from pyomo_mom.pickling.state import PlainState

if TYPE_CHECKING:
    from pyomo_mom.certificates.verifier.document import PointDocument


@dataclass(frozen=True, eq=False, repr=False)
class PointCertificate(PlainState):
    """An exact proof that a point meets every constraint and ForAll of a model.

    The point is rational. The solution that was loaded is its rounding to floats.
    """

    _document: "PointDocument"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof for `verify`. The file is replaced whole, or not at all."""
        from pyomo_mom.certificates.builder import writing

        writing.save(self._document, path)

    def __repr__(self) -> str:
        count = len(self._document.proofs)
        return (
            f"Certificate of a feasible point, in {count:,} identit{'ies' if count > 1 else 'y'}."
        )


@dataclass(frozen=True, eq=False, repr=False)
class ForAllResult(Result):
    """A result with the worst cases of each ForAll. Its certificate is about the point."""

    _cases: list[tuple[Any, list[ComponentMap]]] = field(default_factory=list)
    _document: "PointDocument | None" = None

    def worst_cases(self, component: Any) -> list[ComponentMap]:
        """List the points found at which a ForAll, or any member of an indexed one, binds."""
        known, wanted = {id(own): cases for own, cases in self._cases}, members(component)
        if not any(id(own) in known for own in wanted):
            raise ModelError(
                f"'{getattr(component, 'name', component)}' is no active ForAll of the model that "
                "was solved. Give one of those."
            )
        return [case for own in wanted for case in known.get(id(own), [])]

    def certify(self, time_limit: float | None = None) -> Any:
        """Return the proof that the point is feasible, or raise `MomError` if there is none."""
        if self._document is None:
            raise MomError(
                "This result has no exact identities: there is no point, it holds only to the "
                "tolerance, the model was solved by adding worst cases, or this is a copy. See its "
                "`message`."
            )
        self._certificates.append(certificate := PointCertificate(self._document))  # type: ignore[arg-type]
        return certificate

    @property
    def _has_claim(self) -> bool:
        return bool(self.solutions)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_document": None}
