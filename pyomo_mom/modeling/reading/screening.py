"""Components that would be ignored in silence if nobody looked for them."""

import math
from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Any

from pyomo.core import Block, Constraint, Objective, SOSConstraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables

from pyomo_mom.base import tolerances
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling import compat
from pyomo_mom.modeling.reading.rewriting import cones

READ_OR_HARMLESS = {
    *("Block", "Var", "Constraint", "Objective", "Expression", "Param", "Suffix"),
    *("Set", "SetOf", "RangeSet", "BooleanVar", "ExternalFunction"),
    *("BuildAction", "BuildCheck", "Port", "Connector"),
}
_GDP = "Transform the model first, with TransformationFactory('gdp.bigm') for one."
_DAE = "Discretize the model first, with TransformationFactory('dae.collocation') for one."
_SOS = "Write it as an SOSConstraint."
REMEDIES = {
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "ContinuousSet": _DAE,
    "DerivativeVar": _DAE,
    "Integral": _DAE,
    "Measure": "A model with measures is solved by mom.solve, or by SolverFactory('mom').",
    "ForAll": "Only mom.solve and SolverFactory('mom') take one, in a model without measures.",
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first.",
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first.",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
    "SOSConstraint": "Here it must be written with binary variables, or as products that are zero.",
}
_RELAX = "Apply TransformationFactory('core.relax_integer_vars') instead."
MEANINGFUL_SUFFIXES = {
    "sosno": ("declares a special ordered set", _SOS),
    "sos": ("declares a special ordered set", _SOS),
    "relax": ("drops integrality", _RELAX),
    "relax_integrality": ("drops integrality", _RELAX),
}
"""Exported suffixes that change the problem. Others, such as priorities and scales, are hints."""

KERNEL_KINDS = {
    *("IBlock", "IVariable", "IConstraint", "IObjective", "IExpression", "IParameter"),
    *("ISOS", "ISuffix"),
}


def screen(model: Any, also: tuple[str, ...] = ()) -> None:
    """Raise unless all that is active in the model can be read, or is of a kind in `also`."""
    if compat.is_kernel(model):
        raise ModelError(
            "This call takes no pyomo.kernel object. Build the model with pyomo.environ, or give a "
            "kernel block to `solve`, `polish`, `relax` or `analyze`."
        )
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a Pyomo ConcreteModel or Block, and got {type(model).__name__}. "
            "Build the model with pyomo.environ."
        )
    if not model.parent_component().is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Solve its create_instance() instead.")
    _require_active(model)
    for block in model.block_data_objects(active=True):
        if (kind := getattr(type(block), "_screened_as", None)) and kind not in also:
            raise ModelError(f"{kind} '{block.name}' cannot be read as it is. {REMEDIES[kind]}")
        for name, attribute in vars(block).items():
            if compat.is_kernel(attribute) and attribute.active:
                raise ModelError(
                    f"'{name}' on '{block.name}' is a pyomo.kernel object, which cannot be read. "
                    "Write it with the components of pyomo.environ."
                )
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype.__name__
            if kind not in READ_OR_HARMLESS and kind not in also and _is_live(component, kind):
                remedy = REMEDIES.get(kind, "Deactivate it, or write it as constraints.")
                raise ModelError(f"{kind} '{component.name}' cannot be read as it is. {remedy}")
            if kind == "Suffix":
                _screen_suffix(component)
            if kind == "Constraint" and compat.is_complementarity(component):
                raise ModelError(
                    f"Complementarity '{block.name}' cannot be read after 'mpec.nl' or "
                    "'mpec.standard_form'. Apply TransformationFactory('mpec.simple_nonlinear') "
                    "to the original model instead."
                )
    _screen_variables(model, also)


def screen_kernel(model: Any) -> None:
    """Raise unless all that is active in a block of `pyomo.kernel` can be read."""
    import_module("pyomo.kernel")  # It gives blocks the methods by which they are walked.
    _require_active(model)
    for component in model.components(active=True):
        if (kind := component.ctype.__name__) not in KERNEL_KINDS:
            raise ModelError(
                f"'{component.name}', of the category {kind}, cannot be read as it is. "
                "Deactivate it, or write it as constraints."
            )
        if kind == "ISuffix":
            _screen_suffix(component)
    variables = compat.root_of(model).components(Var, active=None)
    _raise_if_used(model, _fixed_faults(variables))


def _require_active(model: Any) -> None:
    if not model.active:
        raise ModelError(
            f"Block '{model.name}' is deactivated, so it has no objective and no constraints. "
            "Call its activate() first."
        )


def _is_live(component: Any, kind: str) -> bool:
    if kind == "ContinuousSet":
        return "scheme" not in component.get_discretization_info()
    members = component.values() if component.is_indexed() else [component]
    return any(getattr(member, "active", True) for member in members)


def _screen_suffix(suffix: Any) -> None:
    name = suffix.local_name
    if name in MEANINGFUL_SUFFIXES and suffix.export_enabled() and any(suffix.values()):
        meaning, remedy = MEANINGFUL_SUFFIXES[name]
        raise ModelError(
            f"Suffix '{suffix.name}' {meaning}, which cannot be read as it is. {remedy} "
            "Then deactivate the suffix."
        )


def _screen_variables(model: Any, also: tuple[str, ...]) -> None:
    """Raise if an active row or objective uses a variable that would be misread.

    It may be declared anywhere in the whole model. Expressions are walked only if there is one.
    """
    faults: dict[int, str] = {}
    for component in _variable_components(model.model() or model):
        if component.ctype.__name__ == "DerivativeVar" and "DerivativeVar" not in also:
            fault = f"DerivativeVar '{component.name}' cannot be read as it is. {_DAE}"
            faults |= dict.fromkeys(map(id, component.values()), fault)
        faults |= _fixed_faults(component.values())
    _raise_if_used(model, faults)


def _fixed_faults(variables: Iterable[Any]) -> dict[int, str]:
    return {
        id(variable): f"Var '{variable.name}' is fixed at {variable.value}, outside its {broken}, "
        "so the model is infeasible. Unfix it, fix it at another value, or allow that one."
        for variable in variables
        if variable.fixed and (broken := _broken_by_fixing(variable))
    }


def _raise_if_used(model: Any, faults: dict[int, str]) -> None:
    for kind in (Objective, Constraint, SOSConstraint) if faults else ():
        for row in model.component_data_objects(kind, active=True):
            for variable in row.variables if kind is SOSConstraint else _variables_in(row):
                if id(variable) in faults:
                    raise ModelError(faults[id(variable)])


def _variables_in(row: Any) -> Iterator[Any]:
    if matrix := cones.matrix_of(row):
        bodies = [entry for line in matrix for entry in line]
    else:
        bodies = [own[2] for own in cones.rewritten(row)] if cones.has_no_body(row) else [row.expr]
    return (variable for body in bodies for variable in identify_variables(body))


def _variable_components(block: Any) -> Iterator[Any]:
    """Yield the Vars on blocks of every kind, active or not."""
    for component in block.component_objects(descend_into=False):
        if isinstance(component, Var):
            yield component
        elif isinstance(component, Block) and not component.is_reference():
            for member in component.values():
                yield from _variable_components(member)


def _broken_by_fixing(variable: Any) -> str | None:
    """Name the bounds or the domain that a fixed value misses by more than a solver's error."""
    try:
        number, (lower, upper) = float(variable.value), variable.bounds
    except (TypeError, ValueError, ArithmeticError):  # The reader names a missing value.
        return None
    if not math.isfinite(number):
        return None
    low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
    allowance = tolerances.FIXED_VALUE * (min(high - low, 1.0) if low < high else 1.0)
    allowance += tolerances.FIXED_VALUE_RELATIVE * abs(number)
    if not low - allowance <= number <= high + allowance:
        return f"bounds ({lower}, {upper})"
    domain = compat.domain_of(variable)
    if variable.is_continuous() or number in domain:
        return None
    if round(number) in domain and abs(number - round(number)) <= tolerances.FIXED_VALUE:
        return None
    if domain.isfinite() and not variable.is_integer():
        closeness = tolerances.FIXED_VALUE_RELATIVE
        if any(math.isclose(number, member, rel_tol=closeness) for member in domain):
            return None
    return f"domain {domain}"
