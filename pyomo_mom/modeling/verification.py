"""Checking a saved certificate, by itself or against a model."""

import math
import os
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mom.base.errors import ModelError, OptionError

DEFAULT_SECONDS = 600.0


@dataclass(frozen=True)
class Verification:
    """The verdict on a certificate. It is true if the certificate is valid.

    Attributes:
        valid: Whether the file proves its claim, and is about the model if one was given.
        bound: The proved bound, lower when minimizing and upper when maximizing. For a proof of
            infeasibility it is infinite, as a `Result`'s is. None unless the file is valid.
        reason: What was proved, or else what is wrong and where.
    """

    valid: bool
    bound: Fraction | float | None
    reason: str

    @property
    def infeasible(self) -> bool:
        """Whether the file proves that the model has no feasible point."""
        return isinstance(self.bound, float)

    def __bool__(self) -> bool:
        return self.valid


def verify(
    path: str | os.PathLike[str], model: Any = None, *, time_limit: float = DEFAULT_SECONDS
) -> Verification:
    """Check a certificate in exact arithmetic, and with a model that it is about that model.

    Whatever the file holds, the answer is a `Verification`. One that cannot be opened raises
    `OSError`.
    """
    from pyomo_mom.certificates.checking import comparison, limits, reading, replay, text
    from pyomo_mom.certificates.checking.identities import short

    if not isinstance(path, str | os.PathLike):
        raise OptionError(
            f"`path` must name a file, and is a {type(path).__name__}. Write a certificate to one "
            "with its `save`."
        )
    if not isinstance(time_limit, int | float) or not time_limit > 0:
        raise OptionError(f"time_limit={time_limit!r} is no positive number. Give it in seconds.")
    given = None
    if model is not None:
        from pyomo_mom.modeling.certificate import named_model
        from pyomo_mom.modeling.moment_block import find_moment_block
        from pyomo_mom.modeling.reader import read

        if (block := find_moment_block(model)) is not None:
            raise ModelError(
                f"'{block.name}' is a relaxation, and a certificate is about a plain model. "
                "Reverse the transformation first."
            )
        given = named_model(read(model))
    budget = limits.Budget(time_limit)
    try:
        with PauseGC():
            document = reading.read(text.load(path), budget)
            if given is not None:
                comparison.compare(document.model, given, budget)
            replay.check(document, budget)
    except MemoryError:
        return Verification(False, None, "Not checked: the memory ran out.")
    except limits.InvalidProof as error:
        verdict = "Not checked" if isinstance(error, limits.PastLimit) else "Invalid"
        return Verification(False, None, f"{verdict}: {error}.")
    bound, maximize = document.bound, document.model.maximize
    subject = "the model in the file" if model is None else "the model"
    if bound is None:
        reason = f"Valid: {subject} has no feasible point."
        return Verification(True, -math.inf if maximize else math.inf, reason)
    side, rounding = ("most", ROUND_CEILING) if maximize else ("least", ROUND_FLOOR)
    reason = (
        f"Valid: the objective is at {side} {short(bound, rounding)} at every feasible point of "
        f"{subject}."
    )
    return Verification(True, Fraction(int(bound.p), int(bound.q)), reason)
