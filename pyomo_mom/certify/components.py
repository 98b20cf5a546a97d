"""Parts of a goal that share no variable and no row. Each becomes a lemma with its own tree."""

from pyomo_mom.certificates.verifier.document import Poly
from pyomo_mom.certificates.verifier.regions import Region


def independent_parts(region: Region) -> list[tuple[Poly, list[int]]]:
    """The goal's terms and the rows of each part, the smallest first. The constant is in none."""
    parents = list(range(len(region.ranges)))

    def root(s: int) -> int:
        while parents[s] != s:
            parents[s] = parents[parents[s]]
            s = parents[s]
        return s

    def join(symbols: list[int]) -> None:
        for s in symbols[1:]:
            parents[root(s)] = root(symbols[0])

    rows = [[s for monomial in row.body for s in monomial] for row in region.rows]
    for k, bracket in enumerate(region.model.brackets):
        join([region.n + k, *(s for monomial in bracket for s in monomial)])
    for symbols in [*rows, *map(list, region.goal.body)]:
        join(symbols)
    parts: dict[int, tuple[Poly, list[int]]] = {}
    for monomial, value in region.goal.body.items():
        if monomial:
            parts.setdefault(root(monomial[0]), ({}, []))[0][monomial] = value
    for k, symbols in enumerate(rows):
        if symbols and root(symbols[0]) in parts:
            parts[root(symbols[0])][1].append(k)
    return sorted(parts.values(), key=lambda part: len(part[0]) + len(part[1]))
