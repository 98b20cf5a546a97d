"""Which is the smallest static output feedback u = -k·y that stabilizes a plant?

A polynomial has its roots in the left half-plane if its Hermite matrix is positive definite. That
is a matrix inequality in the gains alone, with no Lyapunov matrix to look for. The gains that meet
it form a nonconvex set, and the smallest lie at the tip of a thin horn. See Henrion and
Lasserre, "Convergent relaxations of polynomial matrix inequalities and static output feedback".
A singular matrix decides nothing, so the poles are checked too. Run with --plot to see the set.
"""

import sys

import numpy as np
import pyomo.environ as pyo

import pyomo_mom as mom

A = np.array([[0.0, 1, 0], [0, 0, 1], [-4, -1, -1]])
B = np.array([0.0, 0, 1])
C = np.array([[6.0, 1, 1], [1, 0, 0]])
DECAY = 0.05
"""Every pole must lie this far left of the imaginary axis."""


def characteristic(gains):
    """List the shifted loop's coefficients, the constant first. One input keeps them affine."""
    shifted = A + DECAY * np.eye(len(A))
    base = np.poly(shifted)
    slopes = [np.poly(shifted - np.outer(B, row)) - base for row in C]
    return (base + sum(slope * k for slope, k in zip(slopes, gains, strict=True)))[::-1]


def hermite(q):
    n, q = len(q) - 1, [*q, *[0] * len(q)]

    def entry(i, j):
        terms = ((-1) ** (i + k) * q[k] * q[i + j + 1 - k] for k in range(i + 1))
        return 0 if (i + j) % 2 else sum(terms)

    return [[entry(min(i, j), max(i, j)) for j in range(n)] for i in range(n)]


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.k = pyo.Var(range(len(C)), bounds=(-10, 10))
    m.stable = mom.Semidefinite(expr=hermite(characteristic(m.k.values())))
    m.effort = pyo.Objective(expr=sum(k**2 for k in m.k.values()))
    return m


def decay(gains):
    """Compute the closed loop's rate of decay from its poles, at gains along the last axis."""
    closed = A - B[:, None] * (np.asarray(gains) @ C)[..., None, :]
    return -np.linalg.eigvals(closed).real.max(axis=-1)


def main():
    result = mom.solve(m := build())
    gains = np.array([k.value for k in m.k.values()])
    print(f"{result.status}: k = {gains.round(4)}, and the poles decay at {decay(gains):.4f}")
    return result, gains


def plot(gains):
    from matplotlib import pyplot

    _, ax = pyplot.subplots()
    grid = np.meshgrid(np.linspace(-2, 7, 300), np.linspace(-10, 4, 300))
    ax.contourf(*grid, decay(np.stack(grid, axis=-1)), [DECAY, np.inf], colors="C0", alpha=0.3)
    ax.plot(*gains, "o", color="C3", label="the smallest")
    ax.add_patch(pyplot.Circle((0, 0), np.hypot(*gains), fill=False, color="C3", ls=":"))
    ax.set(xlabel="k[0]", ylabel="k[1]", aspect="equal", title="Stabilizing gains")
    ax.legend(loc="upper left")
    return ax


if __name__ == "__main__":
    _, gains = main()
    if "--plot" in sys.argv:
        from matplotlib import pyplot

        plot(gains)
        pyplot.show()
