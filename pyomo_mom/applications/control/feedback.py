"""A feedback law from a value function V, and its simulation.

At each state it takes the control that minimizes the Hamiltonian, running cost + ∇V·f. See
Henrion, Lasserre and Savorgnan, "Nonlinear optimal control synthesis via occupation measures".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.series import Series
from pyomo_mom.applications.control.liouville import PATH, START
from pyomo_mom.applications.control.value_function import Control
from pyomo_mom.applications.measures.problem import UnknownMeasure
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, maxima

STEPS = 200
"""The control is computed this many times over the expected duration, and held in between."""

PATIENCE = 2
"""With a free horizon, the simulation lasts this many times the relaxation's duration."""

SAMPLES = 64
"""Trial controls at each state, the best of which starts a local solve."""

STARTS, PENALTY = 3, 2.0
"""The starts where there are equations, and the weight of a trial's miss against its cost."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The states and then the controls at each time, as rows of `points`.

    `violation` is the largest miss of a bound or a row, at the ends and at those times.
    """

    times: Floats
    points: Floats
    cost: float
    violation: float


class _Stage:
    """Chooses the variables of one measure that are not among its n states."""

    def __init__(self, measure: UnknownMeasure, n: int) -> None:
        self.n, self.support, self.domains = n, measure.support, measure.support.domains
        self.cost = measure.integrands.outer.take(slice(1))
        self.rows = rows = measure.support.polynomials.outer.take(slice(1, None))
        own = maxima(rows.owners, rows.monomials[:, -1].astype(np.int64), len(rows), -1) >= n
        self.own_rows = rows.take(own)
        self.own_sides = self.support.lower[own], self.support.upper[own]
        box = measure.box or self.domains
        centre = np.clip(0.0, box.lower, box.upper)
        low, high = np.where(box.bounded, [box.lower, box.upper], [centre - 1, centre + 1])
        shares = np.random.default_rng(0).uniform(-0.25, 1.25, (SAMPLES, measure.n)).clip(0, 1)
        self.trials = np.array([self.domains.nearest(x) for x in low + (high - low) * shares])

    def misses(self, point: Floats) -> Floats:
        values, support, domains = self.rows(point), self.support, self.domains
        rows = np.maximum(support.lower - values, values - support.upper)
        return np.append(rows, np.maximum(domains.lower - point, point - domains.upper))

    def completed(self, state: Floats, objective: Polynomials) -> Floats:
        """Append to a state the values that minimize a polynomial, within the rows on them."""
        if len(self.domains) == self.n:
            return state
        trials = self.trials.copy()
        trials[:, : self.n] = state
        costs, misses = objective.at_points(trials)[0][:, 0], self._own_misses(trials)
        size = max(float(np.ptp(costs)), tolerances.NEGLIGIBLE)
        merits = costs / size + PENALTY * misses / max(misses.max(), tolerances.NEGLIGIBLE)
        starts = trials[merits.argsort()[: STARTS if np.equal(*self.own_sides).any() else 1]]
        ends = [self._descended(start, objective.scaled(1 / size)) for start in starts]
        points = np.vstack([*ends, trials])
        misses = np.maximum(self._own_misses(points), tolerances.INFEASIBILITY_MARGIN)
        return np.array(points[np.lexsort((objective.at_points(points)[0][:, 0], misses))[0]])

    def _own_misses(self, points: Floats) -> Floats:
        values, (lower, upper) = self.own_rows.at_points(points)[0], self.own_sides
        return np.asarray(np.maximum(lower - values, values - upper).max(axis=1, initial=0.0))

    def _descended(self, start: Floats, objective: Polynomials) -> Floats:
        """Run SLSQP in the continuous variables that are not states."""
        domains, rows, (lower, upper) = self.domains, self.own_rows, self.own_sides
        free = (np.arange(len(start)) >= self.n) & ~domains.discrete & ~domains.fixed
        if not free.any():
            return start

        def at(u: Floats) -> Floats:
            point = start.copy()
            point[free] = u
            return point

        def room(u: Floats) -> Floats:
            values = rows(at(u))
            both = np.append(values - lower, upper - values)
            return both[np.isfinite(np.append(lower, upper)) & np.tile(lower < upper, 2)]

        kinds = {"ineq": room, "eq": lambda u: (rows(at(u)) - lower)[lower == upper]}
        found = minimize(
            lambda u: objective(at(u))[0],
            start[free],
            method="SLSQP",
            bounds=list(zip(domains.lower[free], domains.upper[free], strict=True)),
            constraints=[{"type": k, "fun": f} for k, f in kinds.items() if len(f(start[free]))],
            options={"ftol": tolerances.SIMULATION},
        )
        end = at(found.x.clip(domains.lower[free], domains.upper[free]))
        return end if np.isfinite(end).all() else start


class Feedback:
    """The law of a solved hierarchy's best relaxation."""

    def __init__(self, control: Control) -> None:
        assert control.kept
        self.control, (self.step, self.box, _) = control, control.kept
        self.stages = [_Stage(measure, control.n) for measure in control.problem.measures]
        self.rates = control.liouville.rates.outer
        self.value: Series = control.liouville.value_function(
            self.step.relaxed, self.step.proof, np.inf, 0.0
        )

    def __call__(self, state: Floats) -> Floats:
        """Append the controls to a state. Outside its box, V has the slope of the nearest point."""
        steps = tolerances.DIFFERENCE_STEP * self.value.basis.radius
        ends = self.value(state.clip(*self.box) + np.vstack([np.diag(steps), -np.diag(steps)]))
        slopes = (ends[: len(state)] - ends[len(state) :]) / (2 * steps)
        change = self.rates * Polynomials.constants(slopes)
        hamiltonian = self.stages[PATH].cost + change.summed(np.zeros(len(state), np.int64), 1)
        return self.stages[PATH].completed(state, hamiltonian)

    def _integrals(self, k: int, monomials: mono.Monomials) -> Floats:
        local = Polynomials.of_monomials(monomials)
        return self.step.relaxed.integrate(k, local, self.step.solution.y)

    def _start(self) -> Floats:
        """Begin at the mean of the relaxation's start, or the nearest point that is allowed."""
        n, stage = self.control.n, self.stages[START]
        mean = np.nan_to_num(
            self._integrals(START, mono.of_variables(np.arange(len(stage.domains))))
        )
        frame = self.step.relaxed.scaled.parts[START].scaled.frame
        first = stage.completed(stage.domains.nearest(frame.point(mean))[:n], stage.cost)
        if stage.misses(first).max(initial=0.0) <= self.control.state.settings.feasibility_tol:
            return first
        offsets = Polynomials.affine(-first / frame.radius, 1 / frame.radius)
        distance = (offsets * offsets).summed(np.zeros(len(first), np.int64), 1)
        return _Stage(self.control.problem.measures[START], 0).completed(first[:0], distance)

    @cached_property
    def trajectory(self) -> Trajectory:
        """Simulate the law. With a free horizon, stop where the end's conditions are best met."""
        control, n, (path, start, end) = self.control, self.control.n, self.stages
        duration = float(np.nan_to_num(self._integrals(PATH, mono.ones(1))[0]))
        last = float(np.clip(PATIENCE * duration, control.shortest, control.longest))
        count = STEPS * (PATIENCE if control.shortest < control.longest else 1)
        times, first = np.linspace(0.0, last, count + 1), self._start()
        flow = Polynomials.stack(self.rates, path.cost)
        reached = np.append(first[:n], start.cost(first) + control.problem.linear.constant_terms[0])
        worst, points, endings = start.misses(first).max(initial=0.0), [], []
        for k, time in enumerate(times):
            points.append(point := self(reached[:n]))
            worst = max(worst, path.misses(point).max(initial=0.0))
            if time >= control.shortest:
                final = end.completed(reached[:n], end.cost)
                miss = max(worst, end.misses(final).max(initial=0.0))
                cost = float(reached[n] + end.cost(final)[0])
                endings.append((max(miss, control.state.settings.feasibility_tol), cost, k, miss))
            if k == count:
                break
            run = solve_ivp(
                lambda _, y, u=point[n:]: flow(np.append(y[:n], u)),
                (time, times[k + 1]),
                reached,
                rtol=tolerances.SIMULATION,
                atol=tolerances.SIMULATION,
            )
            if not run.success:
                break
            reached = run.y[:, -1]
        _, cost, k, miss = min(endings, default=(0.0, np.inf, len(points) - 1, np.inf))
        return Trajectory(times[: k + 1], np.array(points[: k + 1]), cost, float(miss))
