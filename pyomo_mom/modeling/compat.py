"""All that may change between Pyomo's releases: private attributes, `contrib.solver`, `kernel`.

No other module touches a private attribute of a Pyomo object, except that a subclass of a Pyomo
component overrides its hooks and sets the attributes that it inherits.
"""

# ruff: noqa: F401

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyomo.common import dependencies
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core import Integers, Reals
from pyomo.core.kernel.base import ICategorizedObject


def is_kernel(component: Any) -> bool:
    """Tell whether a component is of `pyomo.kernel`, and so lacks much of the usual interface."""
    return isinstance(component, ICategorizedObject)


def root_of(component: Any) -> Any:
    """Return the outermost block that holds a component, of either kind."""
    if not is_kernel(component):
        return component.model()
    while component.parent is not None:
        component = component.parent
    return component


def domain_of(variable: Any) -> Any:
    """Return a variable's domain as a set. A kernel variable keeps only whether it is whole."""
    if is_kernel(variable):
        return Integers if variable.is_integer() else Reals
    return variable.domain


def apply_operation(node: Any, operands: Sequence[Any]) -> Any:
    """Apply the operator of an expression node to other operands than its own."""
    return node._apply_operation(operands)


def declared_bounds(variable: Any) -> tuple[Any, Any]:
    """Return a variable's bounds as written: unevaluated, and without those of its domain."""
    return variable._lb, variable._ub


def is_complementarity(constraint: Any) -> bool:
    """Test for the marks that 'mpec.nl' and 'mpec.standard_form' leave on a constraint."""
    return hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type")


def declared_rule(component: Any) -> Any:
    """Return the rule of an Expression, or that of a Param, whose default may stand for it."""
    rule = component._rule
    by_default = hasattr(component, "_default") and (rule is None or rule.contains_indices())
    return component._default if by_default else rule


def variable_rules(variable: Any) -> tuple[Any, Any]:
    """Return the rule for a Var's bounds, or None, and the rule for its domain."""
    return variable._rule_bounds, variable._rule_domain


def integrand_rule(integral: Any) -> Callable[..., Any]:
    """Return the user's rule of an Integral, which Pyomo keeps only inside its trapezoid rule."""
    return integral._rule._fcn.__globals__["rule"]


def stored_members(component: Any) -> dict[Any, Any]:
    """Return the members that an indexed component holds. Indexing it could create more."""
    return component._data


def set_stored_members(component: Any, members: dict[Any, Any]) -> None:
    """Replace the dictionary in which an indexed component looks up its members."""
    component._data = members


@contextmanager
def hidden(component: Any) -> Iterator[None]:
    """Make a component look inactive within the block, and leave its members' flags alone."""
    active, component._active = component._active, False
    try:
        yield
    finally:
        component._active = active


def set_parameters(parameters: Sequence[Any], values: Sequence[float]) -> int | None:
    """Set all the Params, or none. Return the position of one that refuses its value, if any."""
    before = [parameter._value for parameter in parameters]
    for k, (parameter, value) in enumerate(zip(parameters, values, strict=True)):
        try:
            parameter.set_value(value)
        except ValueError:
            for own, old in zip(parameters, before, strict=True):
                own._value = old
            return k
    return None


def attach_symbols(results: Any, symbols: Any) -> None:
    """Give classic results their symbol map, as an attribute that `write` does not print."""
    vars(results).update(_smap=symbols, _smap_id=None)


def detach_symbols(results: Any) -> Any:
    """Take the symbol map off classic results, and return it."""
    symbols = results._smap
    attach_symbols(results, None)
    return symbols


def keep_scipy_light() -> None:
    """Stop Pyomo from loading `scipy.stats` whenever SciPy is imported, which takes a second.

    Pyomo still loads it when it first uses SciPy itself.
    """
    waiting = getattr(dependencies.DeferredImportCallbackFinder, "_callbacks", {}).get("scipy", [])
    waiting[:] = [own for own in waiting if own is not dependencies.scipy_available]
