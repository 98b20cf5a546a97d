"""A measure as a Pyomo component."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Any as Anything
from pyomo.core import Block, VarList
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.pyomoobject import PyomoObject

from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures import arguments


class MeasureData(BlockData):
    """One measure. Each of its `integrals` is a variable, which stands for one of `integrands`.

    Their domain is one that no other solver accepts, so none takes them for free variables.
    """

    _ceilings: tuple[Any, ...] = ()
    _operators: tuple[Any, ...] = ()

    def integral(self, expression: Any) -> Any:
        """Return a new variable that stands for the integral of a piecewise polynomial."""
        owner = self._owner()
        integrand = arguments.numeric(expression, f"An integral of {owner}")
        arguments.check_within([integrand], self.variables, "an integral", owner)
        self.integrands.append(integrand)
        return self.integrals.add()

    def marginal(self, variables: Any, distribution: Any, at_most: bool = False) -> None:
        """Require some of the variables to have a distribution, so that the mass is 1.

        With `at_most`, no set may have more mass than the distribution gives it.
        """
        owner = self._owner()
        marginal = arguments.marginal_of(variables, distribution, owner)
        own = ComponentSet(self.variables)
        for variable in marginal[0]:
            if variable not in own:
                raise ModelError(
                    f"Var '{variable.name}' is in a marginal of {owner}, but is not one of its "
                    "variables. Add it to them."
                )
        if at_most:
            self._ceilings += (marginal,)
        else:
            self.marginals.append(marginal)

    def invariant(self, *, flow: Any = None, step: Any = None) -> None:
        """Require invariance under x' = `flow` or x ↦ `step`, each a polynomial per variable."""
        owner, given = self._owner(), flow if step is None else step
        given = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        if (flow is None) == (step is None) or len(given) != len(self.variables):
            raise ModelError(
                f"`invariant` of {owner} takes either `flow` or `step`, as a list with an "
                f"expression for each of its {len(self.variables)} variables."
            )
        expressions = [arguments.numeric(x, f"`invariant` of {owner}") for x in given]
        self._operators += (("FLOW" if step is None else "MAP", expressions),)

    def stokes(self, boundary: Any) -> None:
        """Add Stokes' equations for a uniform measure on a set at whose edge `boundary` is 0."""
        self._operators += (
            ("STOKES", [arguments.numeric(boundary, f"`stokes` of {self._owner()}")]),
        )

    def _owner(self) -> str:
        if not self.parent_component().is_constructed():
            raise ModelError(
                f"Measure '{self.name}' is not constructed yet. Add it to a ConcreteModel first, "
                "or use it within a rule."
            )
        return f"Measure '{self.name}'"

    def _pprint_blockdata_components(self, ostream: Any, *_: Any) -> None:
        ostream.write(f"variables: {', '.join(variable.name for variable in self.variables)}\n")
        ostream.write(f"support: {', '.join(map(str, self.support))}\n" * bool(self.support))
        ostream.write("mass: 1\n" * self.probability)
        for variables, _distribution in self.marginals:
            ostream.write(f"given marginal: {', '.join(v.name for v in variables)}\n")
        for variables, _distribution in self._ceilings:
            ostream.write(f"limited marginal: {', '.join(v.name for v in variables)}\n")
        for name, expressions in self._operators:
            ostream.write(f"{name.lower()}: {', '.join(map(str, expressions))}\n")
        for integral, integrand in zip(self.integrals.values(), self.integrands, strict=True):
            ostream.write(f"{integral.local_name} : {integrand} : {integral.value}\n")


@ModelComponentFactory.register("A nonnegative measure on a set given by polynomials.")
class Measure(Block):
    """A Pyomo component for an unknown nonnegative measure, whose integrals are linear terms.

    It is called as `Measure(*index_sets, variables, support=None, probability=False)`. With index
    sets, each of the three may be a rule, or a mapping from the indices.

    Args:
        variables: A list of Vars, by position or keyword. Their bounds and domains confine it.
        support: Relations that hold wherever the measure has mass.
        probability: Whether the mass is 1.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 2))
        >>> m.mu = mom.Measure([m.x], probability=True)
        >>> m.mean = pyo.Constraint(expr=m.mu.integral(m.x) == 1)
        >>> m.spread = pyo.Objective(expr=m.mu.integral(m.x**2), sense=pyo.maximize)
        >>> round(mom.solve(m).bound, 4)
        2.0
    """

    _ComponentDataClass = MeasureData

    def __new__(cls, *args: Any, **keywords: Any) -> Any:
        if cls is Measure:
            cls = IndexedMeasure if len(args) + ("variables" in keywords) > 1 else ScalarMeasure
        return object.__new__(cls)

    def __init__(
        self, *args: Any, support: Any = None, probability: Any = False, **keywords: Any
    ) -> None:
        if "variables" in keywords:
            args = (*args, keywords.pop("variables"))
        if not args or not keywords.keys() <= {"name", "doc"}:
            raise ModelError(
                "A Measure takes any index sets, its variables, and the keywords `support` and "
                "`probability`, as in Measure([m.x], support=[m.x >= 0])."
            )
        self._given = args[-1], support, probability
        Block.__init__(self, *args[:-1], ctype=Measure, rule=_define, **keywords)


class ScalarMeasure(MeasureData, Measure):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        BlockData.__init__(self, self)
        Measure.__init__(self, *args, **keywords)
        self._data[None] = self
        self._index = UnindexedComponent_index


class IndexedMeasure(Measure):
    pass


def _define(measure: MeasureData, *_: Any) -> None:
    """Fill one member of a Measure from the arguments, calling those that are rules."""
    index, owner = measure.index(), f"Measure '{measure.name}'"
    indices = () if index is None else index if isinstance(index, tuple) else (index,)

    def own(given: Any) -> Any:
        if isinstance(given, Mapping) and indices:
            if index not in given:
                raise ModelError(f"{owner} is given a mapping that lacks its index. Add that.")
            return given[index]
        is_rule = callable(given) and not isinstance(given, PyomoObject | IndexedComponent_slice)
        return given(measure.parent_block(), *indices) if is_rule else given

    variables, support, probability = map(own, measure.parent_component()._given)
    measure.variables = arguments.variables_in(variables, owner)
    measure.support = arguments.relations_in(support, f"The support of {owner}")
    arguments.check_within(measure.support, measure.variables, "the support", owner)
    measure.probability, measure.marginals, measure.integrands = bool(probability), [], []
    measure.integrals = VarList(domain=Anything)


def measures_in(model: Any) -> list[MeasureData]:
    """List the model's active measures."""
    return list(model.component_data_objects(Measure, True)) if isinstance(model, BlockData) else []


def integrand_of(variable: Any) -> Any:
    """Return the integrand that a variable stands for, or None for an ordinary variable."""
    block = variable.parent_block()
    is_integral = isinstance(block, MeasureData) and variable.parent_component() is block.integrals
    return block.integrands[variable.index() - 1] if is_integral else None
