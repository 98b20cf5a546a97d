"""`prove_nonnegative` and `sos_decomposition`."""

from typing import Any

from pyomo.core import ConcreteModel

from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.errors import TooLargeError
from pyomo_mom.modeling.nonnegativity.proof import Proof
from pyomo_mom.modeling.options import configure


def prove_nonnegative(expr: Any, where: Any = None, **options: Any) -> Proof:
    """Prove that an expression is nonnegative, or find a point where it is not.

    Args:
        expr: With quotients or roots, the claim is about the points where all are defined.
        where: Relations, Constraints or Blocks to assume, beside the variables' bounds and domains.
        options: Those of `solve`. The variables' values are left as they are.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.y = pyo.Var(), pyo.Var()
        >>> mom.prove_nonnegative(m.x + m.y + 3, where=[m.x**2 + m.y**2 <= 2]).proved
        True
    """
    from pyomo_mom.modeling import loose_expressions
    from pyomo_mom.modeling.nonnegativity import exact_proof
    from pyomo_mom.modeling.reading.exact_reading import read_exactly
    from pyomo_mom.modeling.reading.reader import read_parts
    from pyomo_mom.modeling.reading.rewriting.open_domains import rows_off_the_ends
    from pyomo_mom.modeling.settings import computing, start_clock
    from pyomo_mom.relaxation.hierarchy import limit_reached

    config = configure(options)
    holder, clock = ConcreteModel(), start_clock(config, True)
    rows = loose_expressions.constraints(holder, "where", where)
    advice, found = "Try a higher `order`, or bound the variables.", None

    def decide(reading: Any) -> Proof | None:
        exact = read_exactly(reading)
        with computing(exact.reading, config) as settings:
            return exact_proof.decide(exact, settings, clock)

    try:
        with clock.enforced():
            found = decide(reading := loose_expressions.read_claim(holder, expr, rows))
            points = [found.counterexample] if found is not None and found.counterexample else []
            if further := rows_off_the_ends(holder, reading, points):
                found = None  # If time runs out, the first answer does not stand.
                found = decide(read_parts(reading.objective, rows + further))
    except (OutOfTime, MemoryError) as error:
        advice = limit_reached(error, clock)
    unknown = Proof(None, None, None, f"Neither a proof nor a counterexample was found. {advice}")
    return unknown if found is None else found


def sos_decomposition(expr: Any, **options: Any) -> list[Any] | None:
    """Find polynomials whose squares sum to `expr` up to rounding, or return None if none exist.

    Args:
        expr: A polynomial. Its variables' bounds play no part. `prove_nonnegative` is exact.
        options: Those of `solve`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=2)
        >>> squares = mom.sos_decomposition(m.x**4 + 1)
        >>> round(sum(pyo.value(p) ** 2 for p in squares))
        17
    """
    from pyomo_mom.applications.nonnegativity import squares
    from pyomo_mom.modeling import loose_expressions
    from pyomo_mom.modeling.reading.exact_reading import read_exactly
    from pyomo_mom.modeling.settings import computing, start_clock
    from pyomo_mom.relaxation.hierarchy import limit_reached

    config = configure(options)
    holder, clock = ConcreteModel(), start_clock(config, True)
    try:
        with clock.enforced():
            exact = read_exactly(loose_expressions.read_claim(holder, expr, []))
            loose_expressions.require_polynomials(exact.reading, "sos_decomposition")
            with computing(exact.reading, config) as settings:
                found = squares.decompose(exact.reading.statement, exact.model, settings, clock)
    except (OutOfTime, MemoryError) as error:
        raise TooLargeError(f"The expression is undecided. {limit_reached(error, clock)}") from None
    return None if found is None else loose_expressions.expressions(found, exact.reading.variables)
