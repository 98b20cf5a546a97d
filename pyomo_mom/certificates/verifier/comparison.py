"""Whether two models are the same, whatever their order and their brackets."""

from collections import Counter

from flint import fmpq

from pyomo_mom.certificates.verifier.document import Application, End, Model, Poly, Row, Variable
from pyomo_mom.certificates.verifier.intervals import is_empty
from pyomo_mom.certificates.verifier.limits import Budget, InvalidProof
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, Expander, plain_expander
from pyomo_mom.certificates.verifier.regions import declared_range


def compare(filed: Model, given: Model, budget: Budget, slack: fmpq = ZERO) -> None:
    """Raise at the first difference. Variables and rows are matched by name, functions by result.

    With a `slack`, numbers may differ by that share of the largest one in their row.
    """
    _same_names("variable", [v.name for v in filed.variables], [v.name for v in given.variables])
    _same_names("row", [row.name for row in filed.rows], [row.name for row in given.rows])
    numbers = {variable.name: i for i, variable in enumerate(filed.variables)}
    for variable in given.variables:
        if not _same_domain(variable, filed.variables[numbers[variable.name]], slack):
            raise _differs(f"the variable {variable.name!r} has other bounds or another domain")
    ours = plain_expander(filed, budget)
    theirs = Expander(given, lambda i: {(numbers[given.variables[i].name],): ONE}, budget)
    if filed.maximize != given.maximize:
        raise _differs("the objective has the other sense")
    if not _near(ours(filed.objective), theirs(given.objective), slack):
        raise _differs("the objective differs")
    rows = {row.name: row for row in filed.rows}
    for row in given.rows:
        if not _near(_normal(rows[row.name], ours), _normal(row, theirs), slack):
            raise _differs(f"the row {row.name!r} differs")
    _same_names("function", _results(filed), _results(given))
    functions = dict(zip(_results(filed), filed.functions, strict=True))
    for name, second in zip(_results(given), given.functions, strict=True):
        first = functions[name]
        if _kind(first) != _kind(second):
            raise _differs(f"the function behind {name!r} differs")
        pairs: list[tuple[Poly, Poly]] = [
            ({(): first.parameter or ZERO}, {(): second.parameter or ZERO}),
            (ours(first.argument), theirs(second.argument)),
            (ours(first.unless_zero or {}), theirs(second.unless_zero or {})),
        ]
        if not all(_near(*pair, slack) for pair in pairs):
            raise _differs(f"the function behind {name!r} has another argument or parameter")


def _results(model: Model) -> list[str]:
    return [model.variables[application.result].name for application in model.functions]


def _kind(application: Application) -> tuple[str, bool]:
    return application.function, application.unless_zero is None


def _normal(row: Row, expand: Expander) -> Poly:
    """Expand a row, and move its constant to the sides, which get the keys (-1,) and (-2,)."""
    body = expand(row.body)
    constant = body.pop((), ZERO)
    sides = {(-1,): row.lower, (-2,): row.upper}
    return body | {key: side - constant for key, side in sides.items() if side is not None}


def _near(first: Poly, second: Poly, slack: fmpq) -> bool:
    if not slack or any((side in first) != (side in second) for side in ((-1,), (-2,))):
        return first == second
    room = slack * max(map(abs, second.values()), default=ZERO)
    return all(abs(first.get(m, ZERO) - second.get(m, ZERO)) <= room for m in first | second)


def _same_domain(first: Variable, second: Variable, slack: fmpq) -> bool:
    def near(a: End, b: End) -> bool:
        return a is b if a is None or b is None else abs(a - b) <= slack * abs(b)

    ours, theirs = declared_range(first), declared_range(second)
    same_range = all(map(near, ours, theirs)) or (is_empty(ours) and is_empty(theirs))
    same_kind = first.integer == second.integer and len(first.values) == len(second.values)
    return same_range and same_kind and all(map(near, first.values, second.values))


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
