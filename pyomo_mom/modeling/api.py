"""The entry points `solve`, `relax` and `polish`. They import the numerical layers lazily."""

from typing import Any

from pyomo_mom.modeling.options import configure
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.solvers.loader import loaded
from pyomo_mom.modeling.transformation.relaxation import Relaxation


def solve(model: Any, **options: Any) -> Result:
    """Find the model's global optimizers and a bound that proves them, and load the best one.

    Every outcome is a `Result`. Only bad input raises, and it leaves the model as it was.

    Args:
        model: A constructed Pyomo model, block or kernel block, with at most one active objective.
        options: Such as `time_limit`, `rel_gap` and `order`. See docs/reference/options.md.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(-2, 2))
        >>> m.cost = pyo.Objective(expr=m.x**4 - 2 * m.x**2)
        >>> result = mom.solve(m)
        >>> print(result.status, round(result.objective, 4))
        optimal -1.0
    """
    from pyomo_mom.modeling import session

    config = configure(options)
    return loaded(model, session.solve_model(model, config), config.load_solutions)


def relax(model: Any, order: int | None = None, **options: Any) -> Relaxation:
    """Build the model's moment relaxation of one order, without solving it.

    Args:
        model: As for `solve`. A model that 'mom.relax' has transformed gives its edited SDP.
        order: Half the highest degree of a moment. By default, the least that the model allows.
        options: Those of `solve`. `sparsity` and `cliques` choose the blocks.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(-2, 2))
        >>> m.cost = pyo.Objective(expr=m.x**4 - 4 * m.x)
        >>> round(mom.relax(m, order=2).solve().bound, 4)
        -3.0
    """
    from pyomo_mom.modeling import session

    config = configure(options if order is None else {**options, "order": order})
    clock = session.start_clock(config, False)
    with clock.refusing("Building the relaxation"):
        return Relaxation(model, session.relax_model(model, config, clock), config)


def polish(model: Any, **options: Any) -> Result:
    """Refine the model's current values by a local solve, and load the point if it is feasible.

    Args:
        model: As for `solve`. A variable without a value starts at zero.
        options: Those of `solve`. `polish` chooses the local solver.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(-2, 2), initialize=0.8)
        >>> m.cost = pyo.Objective(expr=m.x**4 - 2 * m.x**2)
        >>> round(mom.polish(m).objective, 4)
        -1.0
    """
    from pyomo_mom.modeling import session

    config = configure(options)
    return loaded(model, session.polish_model(model, config), config.load_solutions)
