"""What `prove_nonnegative` returns."""

from dataclasses import dataclass

from pyomo.common.collections import ComponentMap

from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.display import answer_text, point_text


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """The answer to whether a polynomial is nonnegative. It is true if that is proved.

    With neither a certificate nor a counterexample, the answer is not known.

    Attributes:
        certificate: A proof that has passed the check in exact arithmetic, or None.
        counterexample: A point that meets the hypotheses and has a negative value, or None.
        method: What gave the certificate, such as "Putinar" or "Stengle", or None.
        message: What was found, and what could be tried.
    """

    certificate: Certificate | None
    counterexample: ComponentMap | None
    method: str | None
    message: str

    @property
    def proved(self) -> bool:
        return self.certificate is not None

    def __bool__(self) -> bool:
        return self.proved

    def __repr__(self) -> str:
        point = point_text(self.counterexample) if self.counterexample else None
        facts = {"proved": self.proved, "method": self.method, "counterexample": point}
        return answer_text(facts, self.message)
