"""The functions that users call. The numerical layers are imported only then."""

from typing import Any

from pyomo_mom.modeling.options import configure
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.solvers.loader import loaded
from pyomo_mom.modeling.transformation.relaxation import Relaxation


def solve(model: Any, **options: Any) -> Result:
    """Find the model's global optimizers and a bound that proves them, and load the best one.

    Every outcome is a `Result`. Only bad input raises, and it leaves the model as it was.
    """
    from pyomo_mom.modeling import session

    config = configure(options)
    return loaded(model, session.solve_model(model, config), config.load_solutions)


def relax(model: Any, order: int | None = None, **options: Any) -> Relaxation:
    """Build the model's moment relaxation of the given order, or else of the least one."""
    from pyomo_mom.modeling import session

    config = configure(options if order is None else {**options, "order": order})
    clock = session.start_clock(config, False)
    with clock.refusing("Building the relaxation"):
        return Relaxation(model, session.relax_model(model, config, clock), config)


def polish(model: Any, **options: Any) -> Result:
    """Refine the model's current values by a local solve, and load the point if it is feasible.

    A missing value counts as zero. The option `polish` chooses the solver.
    """
    from pyomo_mom.modeling import session

    config = configure(options)
    return loaded(model, session.polish_model(model, config), config.load_solutions)
