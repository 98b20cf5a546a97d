"""The entry point `parametric`. It imports the numerical layers lazily."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_mom.modeling.parametric.study import Study


def parametric(
    model: Any, parameters: Any, order: Any = None, *, pieces: Any = None, **options: Any
) -> Study:
    """Bound the optimal value, and estimate the optimizer, as functions of some mutable Params.

    Args:
        model: It is left as it is. Its other Params keep their present values.
        parameters: Pairs of Params and their distribution, such as [(m.p, mom.Uniform(0, 1))].
            Different pairs are independent.
        order: Of the relaxation, or a list of orders whose value functions are combined. None
            raises it while that pays.
        pieces: Into how many parts of equal probability each Param's range is cut, or a list of
            the values at which to cut. For several Params, also a list with one of these for each.
        options: As for `solve`.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.p, m.x = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(-2, 2))
        >>> m.cost = pyo.Objective(expr=m.x**2 - 2 * m.p * m.x)  # least at x = p
        >>> study = mom.parametric(m, [(m.p, mom.Uniform(0, 1))], order=2)
        >>> round(study.value_function(0.5), 3)
        -0.25
    """
    from pyomo_mom.modeling.parametric.study import study_of

    return study_of(model, parameters, order, pieces, options)
