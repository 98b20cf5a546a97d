"""Monomials as the rows of an integer matrix.

A row lists its variables in increasing order, each as often as its exponent, after as many `PAD`s
as fill the width: x₀²x₃ is [-1, 0, 0, 3]. Sorting the rows then sorts by degree first.
"""

import numpy as np

from pyomo_mom.base.arrays import (
    SECONDS_PER_COPIED,
    SECONDS_PER_SORTED,
    Bools,
    Floats,
    Ints,
    Ragged,
    locate,
    run_starts,
    spans,
)
from pyomo_mom.base.clock import checkpoint

PAD = -1
Monomials = Ints


def ones(count: int) -> Monomials:
    """Return the constant monomial, `count` times."""
    return np.full((count, 1), PAD, np.int32)


def of_variables(variables: Ints) -> Monomials:
    return variables.astype(np.int32).reshape(-1, 1)


def degrees(monomials: Monomials) -> Ints:
    return (monomials >= 0).sum(axis=1)


def widened(monomials: Monomials, width: int) -> Monomials:
    if monomials.shape[1] == width:
        return monomials
    wide = np.full((len(monomials), width), PAD, np.int32)
    wide[:, width - monomials.shape[1] :] = monomials
    return wide


def stack(*parts: Monomials) -> Monomials:
    width = max(part.shape[1] for part in parts)
    return np.concatenate([widened(part, width) for part in parts])


def trimmed(monomials: Monomials) -> Monomials:
    """Drop the columns that hold only padding."""
    first = 0
    while first < monomials.shape[1] - 1 and monomials[:, first].max(initial=PAD) == PAD:
        first += 1
    return monomials[:, first:]


def multiply(*factors: Monomials) -> Monomials:
    """Multiply monomials row by row. A single factor is only sorted."""
    checkpoint(SECONDS_PER_SORTED * len(factors[0]))
    product = np.concatenate(factors, axis=1)
    product.sort(axis=1)
    return trimmed(product)


def keys(monomials: Monomials, groups: Ints | None = None) -> Ints:
    """Make integers that sort as (group, monomial) does. They compare only within one call."""
    checkpoint(SECONDS_PER_COPIED / 2 * monomials.size)
    base = int(monomials.max(initial=0)) + 2
    key = np.zeros(len(monomials), np.int64) if groups is None else groups.astype(np.int64)
    span = int(key.max(initial=0)) + 1
    for column in monomials.T:
        if span * base >= 1 << 62:
            checkpoint(SECONDS_PER_SORTED * len(key))
            labels, key = np.unique(key, return_inverse=True)
            span = len(labels)
        key *= base
        key += column
        key += 1
        span *= base
    return key


def classes(monomials: Monomials, groups: Ints | None = None) -> tuple[Ints, Ints]:
    """Pick one row of each distinct (group, monomial), sorted, and give each row's class."""
    key = keys(monomials, groups)
    checkpoint(SECONDS_PER_SORTED * len(key))
    order = key.argsort()
    fresh = run_starts(key[order])
    inverse = np.empty(len(key), np.int64)
    inverse[order] = fresh.cumsum() - 1
    return order[fresh], inverse


def find(table: Monomials, wanted: Monomials) -> Ints:
    """Return the row of a sorted table that holds each wanted monomial, or -1."""
    key = keys(stack(table, wanted))
    return locate(key[: len(table)], key[len(table) :])


def evaluate(monomials: Monomials, point: Floats, coefficients: Floats | None = None) -> Floats:
    padded = np.append(point, 1.0)
    values = np.ones(len(monomials)) if coefficients is None else coefficients
    for column in monomials.T:
        values = values * padded.take(column)
    return values


def tabulate(monomials: Monomials, points: Floats) -> Floats:
    """Evaluate monomials at points that are given as rows. The result is (points, monomials)."""
    values: Floats = np.column_stack([points, np.ones(len(points))])[:, monomials].prod(axis=2)
    return values


def powers(monomials: Monomials) -> tuple[Ints, Bools]:
    """Count each place's variable up to that place, and mark its last occurrence."""
    counts = np.ones(monomials.shape, np.int64)
    last = monomials >= 0
    for k in range(1, monomials.shape[1]):
        same = monomials[:, k] == monomials[:, k - 1]
        counts[:, k] += same * counts[:, k - 1]
        last[:, k - 1] &= ~same
    return counts, last


def supports(monomials: Monomials) -> Ragged:
    """Return the variables of each monomial."""
    _, last = powers(monomials)
    return Ragged(np.append(0, last.sum(axis=1).cumsum()), monomials[last].astype(np.int64))


def distinct_supports(monomials: Monomials) -> Ragged:
    """Return the sets of variables that the monomials have, each once."""
    flat = multiply(np.where(powers(monomials)[1], monomials, PAD))
    return supports(flat[classes(flat)[0]])


def bases(cliques: Ragged, degree: Ints, caps: Ints | None = None) -> Ragged:
    """List each sorted clique's monomials up to its degree, in sorted order.

    With `caps`, the exponent of variable i stays below `caps[i]`.
    """
    owners = np.flatnonzero(degree >= 0)
    layer, at = ones(len(owners)), cliques.starts[owners]
    power = np.zeros(len(owners), np.int64)
    all_owners, layers = [owners], [layer]
    for d in range(int(degree.max(initial=0))):
        more = np.where(degree[owners] > d, cliques.starts[owners + 1] - at, 0)
        parents, place = spans(at, more)
        power = np.where(place == at[parents], power[parents], 0) + 1
        if caps is not None:
            allowed = power < caps[cliques.items[place]]
            parents, place, power = parents[allowed], place[allowed], power[allowed]
        last = of_variables(cliques.items[place])
        layer = np.concatenate([layer[parents], last], axis=1) if d else last
        owners, at = owners[parents], place
        all_owners.append(owners)
        layers.append(layer)
    return Ragged.grouped(np.concatenate(all_owners), stack(*layers), len(cliques))
