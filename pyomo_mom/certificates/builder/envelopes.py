"""From the duals of a relaxation's envelopes to facts that the verifier accepts.

An envelope is known by its form: a scalar block that is linear in a function's result, and holds no
other variable than its argument's. Those on one side of one function are added up to one fact.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
from flint import fmpq

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.certificates.builder.exact import nearest, rational
from pyomo_mom.certificates.verifier.document import Envelope, Monomial, Square
from pyomo_mom.certificates.verifier.envelopes import check_envelope
from pyomo_mom.certificates.verifier.functions import STEPS, is_in_force
from pyomo_mom.certificates.verifier.intervals import Enclosure
from pyomo_mom.certificates.verifier.limits import MOST_ENVELOPE_DEGREE, Budget, InvalidProof
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO
from pyomo_mom.certificates.verifier.regions import Region

Cut = dict[Monomial, float]
Axes = dict[int, tuple[fmpq, fmpq]]

RETREATS = (1.0, 1000.0)
"""How far an envelope is moved off its function until it is accepted, in units of its room."""


def envelope_squares(
    region: Region, cuts: Iterable[Cut], axes: Axes, allowance: float, budget: Budget
) -> Iterator[Square]:
    """Turn weighted cuts, in the variables of the frame `axes`, into multiples of envelopes.

    The verifier needs room between an envelope and its function. That may cost `allowance` in all.
    """
    sums = _sums(region, cuts)
    for k, slope, polynomial in sums:
        application = region.model.functions[k]
        origin, unit = axes.get(application.result, (ZERO, ONE))
        centre, radius = application.argument.get((), ZERO), ZERO
        for i in {i for monomial in application.argument for i in monomial}:
            middle, half = axes.get(i, (ZERO, ONE))
            centre += application.argument[i,] * middle
            radius += application.argument[i,] * half
        sign, weight = (1 if slope > 0 else -1), abs(slope) / nearest(unit)
        scaled = -np.trim_zeros(polynomial, "b") * nearest(unit) / slope
        size = np.abs(scaled).sum() + abs(nearest(origin))
        room = np.clip(
            allowance / len(sums) / weight,
            tolerances.LEAST_ENVELOPE_ROOM * size + tolerances.UNDERFLOW,
            tolerances.MOST_ENVELOPE_ROOM * max(size, nearest(unit)),
        )
        numbers = scaled / nearest(radius) ** np.arange(len(scaled))
        if not np.isfinite([weight, room, *numbers]).all():
            continue
        constant, *others = list(map(rational, numbers)) or [ZERO]
        ends = Enclosure(application.argument, region.ranges.__getitem__).whole
        for retreat in RETREATS:
            moved = origin + constant - rational(sign * retreat * room)
            envelope = Envelope(sign, k, *ends, centre, (rational(nearest(moved)), *others))
            with suppress(InvalidProof):
                check_envelope(application, envelope, budget)
                yield Square.of(envelope.fact, rational(weight))
                break
        budget.spend()


def _sums(region: Region, cuts: Iterable[Cut]) -> list[tuple[int, float, Floats]]:
    """List each sum's function, the coefficient of its result, and those of its argument's powers.

    Where the argument has no bounds the cuts stay apart, so that their terms can be made to cancel.
    """
    box, owners = region.ranges.__getitem__, dict[int, tuple[int, set[int]]]()
    for k, f in enumerate(region.model.functions):
        own = {i for monomial in f.argument for i in monomial}
        affine = len(own) <= 1 and all(len(monomial) <= 1 for monomial in f.argument)
        if affine and f.function not in STEPS and is_in_force(f, box):
            owners[f.result] = k, own
    sums: dict[tuple[int, bool, int], Floats] = {}
    for number, cut in enumerate(cuts):
        variables = {i for monomial in cut for i in monomial}
        for w in variables & owners.keys():
            k, own = owners[w]
            rest = {m: c for m, c in cut.items() if m != (w,)}
            if all(own.issuperset(m) and len(m) <= MOST_ENVELOPE_DEGREE for m in rest):
                apart = any(end is None for i in own for end in box(i))
                key = k, cut[w,] > 0, number if apart else -1
                total = sums.setdefault(key, np.zeros(MOST_ENVELOPE_DEGREE + 2))
                total[[len(m) for m in rest] + [-1]] += [*rest.values(), cut[w,]]
    return [(k, total[-1], total[:-1]) for (k, _, _), total in sums.items() if total[-1]]
