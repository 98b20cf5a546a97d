"""The atoms of each clique's measure, from its moments.

This is the method of Henrion and Lasserre, "Detecting global optimality and extracting solutions
in GloptiPoly", in an orthonormal basis of the moment matrix's range. There the matrices of
multiplication by the variables are symmetric, and their joint eigenvalues are the atoms. Where the
ranks are not flat they do not commute, and the same steps give a quadrature rule instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged
from pyomo_mom.sparsity.cliques import Cliques

Moments = Callable[[mono.Monomials], Floats]

MOST_LOOKUPS = 4_000_000
"""Cliques are taken in batches whose matrices have about this many entries."""


@dataclass(frozen=True, eq=False)
class Atoms:
    """A clique that is not in `several` has one atom, at the `mean`.

    `several[k]` holds the atoms of clique k as rows, heaviest first. A clique is `flat` if the
    ranks show that it has no others. `blur` is the spread that those ranks ignore.
    """

    mean: Floats
    several: dict[int, Floats]
    flat: Bools
    blur: Floats


def alike(cliques: Cliques, kinds: Ints, among: Bools) -> list[tuple[Ints, Ints]]:
    """Group the cliques of one size and one kind, and give each group's members as a matrix."""
    key = np.where(among, kinds * (cliques.n + 1) + cliques.members.lengths, -1)
    groups = [(key == value).nonzero()[0] for value in np.unique(key[among])]
    return [(group, cliques.members.table(group)) for group in groups]


def moment_matrices(moments: Moments, members: Ints, degree: int) -> tuple[Floats, mono.Monomials]:
    """Return the moment matrices, (cliques, s, s), and their basis in the places of the members."""
    basis = mono.bases(Ragged.of([np.arange(members.shape[1])]), np.array([degree])).items
    s = len(basis)
    products = mono.multiply(basis.repeat(s, axis=0), np.tile(basis, (s, 1)))
    firsts, entries = mono.classes(products)
    padded = np.column_stack([members, np.full(len(members), mono.PAD)]).astype(np.int32)
    wanted = padded[:, products[firsts]].reshape(-1, products.shape[1])
    return moments(wanted).reshape(len(members), -1)[:, entries.reshape(s, s)], basis


def find_atoms(moments: Moments, cliques: Cliques, orders: Ints, rng: np.random.Generator) -> Atoms:
    variables = mono.of_variables(np.arange(cliques.n))
    mean = moments(variables)
    variance = np.abs(moments(mono.multiply(variables, variables)) - mean**2)
    members = cliques.members
    spread = np.bincount(members.owners, variance[members.items], len(cliques))
    flat = spread <= tolerances.RANK
    several: dict[int, Floats] = {}
    blur = np.sqrt(spread / members.lengths)
    for group, table in alike(cliques, orders, ~flat):
        order = int(orders[group[0]])
        while order > 1 and (table.shape[1] + 1) ** order > 400 * _factorial(order):
            order -= 1
        size = max(1, MOST_LOOKUPS // ((table.shape[1] + 1) ** (2 * min(order, 2))))
        for at in range(0, len(group), size):
            batch = group[at : at + size]
            matrices, basis = moment_matrices(moments, table[at : at + size], order)
            flat[batch], blur[batch], found = _extract(matrices, basis, table.shape[1], rng)
            several.update((k, atoms) for k, atoms in zip(batch.tolist(), found, strict=True))
    return Atoms(mean, several, flat, blur)


def _factorial(k: int) -> float:
    return float(np.prod(np.arange(1.0, k + 1)))


def _extract(
    matrices: Floats, basis: mono.Monomials, width: int, rng: np.random.Generator
) -> tuple[Bools, Floats, list[Floats]]:
    """Extract at the first degree t where rank Mₜ = rank Mₜ₋₁, or else at the last."""
    count, degrees = len(matrices), mono.degrees(basis)
    each = np.arange(count)
    flat, blur = np.zeros(count, bool), np.zeros(count)
    found: list[Floats] = [np.zeros(0)] * count
    before = np.ones(count, np.int64)
    for t in range(1, degrees[-1] + 1):
        s = int((degrees <= t).sum())
        values = np.abs(np.linalg.eigvalsh(matrices[:, :s, :s])[:, ::-1])
        rank = (values > tolerances.RANK * values[:, :1]).sum(axis=1)
        values = np.column_stack([values, np.zeros(count)])
        clear = values[each, rank - 1] > tolerances.RANK_GAP * values[each, rank]
        now = ~flat & clear & (rank == before)
        due = (~flat if t == degrees[-1] else now).nonzero()[0]
        if len(due):
            atoms = _joint_eigenvalues(matrices[due], basis, t - 1, width, rng)
            for k, own in zip(due, atoms, strict=True):
                found[k] = own
        blur[due] = np.sqrt(values[due, rank[due]])
        flat, before = flat | now, rank
    return flat, blur, found


def _joint_eigenvalues(
    matrices: Floats, basis: mono.Monomials, degree: int, width: int, rng: np.random.Generator
) -> list[Floats]:
    low = basis[mono.degrees(basis) <= degree]
    s = len(low)
    variables = mono.of_variables(np.arange(width).repeat(s))
    shifted = mono.find(basis, mono.multiply(np.tile(low, (width, 1)), variables)).reshape(width, s)
    values, vectors = np.linalg.eigh(matrices[:, :s, :s])
    real = values > tolerances.RANK * values[:, -1:]
    whiten = vectors * np.where(real, 1 / np.sqrt(np.where(real, values, 1.0)), 0.0)[:, None, :]
    # (cliques, width, s, s): multiplication by each variable.
    times = whiten.swapaxes(1, 2)[:, None] @ matrices[:, shifted, :s] @ whiten[:, None]
    mixed = np.einsum("cvij,v->cij", times, rng.normal(size=width))
    mixed[:, np.arange(s), np.arange(s)] += 1e6 * ~real  # Keeps the null space apart.
    joint = np.linalg.eigh(mixed)[1]
    atoms = (joint[:, None] * (times @ joint[:, None])).sum(axis=2).swapaxes(1, 2)
    weights = (matrices[:, :1, :s] @ whiten @ joint)[:, 0] ** 2
    order = np.argsort(-weights, axis=1)
    atoms = np.take_along_axis(atoms, order[:, :, None], axis=1)
    return [own[: max(rank, 1)] for own, rank in zip(atoms, real.sum(axis=1), strict=True)]
