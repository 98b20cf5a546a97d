"""A new pickle names only a short list of stable types, and loses nothing by that."""

import dataclasses
import inspect
import io
import pickle
from functools import cached_property
from importlib import import_module

import interface
import pyomo.environ as pyo
import pytest
from models import model_of
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx
from scipy import stats

import pyomo_mom as mom
from pyomo_mom.algebra.functions import Function
from pyomo_mom.pickling import released
from pyomo_mom.pickling.kinds import KINDS
from pyomo_mom.pickling.state import PlainState

STABLE = {
    "applications.distributions.base": "Independent",
    "applications.distributions.data": "Moments Samples",
    "applications.distributions.stats": "Lattice Quantiles",
    "applications.distributions.uniform": "Image Interval Uniform _ball_moment _ball_points "
    "_dirichlet_moment _dirichlet_points _normal_moment _normal_points",
    "base.errors": "ModelError MomError NonPolynomialError OptionError SolverUnavailableError "
    "TooLargeError",
    "base.status": "Record Status Stop",
    "modeling.analysis.result": "Analysis Estimate",
    "modeling.approximation": "Approximation",
    "modeling.certificates.certificate": "Certificate",
    "modeling.certificates.identities": "Leaf Term",
    "modeling.certificates.verification": "Verification",
    "modeling.control.api": "ControlResult",
    "modeling.control.result": "ControlResult",
    "modeling.control.session": "_values",
    "modeling.control.symbols": "StandIn",
    "modeling.measures.component": "IndexedMeasure Measure MeasureData ScalarMeasure _define",
    "modeling.measures.functions": "ExpressionFunction Function",
    "modeling.measures.result": "MomentResult",
    "modeling.nonnegativity.proof": "Proof",
    "modeling.options": "MomConfig",
    "modeling.parametric.functions": "SolutionMap ValueFunction",
    "modeling.parametric.study": "Study",
    "modeling.representation": "Representation",
    "modeling.result": "Result",
    "modeling.solvers.contrib": "MomSolver",
    "modeling.solvers.legacy": "LegacyMomSolver",
    "modeling.solvers.loader": "Loader",
    "modeling.transformation.moment_block": "MomentBlock",
    "modeling.transformation.plugin": "MomentRelaxation",
    "modeling.transformation.psd": "PSDConstraint PSDConstraintData "
    "SemidefiniteBlocksNeedSolverMom",
    "modeling.transformation.relaxation": "Relaxation",
}
"""Users' files name these. One that moves stays here, and gets a line in `released.MOVED`."""
ALLOWED = {f"pyomo_mom.{module}.{name}" for module in STABLE for name in STABLE[module].split()}


def checked_copy(value):
    """A copy by pickle, which may name nothing of the package's but the stable types."""
    named = set()

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    copy = Unpickler(io.BytesIO(pickle.dumps(value))).load()
    assert {name for name in named if name.startswith("pyomo_mom")} <= ALLOWED
    return copy


def disc():
    return model_of(lambda x, y: x + y, lambda x, y: [x**2 + y**2 <= 2], (-3, 3))


def test_every_stable_name_resolves():
    for path in ALLOWED:
        module, _, name = path.rpartition(".")
        assert callable(getattr(import_module(module), name))


@pytest.mark.parametrize("path", sorted(interface.SAVED.glob("*.pickle")), ids=lambda p: p.stem)
def test_an_old_pickle_is_migrated_whole(path):
    old = interface.load(path.stem)
    assert checked_copy(old).keys() == old.keys()


def test_results_and_certificates():
    m = disc()
    result = mom.solve(m)
    kept = m, result, result.certificate, result.certificate.leaves, mom.analyze(m)
    m, result, certificate, (leaf,), analysis = checked_copy(kept)
    assert (result.bound, certificate.bound, leaf.bound) == approx([-2] * 3, abs=1e-4)
    assert pyo.value(leaf.multiplier(m.rows[1])) == approx(0.5, abs=1e-3)
    assert analysis.degrees[m.rows[1]] == 2


@pytest.mark.parametrize("sparsity", ["dense", "term"])
def test_relaxations_and_transformed_models(sparsity):
    m = disc()
    plain = mom.relax(m, order=2, sparsity=sparsity)
    pyo.TransformationFactory("mom.relax").apply_to(m, order=2, sparsity=sparsity)
    m.cut = pyo.Constraint(expr=m.mom.moment(m.x[0]) >= 0)
    m, plain, edited = checked_copy((m, plain, mom.relax(m)))
    assert plain.solve().certificate.bound == approx(-2, abs=1e-4)
    assert (mom.solve(m).bound, edited.solve().bound) == approx([-(2**0.5)] * 2, abs=1e-4)


@pytest.mark.parametrize("sparsity", ["dense", "term"])
def test_a_study_of_a_scipy_distribution(sparsity):
    m = disc()
    m.p = pyo.Param(initialize=0.5, mutable=True)
    m.cost.expr = (m.x[0] - m.p) ** 2 + m.p
    study = mom.parametric(m, [(m.p, stats.beta(2, 2))], order=1, sparsity=sparsity)
    assert study.solve_at(0.25).objective == approx(0.25, abs=1e-4)
    m, study = checked_copy((m, study))
    assert (study.mean(m.x[0]), study.solve_at(0.5).objective) == approx((0.5, 0.5), abs=1e-3)


def test_the_result_of_a_moment_problem():
    m = interface.load("measure")["model"]
    m, result = checked_copy((m, mom.solve(m)))
    assert result.atoms(m.mu)[0][0] == approx(0.2, abs=1e-4)


def test_a_solver_keeps_its_options_and_their_checks():
    solver = checked_copy(SolverFactory("mom", order=2, solver_options={"max_iter": 9}))
    assert solver.config.order == 2 and solver.config.solver_options.value() == {"max_iter": 9}
    with pytest.raises(ValueError, match="whole number"):
        solver.config.order = 0


@pytest.mark.parametrize("name", KINDS)
def test_each_argument_of_an_internal_class_is_saved_or_done_without(name):
    """pyomo_mom/pickling/kinds.py says what to do when this fails."""
    kind = KINDS[name]
    cls = released.locate(kind.home)
    assert f"{cls.__module__}.{cls.__name__}" == f"pyomo_mom.{kind.home}"
    if kind.constructed:
        listed = {
            at.removeprefix("_")
            for at in kind.attributes.values()
            if not isinstance(getattr(cls, at, None), cached_property)
        }
        assert set(inspect.signature(cls).parameters) == listed | set(kind.unsaved.split())


@dataclasses.dataclass(frozen=True)
class Grown(PlainState):
    old: int
    number: int = 2
    items: list = dataclasses.field(default_factory=list)


def test_a_field_that_is_newer_than_the_pickle_gets_its_default():
    grown = object.__new__(Grown)
    grown.__setstate__({"old": 1})
    assert grown == Grown(1, 2, [])


def test_every_released_name_resolves_and_no_other_does():
    for module, names in released.RETIRED.items():
        assert all(hasattr(import_module(f"pyomo_mom.{module}"), name) for name in names.split())
    for module, homes in released.MOVED.items():
        for name, home in homes.items():
            assert getattr(import_module(f"pyomo_mom.{module}"), name) is released.locate(home)
        assert not hasattr(import_module(f"pyomo_mom.{module}"), "Other")
    with pytest.raises(ModuleNotFoundError):
        import_module("pyomo_mom.modeling.built.other")


def test_every_function_is_a_kind():
    def classes(base):
        return {base}.union(*map(classes, base.__subclasses__()))

    own = {cls for cls in classes(Function) if cls.__module__.startswith("pyomo_mom.algebra")}
    assert own - {Function} <= {released.locate(kind.home) for kind in KINDS.values()}


def test_a_relaxation_with_functions_and_side_conditions():
    m = model_of(lambda x, y: 2**x + x**1.7 - pyo.log(1 + y) + y**0.5, None, (0, 1))
    m.sos, m.x[0].domain = pyo.SOSConstraint(var=m.x, sos=1), pyo.PositiveReals
    m, relaxation = checked_copy((m, mom.relax(m, order=2)))
    result = checked_copy(relaxation.solve())
    assert (result.bound, result.objective) == approx((1, 1), abs=1e-3)
    assert m.x[0].value > m.x[1].value == 0
