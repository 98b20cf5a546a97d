"""The arguments of a parametric study, checked."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Param

from pyomo_mom.applications.distributions.base import Distribution, Independent
from pyomo_mom.applications.distributions.stats import as_distribution
from pyomo_mom.applications.parametric.cells import Cell
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.errors import ModelError, NonPolynomialError, OptionError
from pyomo_mom.modeling.options import MomConfig, configure
from pyomo_mom.modeling.reading.expressions import describe
from pyomo_mom.modeling.reading.lifts import bound_lifts
from pyomo_mom.modeling.reading.parsed import ParsedModel
from pyomo_mom.modeling.reading.reader import read

MOST_PIECES, MOST_ORDER = 10_000, 100
PAIRS = "Give pairs of mutable Params and distributions, such as [(m.p, mom.Uniform(0, 1))]."


def read_parameters(pairs: Any) -> tuple[list[Any], Distribution]:
    """Validate the pairs, and return the single Params and their joint distribution.

    A distribution of one dimension holds for each of its Params independently.
    """
    pairs = list(pairs.items()) if isinstance(pairs, Mapping) else pairs
    if not (_is_list(pairs) and len(pairs) and all(_is_list(p) and len(p) == 2 for p in pairs)):
        raise ModelError(f"The parameters are no list of pairs. {PAIRS}")
    parameters: dict[int, Any] = {}
    factors: list[Distribution] = []
    for given, law in pairs:
        own = [p for item in (given if _is_list(given) else [given]) for p in _members(item)]
        distribution = as_distribution(law)
        if not own or distribution.dimension not in (1, len(own)):
            raise ModelError(
                f"The distribution of {', '.join(map(describe, own[:5])) or 'no Param'} has "
                f"{distribution.dimension} dimensions. Give it one for each Param, or just one."
            )
        for parameter in own:
            if id(parameter) in parameters:
                raise ModelError(
                    f"{describe(parameter)} is listed twice. Give it one distribution."
                )
            parameters[id(parameter)] = parameter
        factors += [distribution] * (len(own) // distribution.dimension)
    return list(parameters.values()), Independent(factors)


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple)


def _members(item: Any) -> list[Any]:
    if isinstance(item, numbers.Number):
        raise ModelError(
            f"{item!r} is a number, as is any member of a Param that is not mutable. Declare the "
            "Param with mutable=True."
        )
    if getattr(item, "ctype", None) is not Param:
        name = describe(item) if hasattr(item, "ctype") else f"A {type(item).__name__}"
        raise ModelError(f"{name} is no Param. {PAIRS}")
    if not item.parent_component().mutable:
        raise ModelError(
            f"{describe(item)} is not mutable, so the model holds only its value. Declare it with "
            "mutable=True."
        )
    if not item.parent_component().is_constructed():
        raise ModelError(f"{describe(item)} is abstract. Use that of create_instance().")
    return list(item.values()) if item.is_indexed() else [item]


def read_jointly(model: Any, parameters: list[Any], whole: Cell, clock: Clock) -> ParsedModel:
    """Parse the model with the Params as its first variables, which range over the whole set."""
    try:  # Rows define a root exactly, so that the hierarchy converges. Envelopes do not.
        reading = read(model, parameters)
    except NonPolynomialError:
        reading = read(model, parameters, any_function=True)
    factored = reading.statement.polynomials
    used = np.isin(np.arange(len(parameters)), factored.outer.monomials)
    used |= np.isin(np.arange(len(parameters)), factored.brackets.monomials)
    for k in (~used).nonzero()[0]:
        raise ModelError(
            f"The model does not use {describe(parameters[k])} in its active objective, rows or "
            "bounds. Leave it out, or write the Param itself there in place of its value."
        )
    statement = whole.supporting(reading.statement)
    rows = reading.rows + [parameters[0]] * (len(statement.lower) - len(reading.rows))
    with (reading := replace(reading, statement=statement, rows=rows)).naming():
        return bound_lifts(reading, clock)


def read_options(options: Mapping[str, Any], base: MomConfig | None = None) -> MomConfig:
    config = configure(options, base)
    if not isinstance(config.polish, bool | str):
        raise OptionError(
            "A parametric study cannot use a Pyomo solver in `polish`. Use True, False, 'ipopt' "
            "or 'scipy'."
        )
    return config


def read_orders(order: Any, config: MomConfig) -> tuple[int, ...]:
    """Validate `order`, and return the orders to solve. An empty tuple leaves the choice open."""
    order = config.order if order is None else order
    if order is None:
        return ()
    listed = list(order) if isinstance(order, list | tuple | range | np.ndarray) else [order]
    if not listed or any(own is None for own in listed):
        raise OptionError(f"order={order!r} is not valid. Use a number, or a list of numbers.")
    orders = sorted({configure({"order": own}).order for own in listed})
    if orders[-1] > MOST_ORDER:
        raise OptionError(f"order={orders[-1]} is past any use. Use a lower one, with `pieces`.")
    return tuple(orders)


def read_cells(pieces: Any, parameters: Sequence[Any], whole: Cell) -> list[Cell]:
    """Validate `pieces`, and cut the parameter set into those cells."""
    if pieces is None:
        return [whole]
    k = len(parameters)
    each = pieces.tolist() if isinstance(pieces, np.ndarray) else pieces
    if not _is_list(each):
        each = [each] * k
    elif k == 1 and not any(isinstance(own, list | tuple | np.ndarray) for own in each):
        each = [each]
    if len(each) != k:
        raise OptionError(
            f"`pieces` has {len(each)} entries for {k} Params. Give each Param a number of parts, "
            "or a list of the values at which to cut."
        )
    cuts = [_cuts(*given) for given in zip(each, parameters, whole.lower, whole.upper, strict=True)]
    if math.prod(own if isinstance(own, int) else len(own) + 1 for own in cuts) > MOST_PIECES:
        raise OptionError(
            f"`pieces` asks for over {MOST_PIECES:,} cells. Cut fewer Params, or less."
        )
    return [Cell(*cell) for cell in whole.distribution.split(cuts)]


def _cuts(given: Any, parameter: Any, lower: float, upper: float) -> int | Floats:
    if isinstance(given, numbers.Integral) and not isinstance(given, bool) and int(given) > 0:
        return int(given)
    listed = isinstance(given, list | tuple | np.ndarray)
    if not (
        listed and all(isinstance(x, numbers.Real) and lower <= float(x) <= upper for x in given)
    ):
        raise OptionError(
            f"`pieces` cannot cut {describe(parameter)} by {given!r}. Use a whole number of parts, "
            f"or a list of values from {lower:g} to {upper:g}."
        )
    return np.array(given, float) if len(given) else 1


def read_points(values: Sequence[Any], parameters: Sequence[Any]) -> tuple[Floats, tuple[int, ...]]:
    """Stack Param values into a (points, parameters) array, and return the answer's shape too.

    They come as one array for each Param, or as one array that lists the Params on its last axis.
    """
    k = len(parameters)
    try:
        arrays = [np.asarray(value, float) for value in values]
        if len(arrays) == 1 < k:
            arrays = list(np.moveaxis(arrays[0], -1, 0))
        table = np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.shape[-1] != k or np.isnan(table).any():
        names = ", ".join(parameter.name for parameter in parameters[:5]) + ", …" * (k > 5)
        raise OptionError(
            f"These are no values of {names}. Give a number for each Param, or arrays of one shape."
        )
    return table.reshape(-1, k), table.shape[:-1]
