"""A relation that holds for all values of some variables, as a Pyomo component."""

from typing import Any

import numpy as np
from pyomo.core import Any as Anything
from pyomo.core import Block, Constraint, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.expr import EqualityExpression, SumExpression, identify_variables

from pyomo_mom.base.errors import ModelError
from pyomo_mom.modeling.measures.arguments import is_relation, relations_in, variables_in
from pyomo_mom.modeling.semidefinite import square_matrix
from pyomo_mom.modeling.sos.arguments import for_member, with_variables

USAGE = (
    "A ForAll takes any index sets, its variables, one of the keywords `expr` and `rule`, and "
    "`where`, as in ForAll([m.x], expr=m.t >= m.x**2, where=[m.x <= 1])."
)


class ForAllMarker(Block):
    """A kind of component that no writer or transformation knows, so that those refuse it."""


class ForAllData(BlockData):
    """One relation or matrix `expr`, which holds for all values of `variables` that meet `where`.

    Some solvers pass over components of a kind that they do not know. So this is a plain Block to
    Pyomo, and beside a marker it holds a row on a variable whose domain those solvers refuse. That
    row, the `guard`, has all the variables, so a transformation that replaces one leaves a trace.
    """

    _screened_as = "ForAll"
    _guard: tuple[Any, Any]  # That row, which may get another name, and its body as declared.

    def _pprint_blockdata_components(self, ostream: Any, *_: Any) -> None:
        names = ", ".join(variable.name for variable in self.variables)
        ostream.write(f"for all {names}" + " where " * bool(self.where))
        ostream.write(", ".join(map(str, self.where)) + ":\n")
        if isinstance(self.expr, list):
            rows = ("[" + ", ".join(map(str, row)) + "]" for row in self.expr)
            ostream.write(f"    [{', '.join(rows)}] is positive semidefinite\n")
        else:
            ostream.write(f"    {self.expr}\n")


@ModelComponentFactory.register("A relation that holds for all values of some variables.")
class ForAll(Block):
    """A Pyomo component for a relation, or a semidefinite matrix, that holds on a whole set.

    It is called as `ForAll(*index_sets, variables, expr=None, rule=None, where=None)`. With index
    sets, each argument may be a rule, or a mapping from the indices.

    Args:
        variables: A list of Vars, by position or keyword. They range over their bounds and domains,
            and may occur in no constraint or objective.
        expr: A relation, or the rows of a symmetric matrix that is to be positive semidefinite.
        rule: A function that returns `expr`, or `Constraint.Skip`.
        where: Relations in the variables, which confine them further.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.a, m.b, m.t = pyo.Var(), pyo.Var(), pyo.Var()
        >>> disc = m.a**2 + m.b**2 <= 1
        >>> m.top = mom.ForAll([m.a, m.b], expr=3 * m.a + 4 * m.b <= m.t, where=disc)
        >>> m.cost = pyo.Objective(expr=m.t)
        >>> result = mom.solve(m)
        >>> round(result.objective, 4), round(result.worst_cases(m.top)[0][m.a], 3)
        (5.0, 0.6)
    """

    _ComponentDataClass = ForAllData

    def __new__(cls, *args: Any, **keywords: Any) -> Any:
        if cls is ForAll:
            cls = IndexedForAll if len(args) + ("variables" in keywords) > 1 else ScalarForAll
        return object.__new__(cls)

    def __init__(
        self, *args: Any, expr: Any = None, rule: Any = None, where: Any = None, **keywords: Any
    ) -> None:
        args = with_variables(args, keywords, USAGE)
        if (expr is None) == (rule is None):
            raise ModelError(USAGE)
        self._given = args[-1], rule if expr is None else expr, where
        Block.__init__(self, *args[:-1], rule=_define, **keywords)


class ScalarForAll(ForAllData, ForAll):
    def __init__(self, *args: Any, **keywords: Any) -> None:
        BlockData.__init__(self, self)
        ForAll.__init__(self, *args, **keywords)
        self._data[None] = self
        self._index = UnindexedComponent_index


class IndexedForAll(ForAll):
    pass


def _define(member: ForAllData, *_: Any) -> None:
    """Fill one member of a ForAll from the arguments. One that is skipped is left deactivated."""
    owner, (variables, expr, where) = f"ForAll '{member.name}'", member.parent_component()._given
    if skipped := (expr := for_member(expr, member, owner)) is Constraint.Skip:
        variables, expr, where = [], True, None
    member.variables = variables_in(for_member(variables, member, owner), owner)
    member.where = relations_in(for_member(where, member, owner), f"`where` of {owner}")
    if is_relation(expr):
        member.expr, parts = expr, [expr]
    else:
        member.expr = square_matrix(expr, owner, "neither a relation nor a matrix")
        parts = [entry for row in member.expr for entry in row]
    for relation in (member.expr, *member.where):
        if not isinstance(relation, EqualityExpression) and np.any(getattr(relation, "strict", 0)):
            raise ModelError(
                f"{owner} has the strict inequality {relation}. Use <= or >=, with a margin."
            )
    member.marker = Block(ctype=ForAllMarker)
    member.needs_the_solver_mom = Var(domain=Anything)
    used = {id(x): x for part in parts + member.where for x in identify_variables(part)}
    used |= {id(x): x for x in member.variables}
    body = SumExpression([member.needs_the_solver_mom, *used.values()])
    member.guard = Constraint(expr=body >= 0)
    member._guard = member.guard, body
    if skipped:
        member.deactivate()


def foralls_in(model: Any) -> list[ForAllData]:
    """List the model's active ForAlls."""
    blocks = model.block_data_objects(active=True) if isinstance(model, BlockData) else ()
    return [block for block in blocks if isinstance(block, ForAllData)]
