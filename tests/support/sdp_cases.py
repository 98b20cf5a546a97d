"""Small SDPs with known answers, and a stand-in for MOSEK's licensed optimizer."""

import clarabel
import numpy as np
from scipy import sparse

from pyomo_mom.sdp.problem import Sdp


def sdp_of(cost, blocks, equalities=(), offset=0.0, reach=10.0):
    """A block is [F₀, F₁, …] for F₀ + Σ yₐFₐ, and an equality is [b, a₁, …] for b + a·y = 0."""
    blocks = [np.array(block, float).reshape(len(cost) + 1, -1) for block in blocks]
    sizes = np.array([round(block.shape[1] ** 0.5) for block in blocks], np.int64)
    parts = [b[:, np.tri(s, dtype=bool).ravel()].T for b, s in zip(blocks, sizes, strict=True)]
    table = np.vstack([np.reshape(equalities, (-1, len(cost) + 1)), *parts])
    box = np.full(len(cost), reach)
    matrix, cost = sparse.csr_array(table[:, 1:]), np.array(cost, float)
    return Sdp(cost, offset, matrix, table[:, 0].copy(), len(equalities), sizes, -box, box)


def eigenvalues():
    """Minimize s + t + 2u + 5, where sI ⪰ A, tI ⪰ B, u ≥ 1/2 and v = s - u. Also the optimum."""
    rng = np.random.default_rng(0)
    a, b = (m + m.T for m in (rng.uniform(-1, 1, (n, n)) for n in (5, 4)))
    blocks = [
        [-a, np.eye(5), 0 * a, 0 * a, 0 * a],
        [-0.5, 0, 0, 1, 0],
        [-b, 0 * b, np.eye(4), 0 * b, 0 * b],
    ]
    s, t = np.linalg.eigvalsh(a)[-1], np.linalg.eigvalsh(b)[-1]
    sdp = sdp_of([1, 1, 2, 0], blocks, [[0, -1, 0, 1, 1]], offset=5.0)
    return sdp, np.array([s, t, 0.5, s - 0.5]), s + t + 6


def solve_task(task):
    """Solve what a real MOSEK task holds with Clarabel, put the solution in, and return the status.

    The task maximizes c·x + ⟨C, X⟩ where Ax + ⟨Ā, X⟩ = b. All of it is read back from MOSEK.
    """
    import mosek

    assert task.getobjsense() == mosek.objsense.maximize
    m, n = task.getnumcon(), task.getnumvar()
    sizes = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
    starts = n + np.cumsum([0] + [s * (s + 1) // 2 for s in sizes])
    rows, cost = np.zeros((m, starts[-1])), np.zeros(starts[-1])
    cost[:n] = task.getcslice(0, n)
    for j in range(n):
        _, places, values = task.getacol(j)
        rows[list(places), j] = values
    for i, j, k, col, value in zip(*task.getbarablocktriplet()[1:], strict=True):
        rows[i, starts[j] + k * (k + 1) // 2 + col] = value * (1 if k == col else 2**0.5)
    for j, k, col, value in zip(*task.getbarcblocktriplet()[1:], strict=True):
        cost[starts[j] + k * (k + 1) // 2 + col] = value * (1 if k == col else 2**0.5)
    keys, sides, _ = task.getconboundslice(0, m)
    assert set(keys) == {mosek.boundkey.fx}
    keys = task.getvarboundslice(0, n)[0]
    signed = [j for j in range(n) if keys[j] == mosek.boundkey.lo]
    inside = [*signed, *range(n, starts[-1])]

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    if (limit := task.getdouparam(mosek.dparam.optimizer_max_time)) >= 0:
        settings.time_limit = limit
    cones = [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(len(signed))]
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((len(cost), len(cost))),
        -cost,
        sparse.vstack(
            [sparse.csr_array(rows), -sparse.eye(len(cost), format="csr")[inside]], "csc"
        ),
        np.append(sides, np.zeros(len(inside))),
        cones + [clarabel.PSDTriangleConeT(s) for s in sizes],
        settings,
    ).solve()

    x, y, slack = np.array(found.x), np.array(found.z[:m]), np.zeros(len(cost))
    slack[inside] = -np.array(found.z[m:])
    unknown, activity = mosek.stakey.unk, rows @ x
    task.putsolution(
        *(mosek.soltype.itr, [unknown] * m, [unknown] * n, [], activity, x[:n], y),
        *(np.minimum(y, 0), np.minimum(-y, 0), slack[:n], np.zeros(n), np.zeros(n)),
    )
    for j, size in enumerate(sizes):
        col, k = np.triu_indices(size)
        places, scale = starts[j] + k * (k + 1) // 2 + col, np.where(k == col, 1, 0.5**0.5)
        task.putbarxj(mosek.soltype.itr, j, x[places] * scale)
        task.putbarsj(mosek.soltype.itr, j, slack[places] * scale)
    return str(found.status)


def stand_in_for_mosek(monkeypatch):
    """Replace the licence check, `optimize` and `getsolsta`. The rest of MOSEK stays real."""
    import mosek

    from pyomo_mom.sdp.solvers import mosek as interface
    from pyomo_mom.sdp.solvers import registry

    statuses = {
        "Solved": mosek.solsta.optimal,
        "PrimalInfeasible": mosek.solsta.prim_infeas_cer,
        "DualInfeasible": mosek.solsta.dual_infeas_cer,
    }
    last = []

    def optimize(task):
        last[:] = [solve_task(task)]
        return mosek.rescode.trm_max_time if last == ["MaxTime"] else mosek.rescode.ok

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(
        mosek.Task, "getsolsta", lambda *_: statuses.get(last[0], mosek.solsta.unknown)
    )
    monkeypatch.setattr(registry, "_record", registry.MosekRecord())
    monkeypatch.setattr(interface, "obstacle", lambda: None)
    monkeypatch.setitem(registry.OBSTACLES, "mosek", interface.obstacle)
