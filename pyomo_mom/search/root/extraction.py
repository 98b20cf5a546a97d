"""Where the search gets its points: from guesses, from moments, and along rays."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, maxima
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.recovery import rays
from pyomo_mom.recovery.atoms import Atoms, find_atoms
from pyomo_mom.recovery.crossover import patches
from pyomo_mom.recovery.gluing import glue, sample
from pyomo_mom.relaxation.solve import SolvedRelaxation
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search.incumbents import near
from pyomo_mom.search.state import CROSSED_VARIABLES, State

SAMPLES = 24
FAR = (1e2, 1e5)

VAST = 1e5
"""A range this wide seldom says where the points are, so most guesses stay near zero in it."""

LEAST_WORK = 0.1
"""Seconds that may go into the points of the first relaxation, however small it is."""


def guesses(state: State) -> Iterator[Floats]:
    """Starts that need no relaxation: the middle of the box, two corners, and then random ones.

    In a large problem, most of those change only patches of the best point.
    """
    for turn in count():
        problem, domains, best = state.problem, state.domains, state.incumbents.best
        vast = (domains.upper - domains.lower > VAST) & (turn % 3 != 2)
        frame = Frame.of(domains, best, ~problem.domains.bounded | vast)
        u = state.rng.uniform(-1, 1, problem.n)
        start = frame.point((0.0, -0.9, 0.9)[turn] + 0.01 * u if turn < 3 else u)
        if turn >= 3 and turn % 4 and best is not None and problem.n >= CROSSED_VARIABLES:
            start = np.where(patches(problem, state.rng), start, best)
        discrete = domains.discrete & ~domains.fixed
        blind = len(problem.rows) or not domains.bounded.all()
        if discrete.any() and blind and (turn == 0 or best is None):
            with state.clock.stage("polish"):
                start = state.polisher.relaxed(start)
        yield start


def extract_points(state: State, attempt: SolvedRelaxation, whole: bool) -> Atoms | None:
    """Try the points that a relaxation proposes, and see whether they are all the optimizers.

    `whole` says that no moment is missing unless it is zero.
    """
    if not attempt.has_moments:
        return None
    plan, frame = attempt.plan, attempt.plan.scaled.frame
    with state.clock.stage("extract"):
        orders = plan.orders if plan.whole_blocks else np.ones_like(plan.orders)
        atoms = find_atoms(attempt.moments, plan.cliques, orders, state.rng)
        glued, exact = glue(atoms, plan.cliques, state.settings.max_solutions)
    proposed = frame.point(glued)
    flat, work = (
        exact and bool(atoms.flat.all()),
        max(state.spare, 0.0) + LEAST_WORK * (len(state.attempts) == 1),
    )
    limit, found = state.polisher.work + work, []
    for start in proposed:
        found.append(state.try_start(start))
        promising = found[-1] and found[-1].objective <= attempt.bound + 2 * state.incumbents.gap
        if state.clock.remaining <= 0 or (state.polisher.work > limit and not promising):
            break

    if flat and state.closed and (whole or not atoms.several) and len(found) == len(proposed):
        listed = state.incumbents.optimizers()
        on_atoms = all(
            c and near(state.reduction.forward(c.point), start, 10 * tolerances.DISTINCT_POINTS)
            and any(near(c.point, other.point) for other in listed)
            for c, start in zip(found, proposed, strict=True)
        )  # fmt: skip
        if on_atoms and len(listed) == len(proposed) and _is_sharp(state, attempt, atoms, proposed):
            reached = np.array([state.reduction.forward(c.point) for c in found if c])
            state.complete = _hides_no_twin(state, attempt, atoms, proposed, reached)
    work = limit - state.polisher.work
    if not flat and not state.closed and state.clock.remaining > 0 and work > 0:
        with state.clock.stage("extract"):
            draws = sample(attempt.moments, atoms.mean, plan.cliques, SAMPLES, state.rng)
            starts = _best_first(state, frame.point(draws))
        state.try_starts([attempt.mean, *starts], work=work)
    return atoms


def _best_first(state: State, draws: Floats) -> list[Floats]:
    """Without rows the objective ranks the draws. With rows it would favour the least feasible."""
    if len(state.problem.rows):
        return list(draws)
    points = [state.polisher.rounded(draw) for draw in draws]
    return sorted(points, key=lambda point: state.problem.objective(point)[0])


def _is_sharp(state: State, attempt: SolvedRelaxation, atoms: Atoms, proposed: Floats) -> bool:
    """Whether the moments pin down every variable, more finely than points count as distinct.

    An interior-point method ends inside the face of all optimal moments, so what its moments rule
    out is ruled out for every optimizer, unless that lies far outside the frame.
    """
    members, scaled = attempt.plan.cliques.members, attempt.plan.scaled
    if attempt.solution.status is not SdpStatus.OPTIMAL or attempt.solution.solver == "scs":
        return False
    domains = state.propagator.tighten(state.domains, state.incumbents.value + state.incumbents.gap)
    if domains is None:
        return False
    reach = np.abs(scaled.frame.coordinates(np.array([domains.lower, domains.upper]))).max(
        initial=1
    )
    if not reach ** max(scaled.degree, 2) <= tolerances.VISIBLE_MOMENT:
        return False
    blur = maxima(members.items, atoms.blur[members.owners], scaled.n, -1.0)
    with np.errstate(invalid="ignore"):
        spread = np.where(blur >= 0, blur * scaled.frame.radius, domains.upper - domains.lower)
    size = np.maximum(1.0, np.abs(proposed).min(axis=0))
    size[domains.discrete] = 1.0
    return bool((spread <= 3 * tolerances.DISTINCT_POINTS * size).all())


def _hides_no_twin(
    state: State, attempt: SolvedRelaxation, atoms: Atoms, proposed: Floats, reached: Floats
) -> bool:
    """Tell whether each atom is one optimizer, and not the mean of two that are near each other.

    A local solve moves such a mean by about the moments' spread. The twin is on the other side.
    """
    members, scaled = attempt.plan.cliques.members, attempt.plan.scaled
    spread = maxima(members.items, atoms.blur[members.owners], scaled.n) * scaled.frame.radius
    moves = (reached - proposed) * (spread > 0)
    count = len(state.incumbents.optimizers())
    for atom, move in zip(proposed, moves, strict=True):
        if (np.abs(move) > 0.05 * spread + tolerances.SAME_POINT).any():
            state.try_start(atom - move / (np.abs(move) / np.where(spread > 0, spread, 1.0)).max())
    return len(state.incumbents.optimizers()) == count


def look_far(state: State) -> None:
    """Try to refute a bound that is not safe. Its solver saw only what lies near the frame."""
    domains, best = state.domains, state.incumbents.best
    typical = (state.statement.units.typical / state.reduction.units)[: len(domains)]
    scales = (
        [distance * np.maximum(1.0, np.abs(best)) for distance in FAR] if best is not None else []
    )
    if len(typical) == len(domains) and typical.max() > 10:
        scales.append(2 * typical)
    for size in scales:
        for signs in (1.0, -1.0, state.rng.normal(size=len(domains))):
            if best is None or not state.closed or state.unbounded or state.clock.remaining <= 0:
                return
            state.try_start(np.where(domains.bounded, best, best + signs * size), near=False)


def seek_ray(state: State, attempt: SolvedRelaxation | None) -> None:
    """Look for a proof that the problem is unbounded, from the points at hand."""
    problem, best = state.problem, state.incumbents.best
    if state.safe_bound > -np.inf or problem.domains.bounded[problem.used].all():
        return
    if state.propagator.objective_floor(problem.domains) > -np.inf:
        return
    hints = [] if best is None else [best]
    if attempt and np.isfinite(attempt.solution.y).all():
        variables = mono.of_variables(np.arange(problem.n))
        hints.append(attempt.moments(variables) * attempt.plan.scaled.frame.radius)
    origin = problem.domains.nearest(np.zeros(problem.n))
    bases = [point for point in (origin, best) if point is not None]
    if best is not None:  # Exact coordinates need no allowance for their rounding.
        bases.append(problem.domains.nearest(np.round(best * 8) / 8))
    with state.clock.stage("polish"), np.errstate(all="ignore"):
        for direction in rays.not_rising(problem, rays.directions(problem, hints, state.rng)):
            state.clock.check()
            for base in bases:
                if rays.is_ray(problem, base, direction) and _reaches(state, base, direction):
                    state.unbounded = True
                    return


def _reaches(state: State, base: Floats, direction: Floats) -> bool:
    """Tell whether the rows that stay constant along the ray hold, as a point on it shows."""
    problem, incumbents = state.problem, state.incumbents
    whole = problem.domains.integer[direction != 0].any()
    step = direction if whole else direction / np.abs(direction).max()
    for t in (0.0, 1.0, 10.0, 1e3):
        point = base + t * step
        found = incumbents.offer(point, False)
        if found and found.exact:
            distance = np.abs(state.reduction.forward(found.point) - point) / np.maximum(
                np.abs(base), 1.0
            )
            doubt = distance[problem.used].max() + incumbents.projector.uncertainty(found.point)
            if rays.is_ray(problem, base, direction, 100 * min(doubt, 1.0)):
                return True
    return False
