"""Checking the certificate of a feasible point, by itself or against a model with ForAlls."""

from fractions import Fraction
from typing import Any

from pyomo_mom.base.clock import Clock
from pyomo_mom.certificates.verifier import replay
from pyomo_mom.certificates.verifier.comparison import compare
from pyomo_mom.certificates.verifier.document import PointDocument
from pyomo_mom.certificates.verifier.identities import short
from pyomo_mom.certificates.verifier.limits import Budget, InvalidProof
from pyomo_mom.modeling.sos.reading import read_quantified
from pyomo_mom.modeling.sos.translation import exact_parts

OTHER_MODEL = "it is not a proof about this model"


def verify_point(
    document: PointDocument, model: Any, budget: Budget, seconds: float
) -> tuple[str, Fraction]:
    """Return what the document proves and the point's objective, or raise `InvalidProof`."""
    value = replay.check_point(document, budget)
    if model is None:
        subject = (
            "the rows in the file, and the file's inequalities hold on their sets. Give the model "
            "to check that those are its ForAlls at this point"
        )
    else:
        with Clock(seconds).enforced():
            _require_about(document, model, budget)
        subject = "every constraint and ForAll of the model"
    reason = f"Valid: a point with the objective {short(value)} meets {subject}."
    return reason, Fraction(int(value.p), int(value.q))


def _require_about(document: PointDocument, model: Any, budget: Budget) -> None:
    if (parts := exact_parts(read_quantified(model))) is None:
        raise InvalidProof(f"{OTHER_MODEL}, which is no sum-of-squares program")
    ordinary, conditions = parts
    compare(document.model, ordinary, budget)
    values = {v.name: x for v, x in zip(document.model.variables, document.point, strict=True)}
    point = [values[variable.name] for variable in ordinary.variables]
    for condition in conditions:
        for name, claim in condition.claims(point).items():
            if name not in document.proofs:
                raise InvalidProof(f"{OTHER_MODEL}: only the model has the ForAll {name!r}")
            try:
                compare(document.proofs[name].model, claim, budget)
            except InvalidProof as error:
                raise type(error)(f"in the ForAll {name!r}, {error}") from None
