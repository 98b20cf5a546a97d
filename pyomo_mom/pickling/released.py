"""Resolve the module paths and class names in the pickles of earlier releases.

A pickle finds a class by importing its module and asking that for a name. An import hook gives
each module listed here a `__getattr__` for the names that have left it, and stands in for the
module if it is gone. Paths are relative to the package.
"""

import sys
from collections.abc import Sequence
from functools import cache, partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PREFIX = "pyomo_mom."

MOVED: dict[str, dict[str, str]] = {
    "modeling.analysis": {
        "Analysis": "modeling.analysis.result.Analysis",
        "Estimate": "modeling.analysis.result.Estimate",
    },
    "modeling.certificate": {"Certificate": "modeling.certificates.certificate.Certificate"},
    "modeling.control.api": {"ControlResult": "modeling.control.result.ControlResult"},
    "modeling.control.solving": {"_values": "modeling.control.session._values"},
    "modeling.leaves": {
        "Leaf": "modeling.certificates.identities.Leaf",
        "Term": "modeling.certificates.identities.Term",
    },
    "modeling.legacy": {"LegacyMomSolver": "modeling.solvers.legacy.LegacyMomSolver"},
    "modeling.loader": {"Loader": "modeling.solvers.loader.Loader"},
    "modeling.measures.functions": {"Function": "modeling.measures.functions.ExpressionFunction"},
    "modeling.moment_block": {"MomentBlock": "modeling.transformation.moment_block.MomentBlock"},
    "modeling.proof": {"Proof": "modeling.nonnegativity.proof.Proof"},
    "modeling.psd": {
        name: f"modeling.transformation.psd.{name}"
        for name in ("PSDConstraint", "PSDConstraintData", "SemidefiniteBlocksNeedSolverMom")
    },
    "modeling.relaxation": {"Relaxation": "modeling.transformation.relaxation.Relaxation"},
    "modeling.roots": {"Roots": "modeling.real_roots.Roots"},
    "modeling.solver": {"MomSolver": "modeling.solvers.contrib.MomSolver"},
    "modeling.transformation": {
        "MomentRelaxation": "modeling.transformation.plugin.MomentRelaxation"
    },
    "modeling.verification": {"Verification": "modeling.certificates.verification.Verification"},
    "search.outcome": {name: f"base.status.{name}" for name in ("Record", "Status", "Stop")},
}
"""The present home of each type that pickles name, by its former module and name."""

RETIRED: dict[str, str] = {
    "algebra.domains": "Domains",
    "algebra.factored": "Factored Lifts Squares",
    "algebra.grids": "Grid",
    "algebra.polynomials": "Polynomials",
    "algebra.problem": "Problem Statement",
    "applications.measures.control": "ValueFunction",
    "applications.parametric.cells": "Cell",
    "applications.parametric.entropy": "Entropy",
    "applications.parametric.estimates": "Estimates _Fit _Space",
    "applications.parametric.partition": "Partition",
    "applications.parametric.pieces": "Piece",
    "applications.parametric.relaxation": "Minorant SplitByTerms",
    "applications.series": "Basis Series",
    "base.arrays": "Ragged",
    "certificates.checking": "",
    "certificates.checking.document": "Conflict Cutoff Document Identity Lemma Model Multiple "
    "Multiplier Narrowing Node PartialSum Row Split Square Table Variable",
    "certificates.checking.regions": "Goal Region",
    "modeling.built": "Built",
    "modeling.leaves": "_Symbols",
    "modeling.options": "_cliques _executor _limit _polish _tolerance",
    "modeling.plots.sparsity": "Graph",
    "modeling.reader": "Reading",
    "modeling.source": "Source",
    "modeling.transformed": "_Readout",
    "presolve.chain": "Links Reduction",
    "presolve.scaling": "Frame Scaled",
    "relaxation.assembly": "MomentSdp",
    "relaxation.cost": "Cost",
    "relaxation.recipe": "Plan TermSparsity",
    "sdp.problem": "Sdp",
    "search.settings": "Settings",
    "sparsity.blocks": "Blocks Layout",
    "sparsity.cliques": "Cliques",
}
"""The internal names that release 0.1 pickled. This list is closed, and follows no move."""

MODULES = frozenset(PREFIX + module for module in (*MOVED, *RETIRED))


class Retired:
    """The inert stand-in for an internal class. It only holds the attributes that were pickled."""


def locate(path: str) -> Any:
    """Import what a dotted path within the package names."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(PREFIX + module), name)


def install() -> None:
    """Add the import hook, and extend the listed modules that are loaded already."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
    for name in MODULES & sys.modules.keys():
        _extend(sys.modules[name])


def _extend(module: ModuleType) -> None:
    vars(module).setdefault("__getattr__", partial(_former, module.__name__.removeprefix(PREFIX)))


def _former(module: str, name: str) -> Any:
    if name in MOVED.get(module, ()):
        return locate(MOVED[module][name])
    if name in RETIRED.get(module, "").split():
        return _stand_in(name)
    raise AttributeError(f"module '{PREFIX}{module}' has no attribute '{name}'")


@cache
def _stand_in(name: str) -> type:
    return type(name, (Retired,), {})


class _Finder(MetaPathFinder):
    """Finds the listed modules as Python would, and supplies an empty one for each that is gone."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MODULES:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _Finder))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or spec.loader is None:
            return ModuleSpec(name, _Loader(None), is_package=True)
        spec.loader = _Loader(spec.loader)
        return spec


class _Loader(Loader):
    """Runs a module by its own loader, if it has one, and then extends it."""

    def __init__(self, own: Loader | None) -> None:
        self._own = own

    def exec_module(self, module: ModuleType) -> None:
        if self._own is not None and module.__spec__ is not None:
            module.__loader__ = module.__spec__.loader = self._own
            self._own.exec_module(module)
        _extend(module)
