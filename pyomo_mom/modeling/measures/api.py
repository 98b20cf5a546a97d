"""The entry points for bounds on probabilities and expectations. They import the rest lazily."""

from typing import Any

from pyomo.core import maximize
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures.arguments import numeric
from pyomo_mom.modeling.measures.result import MomentResult
from pyomo_mom.modeling.options import configure


def maximum(*pieces: Any) -> Any:
    """Form the maximum of two or more expressions, for payoffs, events and integrals.

    Example:
        >>> pyo.value(mom.maximum(1, 3, 2))
        3.0
    """
    return _extreme(MaxExpression, pieces, "mom.maximum")


def minimum(*pieces: Any) -> Any:
    """Form the minimum of two or more expressions, for payoffs, events and integrals.

    Example:
        >>> pyo.value(mom.minimum(1, 3, 2))
        1.0
    """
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
    """Bound the probability that all the relations in `event` hold, given some moments.

    The other arguments are those of `expectation_bound`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> round(mom.probability_bound([m.x >= 2], [(m.x, 0), (m.x**2, 1)]).bound, 4)  # Cantelli
        0.2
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
    """Bound an expectation over all distributions with the given moments and marginals.

    Args:
        payoff: A piecewise polynomial in Pyomo variables. Their model is not changed.
        moments: Pairs of an expression and its expectation, or an interval (lower, upper) for that.
            An event in place of the expression stands for its probability.
        support: Relations that always hold, as do the bounds and the domains of the variables.
        sense: `pyo.maximize` or `pyo.minimize`.
        marginals: Pairs of some variables and their distribution.
        options: Those of `solve`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> round(mom.expectation_bound(m.x**2, [(m.x, 0.3)]).bound, 4)
        0.3
    """
    from pyomo_mom.modeling.measures.expectations import bound_expectation

    payoff = numeric(payoff, "`payoff`")
    return bound_expectation(payoff, moments, support, marginals, sense, configure(options))
