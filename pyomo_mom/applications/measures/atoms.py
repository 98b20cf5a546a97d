"""From moments to measures with finitely many atoms, which are checked on the problem as written.

Flat ranks give the atoms directly. Elsewhere the same steps give a quadrature rule, and a local
solve over the weights and the points makes that meet the rows.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import nnls

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import monomials_up_to
from pyomo_mom.applications.measures.fitting import CheckedAtoms, Fitter, Table, Trial
from pyomo_mom.applications.measures.relaxation import MeasureRelaxation
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ragged
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.recovery.atoms import find_atoms
from pyomo_mom.recovery.gluing import glue
from pyomo_mom.sparsity.cliques import Cliques

REACHES = (1.0, 3.0, 30.0, 1000.0)
"""How far out the random atoms of each attempt lie. An optimum may need a light one far away."""

POOL, MOST_ENTRIES, MOST_RANDOM = 300, 100_000, 12
"""Random points per measure: for a linear program of limited size, and for a local solve."""


def candidates(
    relaxed: MeasureRelaxation, y: Floats, settings: Settings, clock: Clock
) -> Iterator[CheckedAtoms]:
    """Yield checked atomic solutions, by local solves from ever more random starts."""
    fitter = Fitter(relaxed.scaled, settings, clock)
    for start, near in _starts(relaxed, y, fitter, np.random.default_rng(settings.seed)):
        if clock.remaining <= 0:
            return
        best = fitter.fit(start, near)
        tidy = [_tidied(table, 2 * relaxed.symbols.order) for table in best.tables]
        if sum(map(len, tidy)) < sum(map(len, best.tables)):
            fewer = fitter.fit(Trial(best.values, tidy), True)
            limit = best.found.objective + settings.abs_gap / 10 if best.found else np.inf
            best = fewer if fewer.found and fewer.found.objective <= limit else best
        if found := fitter.accepted(best):
            yield found


def _starts(
    relaxed: MeasureRelaxation, y: Floats, fitter: Fitter, rng: np.random.Generator
) -> Iterator[tuple[Trial, bool]]:
    """Yield starts for the local solve, each with whether it should be near a solution."""
    each, values = range(len(relaxed.scaled.parts)), relaxed.ordinary(y)
    read = [_read(relaxed, k, y, rng) for k in each]
    yield Trial(values, read), True

    def more(tables: list[Table], count: int, reach: float) -> list[Table]:
        return [np.vstack([tables[k], _random(relaxed, k, count, reach, rng)]) for k in each]

    pool, count = read, min(POOL, MOST_ENTRIES // (len(each) * (relaxed.n_equations + 1)) + 1)
    for reach in REACHES:
        pool = more(pool, count, reach)
        if fitter.clock.remaining > 0 and (start := fitter.choose_by_lp(Trial(values, pool))):
            yield start, True
    for reach in REACHES[::2] if fitter.solver else ():
        yield Trial(values, more(read, min(relaxed.n_equations + 1, MOST_RANDOM), reach)), False


def _read(relaxed: MeasureRelaxation, k: int, y: Floats, rng: np.random.Generator) -> Table:
    """Extract the atoms of one measure, or else a quadrature rule with its mean and covariance."""
    part = relaxed.scaled.parts[k]
    n, free = part.scaled.n, part.free

    def integrals(monomials: mono.Monomials) -> Floats:
        return relaxed.integrate(k, Polynomials.of_monomials(monomials), y) / part.weight

    mass = float(integrals(mono.ones(1))[0])
    if not mass > tolerances.LIGHTEST_ATOM:
        return np.zeros((0, 1 + n))
    if len(part.free_cliques) > 1:
        return _glued(relaxed, k, integrals, rng)
    monomials = monomials_up_to(2 * relaxed.symbols.order, free)
    moments, degrees = integrals(monomials) / mass, mono.degrees(monomials)
    order = (int(degrees[np.isnan(moments)].min(initial=degrees[-1] + 1)) - 1) // 2
    mean = np.zeros(n)
    mean[free] = np.nan_to_num(moments[degrees == 1])
    if order < 1:
        return np.append(mass, mean)[None]

    def normalized(wanted: mono.Monomials) -> Floats:
        return np.nan_to_num(integrals(wanted) / mass)

    atoms = find_atoms(normalized, Cliques(Ragged.of([free]), n), np.array([order]), rng)
    points = atoms.several.get(0, mean[None, free])
    if not atoms.flat[0] and order == 1:
        pairs = np.stack(np.meshgrid(free, free), axis=-1).reshape(-1, 2)
        second = normalized(mono.multiply(pairs)).reshape(len(free), -1)
        variances, axes = np.linalg.eigh(second - np.outer(mean[free], mean[free]))
        real = variances > tolerances.RANK
        steps = (axes[:, real] * np.sqrt(variances[real] * real.sum())).T
        points = mean[free] + np.vstack([steps, -steps]) if real.any() else points
    table = np.zeros((len(points), 1 + n))
    table[:, 1 + free] = points
    low = degrees < max(2 * order, 2)
    values = mono.tabulate(monomials[low], table[:, 1:])
    table[:, 0] = mass * nnls(values.T, moments[low], maxiter=100 * len(points))[0]
    return table


def _glued(
    relaxed: MeasureRelaxation,
    k: int,
    integrals: Callable[[mono.Monomials], Floats],
    rng: np.random.Generator,
) -> Table:
    """Glue the atoms of a measure's cliques, and weigh them to match the moments of low degree."""
    cliques, mass = relaxed.scaled.parts[k].free_cliques, integrals(mono.ones(1))[0]
    orders = np.full(len(cliques), relaxed.symbols.order)
    atoms = find_atoms(lambda wanted: np.nan_to_num(integrals(wanted) / mass), cliques, orders, rng)
    points = glue(atoms, cliques, POOL)[0]
    low = mono.bases(cliques.members, np.full(len(cliques), 2)).items
    low = low[np.isfinite(integrals(low))]
    weights = nnls(mono.tabulate(low, points).T, integrals(low), maxiter=100 * len(points))[0]
    return np.column_stack([weights, points])[weights > 0]


def _random(
    relaxed: MeasureRelaxation, k: int, count: int, reach: float, rng: np.random.Generator
) -> Table:
    part = relaxed.scaled.parts[k]
    lower, upper = part.scaled.lower, part.scaled.upper
    shape = count * (not part.empty), part.scaled.n
    points = reach * rng.normal(size=shape)
    with np.errstate(invalid="ignore"):
        inside = lower + (upper - lower) * rng.uniform(size=shape)
    points = np.where(part.boxed, inside, np.clip(points, lower, upper))
    return np.column_stack([np.full(len(points), 0.1 / count / reach**2), points])


def _tidied(table: Table, degree: int) -> Table:
    """Drop the atoms of negligible weight, and merge those that coincide."""
    sizes = np.abs(table[:, 1:]).max(axis=1, initial=1.0)
    merged: list[Floats] = []
    for atom in table[table[:, 0] * sizes ** min(degree, 2) > tolerances.LIGHTEST_ATOM]:
        for other in merged:
            if np.abs(other[1:] - atom[1:]).max(initial=0.0) <= tolerances.DISTINCT_POINTS:
                other[0] += atom[0]
                break
        else:
            merged.append(atom.copy())
    return np.array(merged).reshape(-1, table.shape[1])
