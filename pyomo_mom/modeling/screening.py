"""Components that would be ignored in silence if nobody looked for them."""

from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.kernel.base import ICategorizedObject

from pyomo_mom.base.errors import ModelError

READ_OR_HARMLESS = {
    *("Block", "Var", "Constraint", "Objective", "Expression", "Param", "Suffix"),
    *("Set", "SetOf", "RangeSet", "BooleanVar", "ExternalFunction"),
    *("BuildAction", "BuildCheck", "Port", "Connector"),
}
_GDP = "Transform the model first, with TransformationFactory('gdp.bigm') for one."
_DAE = "Discretize the model first, with TransformationFactory('dae.collocation') for one."
REMEDIES = {
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "ContinuousSet": _DAE,
    "DerivativeVar": _DAE,
    "Integral": _DAE,
    "Measure": "A model with measures is solved by mom.solve, or by SolverFactory('mom').",
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first.",
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first.",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
    "SOSConstraint": "Write it with binary variables, or as products that are zero.",
}


def screen(model: Any, also: tuple[str, ...] = ()) -> None:
    """Raise unless all that is active in the model can be read, or is of a kind in `also`."""
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a Pyomo ConcreteModel or Block, and got {type(model).__name__}. "
            "Build the model with pyomo.environ."
        )
    if not model.parent_component().is_constructed():
        raise ModelError(f"Model '{model.name}' is abstract. Solve its create_instance() instead.")
    for block in model.block_data_objects(active=True):
        for name, attribute in vars(block).items():
            if isinstance(attribute, ICategorizedObject) and attribute.active:
                raise ModelError(
                    f"'{name}' on '{block.name}' is a pyomo.kernel object, which cannot be read. "
                    "Write it with the components of pyomo.environ."
                )
        for component in block.component_objects(active=True, descend_into=False):
            kind = component.ctype.__name__
            if kind not in READ_OR_HARMLESS and kind not in also and _is_live(component, kind):
                remedy = REMEDIES.get(kind, "Deactivate it, or write it as constraints.")
                raise ModelError(f"{kind} '{component.name}' cannot be read as it is. {remedy}")


def _is_live(component: Any, kind: str) -> bool:
    if kind == "ContinuousSet":
        return "scheme" not in component.get_discretization_info()
    members = component.values() if component.is_indexed() else [component]
    return any(getattr(member, "active", True) for member in members)
