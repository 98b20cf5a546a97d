"""Registers the plugins. Every `pyomo` command imports this, so it must stay light."""

from pyomo.core import TransformationFactory

from pyomo_mom.modeling.compat import SolverFactory, keep_scipy_light
from pyomo_mom.modeling.solvers.contrib import MomSolver
from pyomo_mom.modeling.solvers.legacy import LegacyMomSolver
from pyomo_mom.modeling.transformation.plugin import MomentRelaxation

keep_scipy_light()
SolverFactory.register("mom", doc="Global optimization of nonlinear models, by moment SDPs")(
    MomSolver, LegacyMomSolver
)
TransformationFactory.register("mom.relax", doc="Relax a model to a sparse moment SDP")(
    MomentRelaxation
)
