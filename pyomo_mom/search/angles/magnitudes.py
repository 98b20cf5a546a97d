"""Polar coordinates: a variable V that multiplies an angle's sine and cosine everywhere."""

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Ints


def find_magnitudes(
    terms: mono.Monomials, angle_of: Ints, allowed: Bools, confined: Bools, signed: Bools
) -> Ints:
    """Match angles with distinct `allowed` variables. An angle that gets none has `mono.PAD`.

    `angle_of` maps each sine and cosine to its angle, and any other variable to `mono.PAD`. In each
    term, a magnitude's exponent is at least the degree in its angle's sine and cosine. An angle
    that is `confined` to arcs gets no `signed` magnitude, which would turn those by π.
    """
    from scipy.sparse.csgraph import maximum_bipartite_matching

    n, turning = len(angle_of), mono.multiply(np.append(angle_of, mono.PAD)[terms])
    needed, needs = mono.powers(turning)
    present, has = mono.powers(terms)
    has &= np.append(allowed, False)[terms]
    enough = needs[:, :, None] & has[:, None] & (present[:, None] >= needed[:, :, None])
    term, left, right = enough.nonzero()
    # The rarer variables come first: at the end of a line, either bus's voltage would fit.
    uses = np.bincount(terms[has & (turning[:, -1:] != mono.PAD)], minlength=n)
    order = uses.argsort(kind="stable")
    pairs = turning[term, left], order.argsort()[terms[term, right]]
    counts = sparse.csr_array((np.ones(len(term)), pairs), (n, n)).tocoo()
    always = counts.data == np.bincount(turning[needs], minlength=n)[counts.row]
    always &= ~(confined[counts.row] & signed[order[counts.col]])
    ends = counts.row[always].astype(np.int32), counts.col[always].astype(np.int32)
    graph = sparse.csr_array((np.ones(always.sum()), ends), (n, n))
    return np.append(order, mono.PAD)[maximum_bipartite_matching(graph, perm_type="column")]


def absorbed(polynomials: Polynomials, magnitude_of: Ints) -> Polynomials:
    """Divide each term, and each error's, by the magnitude of each of its sines and cosines."""
    terms = polynomials.monomials.copy()
    for magnitudes in np.append(magnitude_of, mono.PAD)[polynomials.monomials].T:
        due = (magnitudes != mono.PAD).nonzero()[0]
        terms[due, (terms[due] == magnitudes[due, None]).argmax(axis=1)] = mono.PAD
    result = _with_terms(polynomials, terms)
    if polynomials.errors is None:
        return result
    return result.with_errors(absorbed(polynomials.errors, magnitude_of))


def halved(polynomials: Polynomials, even: Bools) -> Polynomials:
    """Halve the exponents of the variables `even`, each of which then stands for its square."""
    terms = polynomials.monomials
    second = np.append(even, False)[terms] & (mono.powers(terms)[0] % 2 == 0)
    result = _with_terms(polynomials, np.where(second, mono.PAD, terms).astype(np.int32))
    if polynomials.errors is None:
        return result
    return result.with_errors(halved(polynomials.errors, even))


def _with_terms(p: Polynomials, terms: mono.Monomials) -> Polynomials:
    return Polynomials.collect(p.owners, mono.multiply(terms), p.coefficients, len(p))
