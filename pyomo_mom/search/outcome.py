"""The result of a search, in the statement's terms."""

from collections.abc import Callable
from dataclasses import dataclass

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.status import Record, Status, Stop
from pyomo_mom.search.state import State


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result in the minimizing sense. `integrate` applies L to the statement's polynomials."""

    status: Status
    stop: Stop
    message: str
    bound: float
    bound_is_safe: bool
    objective: float | None
    points: list[Floats]
    complete: bool
    history: list[Record]
    integrate: Callable[[Polynomials], Floats] | None
    state: State | None = None  # Its findings are the hints for a certificate.
