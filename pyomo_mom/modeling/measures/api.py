"""The functions that users call. The numerical layers are imported only then."""

from typing import Any

from pyomo.core import maximize
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures.arguments import numeric
from pyomo_mom.modeling.measures.result import MomentResult
from pyomo_mom.modeling.options import configure


def maximum(*pieces: Any) -> Any:
    """The largest of some expressions, for use in payoffs, events and integrals of a measure."""
    return _extreme(MaxExpression, pieces, "mom.maximum")


def minimum(*pieces: Any) -> Any:
    """The smallest of some expressions, for use in payoffs, events and integrals of a measure."""
    return _extreme(MinExpression, pieces, "mom.minimum")


def _extreme(kind: type, pieces: tuple[Any, ...], name: str) -> Any:
    if len(pieces) < 2:
        raise ModelError(f"{name} takes two or more expressions. Spread a list, as in *pieces.")
    return kind(tuple(numeric(piece, name) for piece in pieces))


def probability_bound(
    event: Any,
    moments: Any = None,
    support: Any = None,
    sense: Any = maximize,
    *,
    marginals: Any = None,
    **options: Any,
) -> MomentResult:
    """The largest or the smallest probability that all the relations in `event` hold.

    The other arguments are those of `expectation_bound`.
    """
    from pyomo_mom.modeling.measures.expectations import bound_expectation, indicator

    payoff = indicator(event, "`event`")
    return bound_expectation(payoff, moments, support, marginals, sense, configure(options))


def expectation_bound(
    payoff: Any,
    moments: Any = None,
    support: Any = None,
    sense: Any = maximize,
    *,
    marginals: Any = None,
    **options: Any,
) -> MomentResult:
    """The largest or the smallest expectation of a piecewise polynomial. The model is not changed.

    Args:
        moments: Pairs of an expression and its expectation, or an interval (lower, upper) for that.
            An event in place of the expression stands for its probability.
        support: Relations that always hold, as do the bounds and the domains of the variables.
        sense: `pyo.maximize` or `pyo.minimize`.
        marginals: Pairs of some variables and their distribution.
        options: Those of `solve`.
    """
    from pyomo_mom.modeling.measures.expectations import bound_expectation

    payoff = numeric(payoff, "`payoff`")
    return bound_expectation(payoff, moments, support, marginals, sense, configure(options))
