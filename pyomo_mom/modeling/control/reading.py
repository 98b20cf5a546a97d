"""An undiscretized pyomo.dae model as a control system. Reading changes nothing in the model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint
from pyomo.dae import ContinuousSet

from pyomo_mom.applications.control import systems
from pyomo_mom.applications.control.liouville import END, PATH, START
from pyomo_mom.applications.control.systems import ControlSystem
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.control.rules import Rules
from pyomo_mom.modeling.control.stages import DaeRow, build_system
from pyomo_mom.modeling.control.symbols import DaeReader, Quantity
from pyomo_mom.modeling.measures.piecewise import SignCondition
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.reader import sides_of, sole_objective
from pyomo_mom.modeling.reading.screening import screen
from pyomo_mom.modeling.reporting import objective_sign


def read_system(
    model: Any, free_time: bool, max_time: float, limit: Clock
) -> tuple[ControlSystem, list[Any], float]:
    """Read a model as a control system, with each symbol's variable and the objective's sign."""
    screen(model, also=("ContinuousSet", "DerivativeVar", "Integral"))
    time, objective, sign = _time(model), sole_objective(model), objective_sign(model)
    rules = Rules(model, time, time.first() + max_time if free_time else time.last())
    for block in model.component_objects(Block, active=True):
        if rules.place(block) is not None:
            raise ModelError(
                f"{describe(block)} is indexed by time, which cannot be read. Index its "
                "variables and constraints by time instead."
            )
    reader = DaeReader(model, rules)
    cost = 0.0 if objective is None else sign * objective.expr
    lines = _read_lines(model, cost, objective, reader)
    chains = _chains(reader, model)
    while reader.bound_rows:
        lines.append(_line(reader, "path", *reader.bound_rows.pop()))
    timed = reader.symbol(reader.clocks[PATH]) is not None
    if timed and free_time:
        raise ModelError(
            f"With a free horizon no rule can use the time '{rules.time.name}' itself, since its "
            "last value is unknown. Add a state whose derivative is 1, and use that."
        )
    clock = [reader.register(variable) for variable in reader.clocks]
    lines += [DaeRow("definition", owner, terms, a, b) for terms, a, b, owner in reader.definitions]
    system, optional, variables, symbols = build_system(reader, lines, chains, clock, limit)

    first = rules.time.first()
    system = systems.without_idle_rows(system, optional)
    system = systems.without_accumulators(systems.with_bounds(systems.explicit(system)))
    if free_time:  # A factor of the rates is then a design variable, and no stretch of time.
        system = replace(system, duration=(0.0, max_time))
    elif not timed and (stretched := systems.in_real_time(system)):
        first, system = 0.0, stretched
    system = systems.with_clock(system, symbols, first)
    return system, variables, sign


def _time(model: Any) -> Any:
    sets = list(model.component_objects(ContinuousSet, active=True))
    if len(sets) != 1:
        raise ModelError(
            f"Model '{model.name}' has {len(sets)} ContinuousSets. control_bound takes a pyomo.dae "
            "model with just one, the time."
        )
    if "scheme" in sets[0].get_discretization_info():
        raise ModelError(
            f"ContinuousSet '{sets[0].name}' is discretized. Call control_bound before the "
            "transformation, or solve the discretized model with mom.solve."
        )
    return sets[0]


def _line(reader: DaeReader, kind: str, owner: Any, row: SignCondition) -> DaeRow:
    return DaeRow(
        kind, owner, reader.read(row.body, owner, 0), 0.0, 0.0 if row.equality else math.inf
    )


def _read_lines(model: Any, cost: Any, objective: Any, reader: DaeReader) -> list[DaeRow]:
    """Parse the objective, the path and boundary constraints, and the integrands."""
    rules, ends = reader.rules, (reader.rules.time.first(), reader.rules.time.last())
    lines = [DaeRow("objective", objective, reader.read(cost, objective, 0))]
    for constraint in model.component_objects(Constraint, active=True):
        timed, along = rules.place(constraint) is not None, {}
        for rest in rules.rests(constraint) if timed else ():
            along[rest] = rules.rows(constraint, rest)
            lines += [_line(reader, "path", constraint, row) for row in along[rest]]
            members = rules.members(constraint, rest)
            if along[rest] and len(members) > 1 and not any(member.active for member in members):
                raise ModelError(
                    f"{describe(members[0])} is deactivated at single times, which says nothing of "
                    "the other times. Deactivate the whole component, or let its rule skip it."
                )
        for member in constraint.values():
            time, rest = rules.split(constraint, member.index()) if timed else (ends[0], ())
            lower, body, upper = sides_of(member)
            if member.active and time in ends and (lower > -math.inf or upper < math.inf):
                kind = "instance" if along.get(rest) else "boundary"
                lines.append(DaeRow(kind, member, reader.read(body, member, 0), lower, upper))
    for integral, _ in list(reader.integrals.values()):
        lines.append(
            DaeRow("integrand", integral, reader.read(rules.integrand(integral), integral, 0))
        )
    return lines


def _chains(reader: DaeReader, model: Any) -> list[list[int]]:
    """List each state's symbols on the path, at the start and at the end, then its rate's."""
    seen = [quantity for _, quantity in reader.meanings.values() if quantity]
    orders = dict.fromkeys((quantity.of_order(0) for quantity in seen), 0)
    for quantity in orders:
        for base, order in reader.components:
            own = quantity.of_order(order)
            if base == quantity.base and (own in reader.paths or _is_limited(reader, own)):
                orders[quantity] = max(orders[quantity], order)
    for quantity in seen:
        if quantity.order > orders[quantity.of_order(0)]:
            raise ModelError(
                f"{describe(reader.components[quantity.base, quantity.order])} has no equation "
                f"over '{reader.rules.time.name}'. Give it a Constraint with a rule over that set."
            )
    declared = list(dict.fromkeys(base for base, _ in reader.components))

    def position(quantity: Quantity) -> tuple[int, int]:
        rests = reader.rules.rests(reader.components[quantity.base, 0])
        return declared.index(quantity.base), rests.index(quantity.rest)

    chains = []
    for quantity in sorted(orders, key=position):
        for order in range(orders[quantity]):
            variables = [reader.at(quantity.of_order(order), stage) for stage in (PATH, START, END)]
            variables.append(reader.at(quantity.of_order(order + 1), PATH))
            if not variables[0].is_continuous():
                raise ModelError(f"The state '{variables[0].name}' is discrete. Use a real domain.")
            chains.append(list(map(reader.register, variables)))
    if not chains:
        raise ModelError(
            f"Model '{model.name}' has no differential equation. Add a DerivativeVar, and a "
            "Constraint with a rule over the time that gives it."
        )
    for quantity, variable in reader.paths.items():
        _check_members(reader, quantity, variable, quantity.order < orders[quantity.of_order(0)])
    return chains


def _is_limited(reader: DaeReader, quantity: Quantity) -> bool:
    component = reader.components[quantity.base, quantity.order]
    return any(end is not None for end in reader.rules.bounds(component, quantity.rest)[:2])


def _values(variable: Any) -> Any:
    """Return a discrete variable's domain, or None: a continuous domain shows in the bounds."""
    return None if variable.is_continuous() else variable.domain


def _check_members(reader: DaeReader, quantity: Quantity, path: Any, is_state: bool) -> None:
    """Refuse bounds, domains and fixings that were set at single times, since no rule has them."""
    members, moving = reader.members(quantity), [c for c, _ in reader.bound_rows]
    if not members:
        return
    strays = [_values(v) != _values(path) for v in members]
    if all(strays) or any(strays[1:-1]):
        raise ModelError(
            f"Var '{path.name}' has a new domain at single times, which says nothing of the other "
            "times. Declare it with `domain`."
        )
    low, high = (np.array([(v.lb, v.ub) for v in own], float) for own in (members, [path]))
    own, declared = (np.where(np.isnan(a), [-np.inf, np.inf], a) * [-1, 1] for a in (low, high))
    if any(members[0].parent_component() is c for c in moving):
        own = declared
    everywhere = (own > declared) if is_state else (own != declared)
    between = (own != declared)[1:-1].any() or any(v.fixed for v in members[1:-1])
    if everywhere.all(axis=0).any() or between or (not is_state and all(v.fixed for v in members)):
        raise ModelError(
            f"Var '{path.name}' is fixed, or has new bounds, at single times, which says nothing "
            "of the other times. Declare it with `bounds`, or use a Constraint with a rule."
        )
