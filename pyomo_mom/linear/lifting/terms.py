"""Single polynomials as dictionaries, for rewriting each nonlinear row once."""

from dataclasses import dataclass

from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.polynomials import Polynomials

Terms = dict[tuple[int, ...], float]
"""{(0, 0, 3): 2.0, (): 1.0} is 2·x₀²x₃ + 1."""


@dataclass(frozen=True, eq=False)
class Perspective:
    """t·f(u/t), for an affine `numerator` u and a `scale` t ≥ 0, with u/t between the `ends`.

    It is convex if `sign` is 1, and concave if it is -1.
    """

    function: Function
    numerator: Terms
    scale: Terms
    ends: tuple[float, float]
    sign: int = 1


def as_terms(polynomials: Polynomials) -> list[Terms]:
    """Write each polynomial as a dictionary."""
    found: list[Terms] = [{} for _ in range(len(polynomials))]
    parts = polynomials.owners, polynomials.monomials, polynomials.coefficients
    for owner, factors, value in zip(*(part.tolist() for part in parts), strict=True):
        found[owner][tuple(factors[factors.count(-1) :])] = value
    return found


def combined(*parts: tuple[float, Terms], cancellation: float = 0.0) -> Terms:
    """Add up multiples of polynomials. A sum under this share of its terms is zero."""
    totals: Terms = {}
    sizes: Terms = {}
    for weight, terms in parts:
        for factors, value in terms.items():
            totals[factors] = totals.get(factors, 0.0) + weight * value
            sizes[factors] = sizes.get(factors, 0.0) + abs(weight * value)
    return {key: value for key, value in totals.items() if abs(value) > cancellation * sizes[key]}
