"""Mehrotra's predictor and corrector on the homogeneous self-dual embedding.

The embedding asks for s and z in the cone and τ, κ ≥ 0 with

    A y + b τ = s,        Aᵀz = c τ,        κ = -c·y - b·z.

With τ > 0, (y, z) / τ is optimal. With κ > 0, z or y is a ray that shows infeasibility.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.solvers.builtin.cones import Cones
from pyomo_mom.sdp.solvers.builtin.newton_system import NewtonSystem
from pyomo_mom.sdp.solvers.builtin.structure import Structure

MOST_REPEATS, LEAST_GAIN = 3, 1.05
"""The corrector is repeated this often, unless the step is whole or grew by less than this."""


@dataclass(frozen=True, eq=False)
class _Direction:
    """A step of `growth` times the iterate itself, plus (dy, ds, dz), with ds and dz scaled.

    Taking the change of τ along the iterate leaves only small right-hand sides. Solving against b
    and c themselves would lose the last digits to cancellation.
    """

    growth: float
    dy: Floats
    dz: Floats
    dkappa: float
    total: Floats  # The sum of the whole steps of s and z.


class Embedding:
    """The iterate (y, s, z, τ, κ) and its residuals."""

    def __init__(self, sdp: Sdp, structure: Structure, threads: int) -> None:
        self.cones = Cones(sdp.n_equalities, sdp.sizes, sdp.identity, threads)
        self.system = NewtonSystem(sdp, structure, self.cones, threads)
        self.b, self.c = sdp.constant * np.sqrt(sdp.weights), sdp.cost
        self.y, self.s, self.z = np.zeros(sdp.n_variables), sdp.identity, sdp.identity
        self.tau = self.kappa = 1.0
        self._equalities = slice(sdp.n_equalities)
        long = slice(sdp.n_equalities, None)
        self._long = structure.bordered[long], self.cones.corners[structure.bordered_blocks[long]]
        self._rank = int(sdp.sizes.sum()) + 1
        self._measure()

    def _measure(self) -> None:
        self.primal_residual = self.system.matrix @ self.y + self.b * self.tau - self.s
        self.dual_residual = self.c * self.tau - self.system.transpose @ self.z
        self.primal_value, self.dual_value = float(self.c @ self.y), -float(self.b @ self.z)
        self.complementarity = float(self.cones.point @ self.cones.point)

    def advance(self, clock: Clock) -> float:
        """Take one step, and return its length. It is zero if the linear algebra broke down."""
        while self.system.factorize(clock):
            if found := self._find_step():  # Else the system has changed to double precision.
                return self._move(*found)
        return 0.0

    def _find_step(self) -> tuple[_Direction, Floats, float, float] | None:
        """Compute the arguments of `_move`. Vectors are let go early, to keep the peak low."""
        cones, system, tau, kappa = self.cones, self.system, self.tau, self.kappa
        point, rd = cones.point, self.dual_residual
        rp = cones.scale(self.primal_residual)
        mu = (self.complementarity + tau * kappa) / self._rank
        drift = self.z @ self.primal_residual + self.y @ rd
        gap_residual = -drift - mu * self._rank  # τ(-c·y - b·z - κ), without its cancellation.

        def gap_change(dy: Floats, dz: Floats, total: Floats, share: float) -> float:
            """Compute τ(c·dy + b·dz), for a solution that removes a share of the residuals."""
            return float(rd @ dy + rp @ dz + point @ total - share * drift)

        z = self._conic(self.z.copy())
        unscaled = -z - cones.unscale(rp)
        sides = (rd, -2 * point - rp, np.subtract(unscaled, z, out=z)), (rd, -point - rp, unscaled)
        (tau_y, tau_z), affine = system.solve(*sides)
        del z, unscaled, sides
        slope = gap_residual + 2 * tau * kappa - gap_change(tau_y, tau_z, -2 * point, 1.0)

        def direction(dy: Floats, dz: Floats, total: Floats, dk: float, share: float) -> _Direction:
            """Complete a solution with τ fixed, by the step in τ that the third equation asks."""
            growth = (gap_change(dy, dz, total, share) + dk - share * gap_residual) / slope
            dy += growth * tau_y
            dz += growth * tau_z
            return _Direction(growth, dy, dz, dk / tau - kappa * growth, total)

        def aim(guess: _Direction) -> tuple[Floats, float]:
            """Aim at the central path, less the terms of second order that a guess would leave."""
            dk = centering * mu - tau * kappa - tau * guess.growth * guess.dkappa
            return cones.corrector(*self._scaled_steps(guess), centering * mu), dk

        def corrector(total: Floats, dk: float) -> _Direction:
            v = total - (1 - centering) * rp
            [combined] = system.solve(((1 - centering) * rd, v, cones.unscale(v)))
            return direction(*combined, total, dk, 1 - centering)

        predictor = direction(*affine, -point, -tau * kappa, 1.0)
        reach = self._length(predictor, 1.0)
        centering, caution = (1 - reach) ** 3, 0.9 + 0.09 * reach
        target = aim(predictor)
        del affine, predictor
        step = corrector(*target)
        del target

        # A corrected step is a better guess than the predictor, and needs no new factorization.
        length = self._length(step, 1 / caution)
        for _ in range(MOST_REPEATS):
            if length >= 1:
                break
            before, trial = length, corrector(*aim(step))
            if (longer := self._length(trial, 1 / caution)) > length:
                step, length = trial, longer
            del trial
            if not length > LEAST_GAIN * before:
                break

        share = 1 - centering + step.growth
        v = -share * rp[self._equalities]
        goal = tolerances.REFINEMENT * np.sqrt(rd @ rd)
        if (refined := system.refine(share * rd, v, step.dy, step.dz, goal)) is None:
            return None
        dy, dz, dual = refined
        if dz is not step.dz:
            step = replace(step, dy=dy, dz=dz)
            length = self._length(step, 1 / caution)
        return step, dual, share, caution * length

    def _move(self, step: _Direction, dual: Floats, share: float, length: float) -> float:
        """Take a step of some length. `dual` is dz, unscaled."""
        ds, dz = self._scaled_steps(step)
        point = self.cones.point
        if not (length > 0 and self.cones.move(point + length * ds, point + length * dz)):
            return 0.0
        del ds, dz
        slack = self._conic(self.system.matrix @ step.dy + share * self.primal_residual)
        grown = 1 + length * step.growth
        self.y = grown * self.y + length * step.dy
        self.s = grown * self.s + length * slack
        # A long row's dz is solved for, and not derived from dy. Taking its slack from the scaling
        # leaves the error of that in the residual, where later steps remove it.
        rows, corners = self._long
        self.s[rows] = self.cones.point[rows] / self.cones.metric[corners]
        self.z = grown * self.z + length * dual
        self.tau *= grown
        self.kappa += length * step.dkappa
        self._measure()
        return length

    def _conic(self, vector: Floats) -> Floats:
        vector[self._equalities] = 0.0
        return vector

    def _scaled_steps(self, step: _Direction) -> tuple[Floats, Floats]:
        dz = step.dz + step.growth * self.cones.point
        return step.total - dz, dz

    def _length(self, step: _Direction, limit: float) -> float:
        """Find how far a step may go before it leaves the cone, up to a limit."""
        fall = max(-step.growth, -step.dkappa / self.kappa, 1 / limit)
        if not np.isfinite(fall):
            return 0.0
        return self.cones.step_length(*self._scaled_steps(step), float(1 / fall))
