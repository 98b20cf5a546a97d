"""What a relaxation was made from, and whether that has changed since."""

from dataclasses import dataclass
from itertools import count
from typing import Any

from pyomo.core import Constraint, Objective, SOSConstraint, value
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.reader import read_parts


@dataclass(frozen=True, eq=False)
class Source:
    """The components that the transformation deactivates, and how they read at the time.

    `constants` has their Params and fixed variables with their values, to name in an error.
    """

    components: list[Any]
    reading: ParsedModel
    constants: list[tuple[Any, Any]]

    @staticmethod
    def of(model: Any, reading: ParsedModel) -> "Source":
        components = list(model.component_data_objects((Objective, Constraint), active=True))
        constants = {}
        for component in components:
            fixed = (v for v in identify_variables(component.expr) if v.fixed)
            for leaf in (*identify_mutable_parameters(component.expr), *fixed):
                constants[id(leaf)] = leaf, value(leaf, exception=False)
        components += model.component_data_objects(SOSConstraint, active=True)
        return Source(components, reading, list(constants.values()))

    def check(self, root: Any) -> None:
        """Raise unless the components, which lie within the block `root`, still read the same."""
        if change := self._change(root):
            raise ModelError(
                f"{change} since the transformation 'mom.relax', so the relaxation is no longer "
                "that of the model. Undo that, or reverse the transformation and apply it again."
            )

    def _change(self, root: Any) -> str | None:
        live, old = {id(block) for block in root.block_data_objects(active=True)}, self.reading
        for component in self.components:
            if component.parent_component() is None or component.parent_block() is None:
                return "A constraint or the objective has been deleted"
            if id(component.parent_block()) not in live:
                return f"The block of {describe(component)} has been deactivated or removed"
        for variable in old.variables:
            if variable is not None and variable.fixed:
                return f"{describe(variable)} has been fixed"
        constraints = [c for c in self.components if c is not old.objective]
        new = read_parts(old.objective, constraints, any_function=old.any_function)
        if (changed := _first_difference(old, new)) is None:
            return None
        for leaf, number in self.constants:
            if not leaf.is_fixed() or value(leaf, exception=False) != number:
                return f"{describe(leaf)} has changed"
        return f"{changed} has changed"


def _first_difference(old: ParsedModel, new: ParsedModel) -> str | None:
    """Name the first component that parses differently in the two models, if any."""
    before, after = _fingerprints(old), _fingerprints(new)
    if before == after:
        return None
    differing = (key for key in [*before, *after] if before.get(key) != after.get(key))
    owners = [old.objective, *old.rows, *new.rows, *old.variables, *new.variables]
    owner = {id(owner): owner for owner in owners if owner is not None}.get(next(differing))
    return "The model" if owner is None else describe(owner)


def _fingerprints(reading: ParsedModel) -> dict[int, Any]:
    """Map each component's `id` to its parsed terms, sides or domain, for comparison."""
    statement = reading.statement
    prints: dict[int, Any] = {}
    factored, domains = statement.polynomials, statement.domains
    owners = [reading.objective, *reading.rows]
    unnamed = count(len(factored.brackets))
    symbols = [
        next(unnamed) if variable is None else id(variable) for variable in reading.variables
    ]
    symbols += range(len(factored.brackets))

    def terms(polynomials: Polynomials) -> list[list[Any]]:
        lists: list[list[Any]] = [[] for _ in range(len(polynomials))]
        arrays = polynomials.owners, polynomials.monomials, polynomials.coefficients
        for owner, row, c in zip(*(array.tolist() for array in arrays), strict=True):
            lists[owner].append((c, [symbols[i] for i in row if i >= 0]))
        return lists

    sides = [reading.sign, *zip(statement.lower.tolist(), statement.upper.tolist(), strict=True)]
    for owner, side, row in zip(owners, sides, terms(factored.outer), strict=True):
        prints.setdefault(id(owner), []).append((side, row))
    for source, bracket in zip(factored.sources.tolist(), terms(factored.brackets), strict=True):
        prints[id(owners[source])].append(bracket)
    lifts = factored.lifts
    for owner, *lift in zip(reading.lift_owners, lifts.functions, lifts.brackets, strict=True):
        prints[id(owner)].append(lift)
    for k, variable in enumerate(reading.variables):
        if variable is not None:
            domain = domains.lower[k], domains.upper[k], domains.integer[k]
            prints[id(variable)] = [*domain, domains.choices[k].tolist()]
    return prints
