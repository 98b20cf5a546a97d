"""The model that a proof's nodes are about: the given one, with names for parts of its rows."""

from dataclasses import replace

from pyomo_mom.certificates.verifier.document import Model, PartialSum, Poly, Row, Variable
from pyomo_mom.certificates.verifier.limits import Budget, InvalidProof
from pyomo_mom.certificates.verifier.polynomials import ONE, ZERO, add_to, plain_expander, tidy


def with_sums(model: Model, sums: list[PartialSum], budget: Budget) -> Model:
    """Add a free variable s and the row part - s = 0 for each sum, and put s in its own row.

    So a point of the model extends in just one way, and there every row keeps its value.
    """
    if not sums:
        return model
    n, expand = len(model.variables), plain_expander(model, budget)

    def moved(polynomial: Poly) -> Poly:
        return {tuple(s + len(sums) * (s >= n) for s in m): c for m, c in polynomial.items()}

    variables, bodies, definitions = model.variables.copy(), dict[int, Poly](), []
    for j, named in enumerate(sums):
        budget.spend()
        if named.row >= len(model.rows) or any(s >= n + j for m in named.part for s in m):
            raise InvalidProof(f"partial sum {j} has a row or a variable that is not there")
        if named.row not in bodies:
            bodies[named.row] = expand(model.rows[named.row].body)
        name = f"partial sum {j} of {model.rows[named.row].name}"
        body = {**named.part, (n + j,): -ONE}
        add_to(bodies[named.row], body, -ONE)
        variables.append(Variable(name, None, None))
        definitions.append(Row(name, body, ZERO, ZERO))
    rows = [
        replace(row, body=tidy(bodies[k]) if k in bodies else moved(row.body))
        for k, row in enumerate(model.rows)
    ]
    brackets = list(map(moved, model.brackets))
    objective, rows = moved(model.objective), rows + definitions
    return replace(model, variables=variables, brackets=brackets, objective=objective, rows=rows)
