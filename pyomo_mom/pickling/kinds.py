"""The format in which pickles hold internal objects: the kinds, and the fields of each.

The name of a kind and the names of its fields never change. They began as those of release 0.1,
so that its pickles and later ones are read by the same code. When the code changes:

- A class moves or is renamed: change its `home`.
- An attribute is renamed: write the field as `saved_name=attribute`.
- An attribute is added: give it a default, which older pickles get, and list it in `fields`. If
  the default will do for every copy, list it in `unsaved` instead.
- An attribute is removed: delete its field. What older pickles hold of it is ignored.
- A new attribute has no default, or takes the place of others: compute it in `upgrades`.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    """How the objects of one internal class are saved.

    Attributes:
        home: The class, as a dotted path within the package.
        fields: What is saved. A cached property that is listed is saved if it has been computed.
        unsaved: The arguments of the class that a copy does without.
        constructed: Whether the class is called with the fields, or else they are only set.
    """

    home: str
    fields: str
    unsaved: str = ""
    constructed: bool = True

    @property
    def attributes(self) -> dict[str, str]:
        """The attribute behind each saved name."""
        pairs = (field.split("=") for field in self.fields.split())
        return {pair[0]: pair[-1] for pair in pairs}


_PROOF = "certificates.verifier."
_STUDY = "applications.parametric."

_FUNCTIONS = {
    "absolute": "Absolute",
    "entropy": "NegativeEntropy",
    "hyperbolic": "Sinh Cosh Tanh",
    "inverse_hyperbolic": "Asinh Acosh Atanh",
    "inverse_trigonometric": "Arcsine Arccosine Arctangent",
    "logarithm": "Logarithm LogOfBase CommonLogarithm",
    "reciprocal": "Reciprocal",
    "steps": "Floor Ceiling IsNonnegative",
    "trigonometric": "Cosine Sine Tangent",
}
"""The functions without fields, by module."""

KINDS = {
    **{
        name: Kind(f"algebra.functions.{module}.{name}", "")
        for module, names in _FUNCTIONS.items()
        for name in names.split()
    },
    "Exponential": Kind("algebra.functions.exponential.Exponential", "base"),
    "IdentityFunction": Kind("algebra.functions.identity.IdentityFunction", ""),
    "Power": Kind("algebra.functions.power.Power", "exponent"),
    "Root": Kind("algebra.functions.power.Root", "exponent"),
    # Polynomials and problems
    "Ragged": Kind("base.arrays.Ragged", "starts items"),
    "Polynomials": Kind(
        "algebra.polynomials.Polynomials", "owners monomials coefficients count errors"
    ),
    "Factored": Kind("algebra.factored.Factored", "n outer brackets depths sources lifts"),
    "Lifts": Kind("algebra.factored.Lifts", "variables brackets functions"),
    "FunctionConstraints": Kind(
        "algebra.function_constraints.FunctionConstraints", "functions arguments results"
    ),
    "SideConditions": Kind("algebra.side_conditions.SideConditions", "helpers sets open_ends"),
    "Matrices": Kind("algebra.matrices.inequalities.Matrices", "sizes entries"),
    "CholeskyFactors": Kind(
        "algebra.matrices.cholesky.CholeskyFactors", "sizes places rows variables"
    ),
    "OrderedSets": Kind("algebra.side_conditions.OrderedSets", "members levels required selectors"),
    "OpenEnds": Kind("algebra.side_conditions.OpenEnds", "variables ends insides"),
    "Squares": Kind("algebra.factored.Squares", "bases weights exponents rest"),
    "Domains": Kind("algebra.domains.Domains", "lower upper integer choices"),
    "Grid": Kind("algebra.normal_form.Grid", "caps tails"),
    "Basis": Kind("algebra.series.Basis", "exponents centre radius boxed"),
    "Series": Kind("algebra.series.Series", "basis coefficients constant"),
    "Statement": Kind(
        "algebra.problem.Statement", "polynomials lower upper domains conditions factors", "cones"
    ),
    "Problem": Kind(
        "algebra.problem.Problem",
        "objective rows lower upper domains squares functions matrices factors matrix_rows",
        unsaved="cones",
    ),
    # A model as it was read
    "Reading": Kind(
        "modeling.reading.parsed.ParsedModel",
        "statement variables rows n_constraints objective sign lift_owners parameters snapshot "
        "any_function",
        unsaved="lift_nodes",
    ),
    "Snapshot": Kind("modeling.reading.snapshot.Snapshot", "cost rows variables held set_rows"),
    "Domain": Kind("modeling.reading.snapshot.Domain", "lower upper integer values"),
    "Graph": Kind("modeling.plots.sparsity.Graph", "variables cliques links wide"),
    # A relaxation. It is not built again, since cuts refer to the moments of this very SDP.
    "Built": Kind(
        "modeling.transformation.model_relaxation.ModelRelaxation",
        "reading reduction plan moment_sdp readout",
    ),
    "Source": Kind("modeling.transformation.source.Source", "components reading constants"),
    "_Readout": Kind(
        "modeling.transformation.edited._Readout", "moments constraints owners factors whole"
    ),
    "Reduction": Kind(
        "presolve.reduction.Reduction",
        "problem images origin rows infeasible links units",
        "ordering",
    ),
    "Links": Kind("presolve.reduction.Links", "pieces chains"),
    "Frame": Kind("presolve.scaling.Frame", "centre radius"),
    "Scaled": Kind(
        "presolve.scaling.ScaledProblem",
        "objective inequalities equalities lower upper grid scale objective_noise noise "
        "give=allowed_misses sources row_factors frame domains functions touch matrices",
    ),
    "Cliques": Kind("sparsity.cliques.Cliques", "members n"),
    "Blocks": Kind("sparsity.layout.Blocks", "multipliers bases provenance matrices lines"),
    "Equations": Kind(
        "sparsity.layout.Equations", "polynomials values noise allowed_misses sources cofactors"
    ),
    "Layout": Kind("sparsity.layout.Layout", "objective blocks groups"),
    "Plan": Kind(
        "relaxation.plans.Plan", "scaled cliques orders steps everywhere layout", "lazy bare"
    ),
    "TermSparsity": Kind("relaxation.plans.TermSparsity", "rounds"),
    "MomentSdp": Kind("relaxation.assembly.MomentSdp", "sdp monomials grid layout"),
    "Sdp": Kind(
        "sdp.problem.Sdp",
        "cost offset matrix constant n_equalities sizes lower upper noise offset_noise",
    ),
    # A parametric study, and the value function of a control problem
    "Partition": Kind(_STUDY + "partition.Partition", "whole pieces"),
    "Cell": Kind(_STUDY + "cells.Cell", "probability lower upper distribution"),
    "Piece": Kind(
        _STUDY + "hierarchy.Piece",
        "cell stop reduction found exclusions infeasible estimates history timings",
    ),
    "Minorant": Kind(_STUDY + "relaxation.Minorant", "series mean safe"),
    "SplitByTerms": Kind(_STUDY + "relaxation.SplitByTerms", "k"),
    "Estimates": Kind(_STUDY + "estimates.Estimates", "reduction plan _built _y _marginal"),
    "ValueFunction": Kind(
        "applications.control.value_function.ValueFunction", "series domain safe cap"
    ),
    # A proof
    "Document": Kind(_PROOF + "document.Document", "model bound nodes sums"),
    "PointDocument": Kind(_PROOF + "document.PointDocument", "model point proofs"),
    "Model": Kind(
        _PROOF + "document.Model", "variables brackets objective maximize rows functions"
    ),
    "Application": Kind(
        _PROOF + "document.Application", "function result argument parameter unless_zero"
    ),
    "Variable": Kind(_PROOF + "document.Variable", "name lower upper integer values"),
    "Row": Kind(_PROOF + "document.Row", "name body lower upper"),
    "PartialSum": Kind(_PROOF + "document.PartialSum", "row part"),
    "Node": Kind(_PROOF + "document.Node", "steps end"),
    "Narrowing": Kind(_PROOF + "document.Narrowing", "source ranges"),
    "Lemma": Kind(_PROOF + "document.Lemma", "body bound node"),
    "Cutoff": Kind(_PROOF + "document.Cutoff", "value"),
    "Split": Kind(_PROOF + "document.Split", "variable below above children"),
    "Conflict": Kind(_PROOF + "document.Conflict", "source"),
    "Table": Kind(_PROOF + "document.Table", "order"),
    "Identity": Kind(
        _PROOF + "document.Identity",
        "bound squares multiples frame grid residual refutes multiplier",
    ),
    "Square": Kind(_PROOF + "document.Square", "facts basis weight gram"),
    "Multiple": Kind(_PROOF + "document.Multiple", "row factor"),
    "Multiplier": Kind(_PROOF + "document.Multiplier", "base squares power"),
    "Region": Kind(_PROOF + "regions.Region", "model rows ranges goal"),
    "Goal": Kind(_PROOF + "regions.Goal", "body bound offset step"),
    "_Symbols": Kind(
        "modeling.certificates.identities._Symbols", "reading _known", constructed=False
    ),
}
