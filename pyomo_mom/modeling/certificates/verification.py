"""Checking a saved certificate, by itself or against a model."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mom.base import tolerances
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.errors import ModelError, MomError, OptionError
from pyomo_mom.base.memory import free_memory
from pyomo_mom.modeling.sos.forall import foralls_in

if TYPE_CHECKING:
    from pyomo_mom.certificates.verifier.document import Document, Model
    from pyomo_mom.certificates.verifier.limits import Budget
    from pyomo_mom.modeling.reading.exact_reading import ExactReading

DEFAULT_SECONDS = 600.0

RESERVE_BYTES = 1e9
"""A check stops when less than this is free, or less than half of what was free at its start."""


@dataclass(frozen=True)
class Verification:
    """The verdict on a certificate. It is true if the certificate is valid.

    Attributes:
        valid: Whether the file proves its claim, and is about the model if one was given.
        bound: The proved bound, lower when minimizing and upper when maximizing. For a proof of
            infeasibility it is infinite, as a `Result`'s is. None unless the file is valid,
            and for the certificate of a point.
        reason: What was proved, or else what is wrong and where.
        objective: The value of the point that the file proves feasible, if it is about one.
    """

    valid: bool
    bound: Fraction | float | None
    reason: str
    objective: Fraction | None = None

    @property
    def infeasible(self) -> bool:
        """Tell whether the file proves that the model has no feasible point."""
        return isinstance(self.bound, float)

    def __bool__(self) -> bool:
        return self.valid


def verify(
    path: str | os.PathLike[str], model: Any = None, *, time_limit: float = DEFAULT_SECONDS
) -> Verification:
    """Check a certificate rigorously, and with a model that it is about that model.

    Whatever the file holds, the answer is a `Verification`. One that cannot be opened raises
    `OSError`.

    Args:
        path: A file that `Certificate.save` wrote.
        model: The model that the proof must be about. By default, the one that the file states.
        time_limit: Seconds, after which the verdict is "Not checked".

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(-2, 2))
        >>> m.cost = pyo.Objective(expr=m.x**4 - 4 * m.x)
        >>> mom.solve(m).certificate.save("proof.json")
        >>> mom.verify("proof.json", m).valid
        True
    """
    from pyomo_mom.certificates.verifier import limits, parsing, replay, text

    if not isinstance(path, str | os.PathLike):
        raise OptionError(
            f"`path` must name a file, and is a {type(path).__name__}. Write a certificate to one "
            "with its `save`."
        )
    if not isinstance(time_limit, int | float) or not time_limit > 0:
        raise OptionError(f"time_limit={time_limit!r} is no positive number. Give it in seconds.")
    budget = limits.Budget(time_limit, _memory_watch())
    try:
        quantified = bool(foralls_in(model))
        given = None if model is None or quantified else _read(model, time_limit)
        with PauseGC(), budget.enforced():
            if parsing.is_about_a_point(data := text.load(path, budget)):
                from pyomo_mom.modeling.sos.verification import verify_point

                point = parsing.read_point(data, budget)
                return Verification(True, None, *verify_point(point, model, budget, time_limit))
            document = parsing.read(data, budget)
            del data
            if quantified:
                name = foralls_in(model)[0].name
                raise limits.InvalidProof(f"only the model has the ForAll {name!r}")
            try:
                rounded = None if given is None else _rounding(document.model, given.model, budget)
            except limits.InvalidProof:
                if (given := _as_released(model, document, given, time_limit)) is None:
                    raise
                rounded = _rounding(document.model, given.model, budget)
            replay.check(document, budget)
    except MemoryError:
        return Verification(False, None, "Not checked: the memory ran out.")
    except OutOfTime:
        reason = f"Not checked: reading the model takes over {time_limit:g} s; raise `time_limit`."
        return Verification(False, None, reason)
    except limits.InvalidProof as error:
        verdict = "Not checked" if isinstance(error, limits.PastLimit) else "Invalid"
        return Verification(False, None, f"{verdict}: {error}.")
    if rounded:
        reason = (
            f"Invalid: {rounded}, though only by rounding. What the file proves is that "
            f"{_claim(document, 'the rounded model that it states')}. Solve the model again for a "
            "certificate of its exact numbers."
        )
        return Verification(False, None, reason)
    subject, caveat = (
        ("the model in the file", "") if given is None else ("the model", given.caveat)
    )
    reason, bound = f"Valid: {_claim(document, subject)}.{caveat}", document.bound
    if bound is None:
        return Verification(True, -math.inf if document.model.maximize else math.inf, reason)
    return Verification(True, Fraction(int(bound.p), int(bound.q)), reason)


def _read(model: Any, seconds: float, any_function: bool = True) -> "ExactReading":
    from pyomo_mom.modeling.reading.exact_reading import read_exactly
    from pyomo_mom.modeling.reading.reader import read
    from pyomo_mom.modeling.transformation.moment_block import find_moment_block

    if (block := find_moment_block(model)) is not None:
        raise ModelError(
            f"'{block.name}' is a relaxation, and a certificate is about a plain model. "
            "Reverse the transformation first."
        )
    with Clock(seconds).enforced():
        return read_exactly(read(model, any_function=any_function))


def _as_released(
    model: Any, document: "Document", given: "ExactReading | None", seconds: float
) -> "ExactReading | None":
    """Read a model with each power as a root and its rows, as a file without functions has it."""
    if document.model.functions or given is None or not given.model.functions:
        return None
    try:
        return _read(model, seconds, any_function=False)
    except MomError:
        return None


def _rounding(filed: "Model", given: "Model", budget: "Budget") -> str | None:
    """Say where the models differ, if only by rounding. Any other difference raises."""
    from pyomo_mom.certificates.builder.exact import rational
    from pyomo_mom.certificates.verifier.comparison import compare
    from pyomo_mom.certificates.verifier.limits import InvalidProof, PastLimit

    try:
        compare(filed, given, budget)
    except PastLimit:
        raise
    except InvalidProof as error:
        compare(filed, given, budget, rational(tolerances.ROUNDED_FILE))
        return str(error)
    return None


def _claim(document: "Document", subject: str) -> str:
    from pyomo_mom.certificates.verifier.identities import short

    if document.bound is None:
        return f"{subject} has no feasible point"
    side, rounding = ("most", ROUND_CEILING) if document.model.maximize else ("least", ROUND_FLOOR)
    value = short(document.bound, rounding)
    return f"the objective is at {side} {value} at every feasible point of {subject}"


def _memory_watch() -> Callable[[], None]:
    """Make a test that raises `MemoryError` while there is still room. GMP would abort instead."""
    reserve = min(RESERVE_BYTES, free_memory() / 2)

    def watch() -> None:
        if free_memory() < reserve:
            raise MemoryError

    return watch
