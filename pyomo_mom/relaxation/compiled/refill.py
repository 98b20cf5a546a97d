"""The numbers of a compiled relaxation on one box.

This does for a box what `scale`, `tighten_coefficients` and `assemble` do, and charges the same
errors. A variable that is fixed or too thin stays at u = 0, and the rows that hold it are void.
"""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.jit import kernel
from pyomo_mom.relaxation.compiled.formulas import Formulas
from pyomo_mom.relaxation.compiled.template import (
    EQUALITY,
    INEQUALITY,
    OBJECTIVE,
    Entries,
    Rows,
)
from pyomo_mom.sdp.small.packed import Numbers, Shape


@kernel
def scale_rows(
    rows: Rows, parameters: Floats, coefficients: Floats, live: Bools, figures: Floats
) -> bool:
    """Evaluate and normalize the polynomials. Return False if one cannot hold in the box.

    `coefficients` gets 1 and then their terms. `live` marks those that are of use, and then the
    variables that vary. The rows of `figures` get each one's noise, allowed miss and scale.
    """
    n, count = len(rows.continuous), len(rows.kinds)
    for i in range(n):
        radius, reach = parameters[1 + n + i], parameters[1 + 2 * n + i]
        live[count + i] = radius > tolerances.THIN * max(reach, 1.0) * rows.continuous[i]
    coefficients[0], terms = 1.0, coefficients[1:]
    formulas = rows.coefficients
    for p in range(count):
        first, last, kind = rows.starts[p], rows.starts[p + 1], rows.kinds[p]
        magnitude = largest = noise = low = high = 0.0
        for t in range(first, last):
            total = lost = 0.0
            for k in range(formulas.starts[t], formulas.starts[t + 1]):
                value = formulas.weights[k]
                for j in range(formulas.factors.shape[1]):
                    value *= parameters[formulas.factors[k, j]]
                before, total = total, total + value  # Knuth's two-sum keeps what this loses.
                lost += (before - (total - (total - before))) + (value - (total - before))
                magnitude += abs(value)
            total += lost
            for j in range(rows.monomials.shape[1]):
                if rows.monomials[t, j] >= 0 and not live[count + rows.monomials[t, j]]:
                    noise, total = noise + abs(total), 0.0
            terms[t] = total
            if t > first:
                largest = max(largest, abs(total))
                low += min(total, total * rows.least[t])
                high += max(total, total * rows.least[t])
        for k in range(rows.errors.starts[p], rows.errors.starts[p + 1]):
            value = rows.errors.weights[k]
            for j in range(rows.errors.factors.shape[1]):
                value *= parameters[rows.errors.factors[k, j]]
            noise += value
        noise += tolerances.SCALING_NOISE * magnitude

        constant, unit = terms[first] - rows.sides[p], largest if largest > 0 else 1.0
        slack = noise + tolerances.INFEASIBILITY_MARGIN * unit
        usable = math.isfinite(noise + constant)
        if kind != OBJECTIVE and usable:
            missed = constant + high < -slack or (kind == EQUALITY and constant + low > slack)
            if missed and (kind != EQUALITY or largest == 0):
                return False
            if kind == EQUALITY:
                usable = noise < tolerances.USELESS_EQUALITY * largest
            else:
                usable, constant = constant + low < -slack, constant + noise
        live[p], terms[first] = usable, constant
        for t in range(first, last):
            terms[t] = terms[t] / unit if usable else 0.0
        figures[0, p], figures[2, p] = noise / unit, unit
        figures[1, p] = tolerances.FEASIBILITY_MARGIN * min(magnitude, 1.0) / unit

        # If g ≥ 0 can miss by at most D, no two-valued variable needs to add more than D to it.
        if kind == INEQUALITY and usable:
            most = max(tolerances.INFEASIBILITY_MARGIN - (constant + low) / unit, 0.0) / 2
            excess = largest = 0.0
            for t in range(first + 1, last):
                if rows.switches[t] and abs(terms[t]) > most + tolerances.PROPAGATION_GAIN:
                    excess += abs(terms[t]) - most
                    terms[t] = math.copysign(most, terms[t])
                largest = max(largest, abs(terms[t]))
            if excess > 0:
                terms[first] -= excess - tolerances.NEGLIGIBLE
                for t in range(first, last):
                    terms[t] /= largest
    return True


@kernel
def fill_sdp(
    rows: Rows, entries: Entries, shape: Shape, coefficients: Floats, live: Bools, kept: Bools
) -> Numbers:
    """Compute the SDP's numbers. `kept` gets the rows of its blocks that are not void."""
    cost, values = np.zeros(len(entries.lower)), np.zeros(len(shape.entries))
    constant, count, item = np.zeros(shape.starts[-1]), len(rows.kinds), 0
    for t in range(1, rows.starts[1]):
        cost[entries.columns[t]] = coefficients[1 + t]
    for b in range(len(shape.sizes)):
        needed = True
        for k in range(entries.need_starts[b], entries.need_starts[b + 1]):
            needed &= live[entries.needs[k]]
        for _ in range(shape.sizes[b]):
            kept[item] = needed
            for j in range(entries.bases.shape[1]):
                kept[item] &= entries.bases[item, j] < 0 or live[count + entries.bases[item, j]]
            item += 1
        if needed:
            _evaluate(
                entries.values, coefficients, shape.nonzeros[b], shape.nonzeros[b + 1], values
            )
            _evaluate(
                entries.constant, coefficients, shape.starts[b], shape.starts[b + 1], constant
            )
    return Numbers(cost, values, constant, entries.lower)


@kernel
def _evaluate(formulas: Formulas, parameters: Floats, first: int, last: int, out: Floats) -> None:
    for t in range(first, last):
        for k in range(formulas.starts[t], formulas.starts[t + 1]):
            value = formulas.weights[np.uint64(k)]
            for j in range(formulas.factors.shape[1]):
                value *= parameters[formulas.factors[np.uint64(k), j]]
            out[np.uint64(t)] += value
