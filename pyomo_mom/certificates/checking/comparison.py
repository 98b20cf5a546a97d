"""Whether two models are the same, whatever their order and their brackets."""

from collections import Counter

from pyomo_mom.certificates.checking.document import Model, Poly, Range, Row
from pyomo_mom.certificates.checking.limits import Budget, InvalidProof
from pyomo_mom.certificates.checking.polynomials import ONE, ZERO, Expander, plain_expander


def compare(filed: Model, given: Model, budget: Budget) -> None:
    """Raise at the first difference. Variables and rows are matched by name."""
    _same_names("variable", [v.name for v in filed.variables], [v.name for v in given.variables])
    _same_names("row", [row.name for row in filed.rows], [row.name for row in given.rows])
    numbers = {variable.name: i for i, variable in enumerate(filed.variables)}
    for variable in given.variables:
        if variable != filed.variables[numbers[variable.name]]:
            raise _differs(f"the variable {variable.name!r} has other bounds or another domain")
    ours = plain_expander(filed, budget)
    theirs = Expander(given, lambda i: {(numbers[given.variables[i].name],): ONE}, budget)
    if filed.maximize != given.maximize:
        raise _differs("the objective has the other sense")
    if ours(filed.objective) != theirs(given.objective):
        raise _differs("the objective differs")
    rows = {row.name: row for row in filed.rows}
    for row in given.rows:
        if _normal(rows[row.name], ours) != _normal(row, theirs):
            raise _differs(f"the row {row.name!r} differs")


def _normal(row: Row, expand: Expander) -> tuple[Poly, Range]:
    body = expand(row.body)
    constant = body.pop((), ZERO)
    lower, upper = (None if side is None else side - constant for side in (row.lower, row.upper))
    return body, (lower, upper)


def _same_names(kind: str, filed: list[str], given: list[str]) -> None:
    for names, others, place in ((filed, given, "the file"), (given, filed, "the model")):
        known = set(others)
        for name, count in Counter(names).items():
            if count > 1:
                raise _differs(f"{place} has two {kind}s named {name!r}")
            if name not in known:
                raise _differs(f"only {place} has the {kind} {name!r}")


def _differs(how: str) -> InvalidProof:
    return InvalidProof(f"it is not a proof about this model: {how}")
