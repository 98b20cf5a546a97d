"""Where each measure probably lies, read from the given moments and the supports."""

import numpy as np
from numpy.polynomial import polynomial

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.applications.measures.problem import MomentProblem, UnknownMeasure
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, sums
from pyomo_mom.presolve.scaling import Frame

ROOMY = 12.0
"""A range of more than this many spreads is mostly empty, and is not scaled by."""


def guess_frames(problem: MomentProblem) -> list[Frame]:
    """Choose an affine scaling for each measure. It affects accuracy, and never validity."""
    count = max((int(m.labels.max(initial=-1)) + 1 for m in problem.measures), default=0)
    centre, spread = np.full((2, count), np.nan)
    for measure in problem.measures:
        if (hint := measure.hint) is not None:
            given = np.isfinite(hint.centre)
            centre[measure.labels[given]] = hint.centre[given]
            spread[measure.labels[given]] = hint.radius[given]
    for degree, row, label, powers in _moment_rows(problem, np.zeros(count)):
        if degree == 1 and np.isnan(centre[label]):
            centre[label] = (_side(problem, row) - powers[0]) / powers[1]
    known = np.isfinite(centre)
    for label, marks in enumerate(_landmarks(problem, np.nan_to_num(centre))):
        if not known[label]:
            centre[label] = np.median(marks) if marks else 0.0
    for degree, row, label, powers in _moment_rows(problem, centre):
        if degree > 1 and not spread[label] > 0:
            spread[label] = abs((_side(problem, row, True) - powers[0]) / powers[-1]) ** (
                1 / degree
            )
    for label, marks in enumerate(_landmarks(problem, centre)):
        least = tolerances.SMALLEST_SPREAD * abs(centre[label])
        if not spread[label] > least:
            distances = [d for mark in marks if (d := abs(mark - centre[label])) > least]
            known[label] = False
            spread[label] = np.median(distances) if distances else abs(centre[label]) or 1.0
    return [
        m.frame
        or fitted(m.box or m.support.domains, centre[m.labels], spread[m.labels], known[m.labels])
        for m in problem.measures
    ]


def fitted(box: Domains, centre: Floats, spread: Floats, trusted: Bools) -> Frame:
    """Scale by the box where it is bounded, unless a trusted spread shows it far too wide."""
    with np.errstate(invalid="ignore"):
        middle, half = (box.lower + box.upper) / 2, (box.upper - box.lower) / 2
    boxed = box.bounded & ~box.fixed & ~(trusted & (half > ROOMY * spread))
    return Frame(np.where(boxed, middle, centre), np.where(boxed, half, spread))


def _side(problem: MomentProblem, row: int, largest: bool = False) -> float:
    sides = [s for s in (problem.lower[row], problem.upper[row]) if np.isfinite(s)]
    return float(
        (max(sides) if largest else np.mean(sides)) - problem.linear.constant_terms[row + 1]
    )


def _moment_rows(problem: MomentProblem, centre: Floats) -> list[tuple[int, int, int, Floats]]:
    """List the rows in one variable: degree, row, label, and coefficients about the centre."""
    found: dict[int, list[tuple[int, Floats] | None]] = {}
    for measure in problem.measures:
        rows = measure.integrands.expand(centre[measure.labels])[0].take(slice(1, None))
        for row in rows.lengths.nonzero()[0].tolist():
            variables, entry = rows.supports[row], None
            if len(variables) == 1:
                entry = int(measure.labels[variables[0]]), univariate_coefficients(rows, row)
            found.setdefault(row, []).append(entry)
    listed = []
    for row, (first, *others) in found.items():
        if first and problem.linear.degrees[row + 1] == 0:
            label, powers = first
            if all(o and o[0] == label and np.array_equal(o[1], powers) for o in others):
                listed.append((len(powers) - 1, row, label, powers))
    return sorted(
        listed, key=lambda item: (item[0], problem.lower[item[1]] != problem.upper[item[1]])
    )


def univariate_coefficients(rows: Polynomials, row: int) -> Floats:
    """List the coefficients, by increasing degree, of a row in one variable."""
    terms = slice(*rows.starts[row : row + 2])
    return sums(rows.term_degrees[terms], rows.coefficients[terms], rows.degrees[row] + 1)


def _landmarks(problem: MomentProblem, centre: Floats) -> list[list[float]]:
    """Find where each variable's axis through the centre leaves a support."""
    marks: list[list[float]] = [[] for _ in centre]
    for measure in problem.measures:
        for i, label in enumerate(measure.labels):
            marks[label] += _crossings(measure, centre[measure.labels], i)
    return [sorted(set(own)) for own in marks]


def _crossings(measure: UnknownMeasure, centre: Floats, i: int) -> list[float]:
    support = measure.support
    marks = [support.domains.lower[i], support.domains.upper[i]]
    rows = support.polynomials.expand(centre)[0].take(slice(1, None))
    rows = rows.keep(((rows.monomials == i) | (rows.monomials < 0)).all(axis=1))
    for row in rows.degrees.nonzero()[0].tolist():
        for side in (support.lower[row], support.upper[row]):
            if np.isfinite(side):
                roots = polynomial.polyroots(
                    polynomial.polysub(univariate_coefficients(rows, row), [side])
                )
                marks += list(centre[i] + roots.real)
    return [float(mark) for mark in marks if np.isfinite(mark)]
