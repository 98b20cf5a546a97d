"""The transformation `mom.relax`, and its reverse."""

from typing import Any

from pyomo.core import Constraint, Objective, Transformation
from pyomo.core.base.transformation import ReverseTransformationToken
from pyomo.core.expr import identify_variables

from pyomo_mom.base.errors import ModelError, OptionError
from pyomo_mom.base.interrupts import uninterrupted
from pyomo_mom.modeling.options import STRUCTURAL, configure

BLOCK = "mom"
OPTIONS = (*STRUCTURAL, "memory_limit", "tee")


class MomentRelaxation(Transformation):
    """Replace a model's objective and constraints by its sparse moment relaxation.

    Takes `order`, `sparsity`, `cliques`, `memory_limit` and `tee`, or else `reverse` with the token
    that `apply_to` returned.
    """

    def _apply_to(self, model: Any, reverse: Any = None, **options: Any) -> Any:
        if reverse is not None:
            return self._reverse(model, reverse, options)
        from pyomo_mom.modeling.transformation.building import build_moment_block

        config = configure(options)
        for name in {**(options.pop("options", None) or {}), **options}:
            if name not in OPTIONS:
                raise OptionError(f"`{name}` has no bearing on 'mom.relax'. Pass it to the solver.")
        block = build_moment_block(model, config)
        if hasattr(model, BLOCK):
            raise ModelError(f"'{model.name}' already has something named '{BLOCK}'. Rename it.")
        with uninterrupted():
            model.add_component(BLOCK, block)
            for component in block._source.components:
                component.deactivate()
        return ReverseTransformationToken(type(self), model, [], {"block": block})

    def _create_using(self, model: Any, **options: Any) -> Any:
        """Transform a clone. Remove the keywords that Pyomo parks on the model, even on Ctrl-C."""
        before = set(vars(model))
        try:
            return super()._create_using(model, **options)
        finally:
            for name in set(vars(model)) - before:
                delattr(model, name)

    def _reverse(self, model: Any, token: Any, options: dict[str, Any]) -> None:
        if options:
            raise OptionError(
                f"`reverse` takes no other option. Leave out `{next(iter(options))}`."
            )
        if getattr(token, "transformation", None) is not type(self):
            raise OptionError(
                "`reverse` is not a token of 'mom.relax'. Pass what apply_to returned."
            )
        if token.reverse_dict["block"].parent_block() is not model:
            raise OptionError(
                f"The token in `reverse` is for another model than '{model.name}', or has been "
                "used. Pass the one that the last apply_to on this model returned."
            )
        undo(token.reverse_dict["block"])


def undo(block: Any) -> None:
    """Remove the block. What was written on its moments has no meaning then, and is deactivated."""
    orphans = on_moments(block)
    with uninterrupted():
        for component in orphans:
            component.deactivate()
        for component in block._source.components:
            if component.parent_component() is not None:
                component.activate()
        block.parent_block().del_component(block)


def on_moments(block: Any) -> list[Any]:
    """Find the user's own active constraints and objectives that hold the block's moments."""
    moments = {id(y) for y in block._moments}
    own = {id(block.component("semidefinite")), *(id(entry[0]) for entry in block._as_built)}
    return [
        component
        for component in block.model().component_data_objects((Objective, Constraint), active=True)
        if id(component) not in own
        and any(id(variable) in moments for variable in identify_variables(component.expr))
    ]
