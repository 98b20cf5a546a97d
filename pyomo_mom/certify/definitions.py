"""A goal without the continuous variables that a row defines, such as z in min z with z ≥ f(x)."""

from pyomo_mom.certificates.verifier.document import Multiple, Poly, Square
from pyomo_mom.certificates.verifier.limits import Budget
from pyomo_mom.certificates.verifier.polynomials import add_to, plain_expander, shifted, tidy
from pyomo_mom.certificates.verifier.regions import Region


def substituted(
    region: Region, rows: list[int], budget: Budget
) -> tuple[Poly, list[Square], list[Multiple]]:
    """Substitute defined variables out of the goal.

    Return the new goal, and the nonnegative terms by which the region's own goal exceeds it.
    """
    expand = plain_expander(region.model, budget)
    goal, squares, multiples = expand(region.goal.body), [], []
    wanted = {m[0] for m in goal if len(m) == 1 and not region.is_discrete(m[0])}
    for k in rows:
        row = region.rows[k]
        if wanted.isdisjoint(s for monomial in row.body for s in monomial):
            continue
        body = expand(row.body)
        term, *others = [m for m in body if not all(map(region.is_discrete, m))] or [()]
        if others or len(term) != 1 or term[0] not in wanted:
            continue
        ratio = goal[term] / body[term]
        kind, side = ("lower", row.lower) if ratio > 0 else ("upper", row.upper)
        if side is not None:
            if row.lower == row.upper:
                multiples.append(Multiple(k, {(): ratio}))
            else:
                squares.append(Square.of((kind, k), abs(ratio)))
            add_to(goal, shifted(body, side), -ratio)
            wanted.remove(term[0])
    return tidy(goal), squares, multiples
