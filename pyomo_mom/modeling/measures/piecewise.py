"""Parsing of piecewise polynomials, which branch at each maximum, minimum, `abs` and `Expr_if`."""

from dataclasses import dataclass
from typing import Any

from pyomo.core import expr as pyomo_expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_mom.base.errors import NonPolynomialError
from pyomo_mom.modeling.measures.arguments import free_variables, is_relation
from pyomo_mom.modeling.reading.expressions import ExpressionReader


@dataclass(frozen=True, eq=False)
class SignCondition:
    """`body` ≥ 0, or > 0 if it is `strict`, or = 0 if it is an `equality`."""

    body: Any
    strict: bool = False
    equality: bool = False


@dataclass(frozen=True, eq=False)
class PieceBranch:
    """One case of a piecewise node: where the `rows` hold, the node equals `value`.

    Ties are shared with other branches. A branch is needed only if some point also meets `alone`.
    """

    value: Any
    rows: list[SignCondition]
    alone: list[SignCondition]


class BranchNeeded(Exception):
    """Raised when the reader meets a piecewise node for which no branch is chosen."""

    def __init__(self, node: Any, branches: list[PieceBranch]) -> None:
        self.node, self.branches = node, branches


def sign_conditions(relation: Any) -> list[SignCondition]:
    """Convert a Pyomo relation, or a bool, to conditions on the signs of expressions."""
    if not isinstance(relation, pyomo_expr.RelationalExpression):
        return [] if relation else [SignCondition(-1.0)]
    args = relation.args
    if isinstance(relation, pyomo_expr.EqualityExpression):
        return [SignCondition(args[1] - args[0], equality=True)]
    return ascending(*args, strict=relation.strict if len(args) == 3 else [relation.strict])


def ascending(*args: Any, strict: Any = (False, False)) -> list[SignCondition]:
    """Convert a ≤ b, or a ≤ b ≤ c, to sign conditions. An absent or infinite end gives none."""
    sides = zip(args, args[1:], strict, strict=False)
    return [SignCondition(b - a, s) for a, b, s in sides if not (_is(a, "-inf") or _is(b, "inf"))]


def _is(side: Any, end: str) -> bool:
    return side is None or (isinstance(side, float) and side == float(end))


def _branches(node: Any) -> list[PieceBranch]:
    """List the cases of a piecewise node, which together cover all points."""
    if isinstance(node, pyomo_expr.Expr_ifExpression):
        condition, then, otherwise = node.args
        rows = sign_conditions(condition)
        fails = [SignCondition(-row.body, strict=not row.strict) for row in rows]
        fails += [SignCondition(row.body, strict=True) for row in rows if row.equality]
        return [PieceBranch(then, rows, []), *(PieceBranch(otherwise, [row], []) for row in fails)]
    args = list(node.args)
    if isinstance(node, pyomo_expr.UnaryFunctionExpression):
        args.append(-args[0])
    sign, branches = -1 if isinstance(node, MinExpression) else 1, []
    for i, own in enumerate(args):
        leads = [sign * (own - other) for j, other in enumerate(args) if j != i]
        branches.append(
            PieceBranch(
                own, list(map(SignCondition, leads)), [SignCondition(g, True) for g in leads[:i]]
            )
        )
    return branches


class PieceReader(ExpressionReader):
    """A reader of the polynomial that a piecewise expression equals on one piece.

    `chosen` maps the `id` of each piecewise node to its value there. The `variables` come first.
    """

    def __init__(self, variables: list[Any], chosen: dict[int, Any]) -> None:
        super().__init__()
        self.chosen = chosen
        for variable in variables:
            self._variable(variable)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if id(child) in self.chosen:
            return False, self.walk_expression(self.chosen[id(child)])
        deciding: Any = ()
        if isinstance(child, pyomo_expr.Expr_ifExpression):
            condition = child.args[0]
            if free_variables([condition]) and not is_relation(condition):
                raise NonPolynomialError(
                    f"{self.name} has the condition {condition}. Use one relation with <=, >=, <, "
                    "> or ==, and nest Expr_if for several."
                )
            deciding = getattr(condition, "args", ())
        elif isinstance(child, MaxExpression | MinExpression | pyomo_expr.AbsExpression):
            deciding = child.args
        if not free_variables(deciding):
            return super().beforeChild(node, child, index)
        for argument in deciding:  # The forks within come first.
            self.walk_expression(argument)
        raise BranchNeeded(child, _branches(child))
