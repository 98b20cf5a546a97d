"""Registers the plugins. Every `pyomo` command imports this, so it must stay light."""

from pyomo_mom.modeling.interface import SolverFactory
from pyomo_mom.modeling.legacy import LegacyMomSolver
from pyomo_mom.modeling.solver import MomSolver

SolverFactory.register("mom", doc="Global optimization of polynomial models, by moment SDPs")(
    MomSolver, LegacyMomSolver
)
