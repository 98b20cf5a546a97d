"""The variables' current domains at the root, and feasibility-based bound tightening (FBBT)."""

import math
from dataclasses import replace

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base.clock import Clock
from pyomo_mom.presolve.debug_solution import check_cut
from pyomo_mom.presolve.probing import Prober
from pyomo_mom.presolve.propagation import Propagator
from pyomo_mom.presolve.rewriting.big_m import tighten_coefficients
from pyomo_mom.presolve.rewriting.quotient import with_ideal
from pyomo_mom.presolve.root_bounds import bound_by_leading_terms
from pyomo_mom.presolve.scaling import Frame, ScaledProblem, scale
from pyomo_mom.search import tuning
from pyomo_mom.search.bounds import Bounds
from pyomo_mom.search.incumbents import Incumbents


class DomainStore:
    """`domains` hold every point of the reduced problem whose objective is at most the ceiling."""

    def __init__(
        self, statement: Statement, incumbents: Incumbents, bounds: Bounds, clock: Clock
    ) -> None:
        self._statement, self._incumbents = statement, incumbents
        self._bounds, self._clock, self._reduction = bounds, clock, incumbents.reduction
        self._problem, self.domains = self._reduction.problem, self._reduction.problem.domains
        self.propagator = Propagator(self._problem)
        self.prober = Prober(self.propagator)
        self._scaled: ScaledProblem | None = None
        self._completed: Problem | None = None  # With the equalities of its ideal.

    @property
    def bounded(self) -> bool:
        """Tell whether every variable in use has finite bounds."""
        return bool(self.domains.bounded[self._problem.used].all())

    def scaled(self, zoom: bool = False) -> ScaledProblem:
        """Scale the problem to the current domains, or with `zoom` to the incumbent's size."""
        if zoom or self._scaled is None or self._scaled.domains is not self.domains:
            wide, settings = ~self._problem.domains.bounded | zoom, self._incumbents.settings
            with self._clock.stage("presolve"):
                if self._completed is None:
                    given = settings.cliques is not None or not settings.presolve
                    self._completed = self._problem if given else with_ideal(self._problem)
                frame = Frame.of(self.domains, self._incumbents.best, wide)
                self._scaled = tighten_coefficients(scale(self._completed, self.domains, frame))
        if len(self._problem.functions) and (best := self._incumbents.best) is not None:
            return replace(self._scaled, touch=(best,))
        return self._scaled

    def propagate(self, probing: float = 0.0) -> None:
        """Run FBBT with the incumbent's value, probe for this work, and take the interval bound."""
        with self._clock.stage("presolve"):
            ceiling, tighten = self._bounds.lower_ceiling(), self.propagator.tighten
            if not self.restrict("propagation", tighten(self.domains, ceiling)):
                return
            domains = bound_by_leading_terms(self._problem, self.domains, ceiling)
            changed = domains is not self.domains
            if changed and not self.restrict(
                "leading terms", domains and tighten(domains, ceiling)
            ):
                return
            if probing:
                domains = self.prober.probe(self.domains, ceiling, probing, tuning.PROBING_ROUNDS)
                if not self.restrict("probing", domains):
                    return
            self._bounds.update(self.propagator.objective_floor(self.domains))

    def restrict(self, step: str, domains: Domains | None) -> bool:
        """Take domains that hold every point up to the ceiling, and tell whether any is left."""
        after = [] if domains is None else [domains]
        check_cut(step, self._statement, self._reduction, self.domains, after, self._bounds.ceiling)
        if domains is None:
            self._bounds.update(math.inf)
        else:
            self.domains = domains
        return domains is not None
