"""`prove_nonnegative` and `sos_decomposition`."""

from typing import Any

from pyomo.core import ConcreteModel

from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.errors import TooLargeError
from pyomo_mom.modeling.proof import Proof


def prove_nonnegative(expr: Any, where: Any = None, **options: Any) -> Proof:
    """Prove that `expr` ≥ 0 wherever the relations `where` hold, or find a point where it is not.

    The variables' own bounds and domains are hypotheses too. Their values are left as they are.
    With quotients or roots, the claim is about the points where all of those are defined.
    """
    from pyomo_mom.applications import dense
    from pyomo_mom.modeling import proving, questions

    holder = ConcreteModel()
    reading = questions.read_claim(holder, expr, questions.constraints(holder, "where", where))
    advice, found = "Try a higher `order`, or bound the variables.", None
    with questions.working(reading, options) as (settings, clock):
        try:
            found = proving.decide(reading, settings, clock)
        except (OutOfTime, MemoryError) as error:
            advice = dense.limit_reached(error)
    unknown = Proof(None, None, None, f"Neither a proof nor a counterexample was found. {advice}")
    return unknown if found is None else found


def sos_decomposition(expr: Any, **options: Any) -> list[Any] | None:
    """Polynomials whose squares sum to `expr`, up to rounding, or None if there are none.

    The variables' bounds play no part. For an exact proof, use `prove_nonnegative`.
    """
    import numpy as np

    from pyomo_mom.applications import dense, squares
    from pyomo_mom.modeling import questions

    holder = ConcreteModel()
    reading = questions.read_claim(holder, expr, [])
    questions.require_polynomials(reading, "sos_decomposition")
    with questions.working(reading, options) as (settings, clock):
        n = len(reading.variables)
        try:
            found = squares.decompose(
                reading.statement.expand(np.zeros(n)).objective, n, settings, clock
            )
        except (OutOfTime, MemoryError) as error:
            raise TooLargeError(
                f"The expression is undecided. {dense.limit_reached(error)}"
            ) from None
    return None if found is None else questions.expressions(found, reading.variables)
