"""Written relaxations, read by other programs: CSDP, and MOSEK's readers."""

import math
import re
import shutil
import subprocess

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import sparse
from sdp_cases import solve_task

import pyomo_mom as mom

ODD = 'a\n1 1 1 1 9\r"}] é\u2028#' + "w" * 600


def sphere(sense=pyo.minimize):
    """On the unit sphere, x + 2y + 2z lies within ±3. The files' optimum is -3 + 5·sense."""
    m = pyo.ConcreteModel(name=ODD)
    m.v = pyo.Var(["x", "y", ODD], bounds=(-1, 2))
    x, y, z = m.v.values()
    m.sphere = pyo.Constraint(expr=x**2 + y**2 + z**2 == 1)
    m.scalar = pyo.Constraint(expr=x**2 * y**2 <= 0.2)
    m.obj = pyo.Objective(expr=x + 2 * y + 2 * z + 5, sense=sense)
    return m


def with_cut():
    m = pyo.TransformationFactory("mom.relax").create_using(sphere(), order=2)
    x, y, z = m.v.values()
    m.cut = pyo.Constraint(expr=m.mom.moment(x + 2 * y + 2 * z) >= -1)
    return m


def infeasible():
    m = sphere()
    m.v["x"].setlb(1.5)
    return m


CASES = {
    "minimize": (sphere, 2),
    "maximize": (lambda: sphere(pyo.maximize), -8),
    "cut": (with_cut, 4),
    "infeasible": (infeasible, math.inf),
}


def written(case, path):
    build, optimum = CASES[case]
    mom.relax(build(), order=2).write(path)
    return optimum


@pytest.mark.skipif(not shutil.which("csdp"), reason="csdp is not installed")
@pytest.mark.parametrize("case", CASES)
def test_csdp_solves_the_sdpa_file(case, tmp_path):
    optimum = written(case, tmp_path / "a.dat-s")
    output = subprocess.run(
        ["csdp", "a.dat-s"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    if optimum == math.inf:
        assert "SDP is dual infeasible" in output
    else:
        assert float(re.search(r"Dual objective value: (\S+)", output)[1]) == approx(optimum, 1e-5)


def solve_conic_task(task):
    """The minimum of a task with free variables and affine conic constraints, by Clarabel."""
    import mosek

    n, parts, constants, cones = task.getnumvar(), [], [], []
    scalars = {
        mosek.domaintype.rzero: clarabel.ZeroConeT,
        mosek.domaintype.rplus: clarabel.NonnegativeConeT,
    }
    assert task.getnumcon() == 0
    rows, columns, values = task.getafeftrip()
    table = sparse.coo_array((values, (rows, columns)), (task.getnumafe(), n)).toarray()
    shifts = np.array(task.getafegslice(0, task.getnumafe()))
    for k in range(task.getnumacc()):
        entries, domain = np.array(task.getaccafeidxlist(k)), task.getaccdomain(k)
        kind, size = task.getdomaintype(domain), math.isqrt(2 * len(entries))
        if kind == mosek.domaintype.svec_psd_cone:
            entries = entries[np.lexsort(np.triu_indices(size))]  # Into Clarabel's order.
            cones.append(clarabel.PSDTriangleConeT(size))
        else:
            cones.append(scalars[kind](len(entries)))
        parts.append(table[entries])
        constants.append(shifts[entries])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = np.array(task.getc()), sparse.csc_matrix(-np.vstack(parts)), np.concatenate(constants)
    found = clarabel.DefaultSolver(sparse.csc_matrix((n, n)), *data, cones, settings).solve()
    return math.inf if str(found.status) == "PrimalInfeasible" else found.obj_val + task.getcfix()


@pytest.mark.parametrize("case", CASES)
def test_mosek_reads_the_cbf_file(case, tmp_path):
    mosek = pytest.importorskip("mosek")
    optimum = written(case, tmp_path / "a.cbf")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / "a.cbf"))
        assert task.getobjsense() == mosek.objsense.minimize
        assert solve_conic_task(task) == approx(optimum, 1e-5)


@pytest.mark.parametrize("suffix", ["ptf", "task", "jtask"])
def test_mosek_reads_its_own_formats(suffix, tmp_path):
    mosek = pytest.importorskip("mosek")
    optimum = written("maximize", tmp_path / f"a.{suffix}")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / f"a.{suffix}"))
        assert "v[x]" in task.getconname(0)
        solve_task(task)
        assert task.getprimalobj(mosek.soltype.itr) == approx(optimum, 1e-5)


@pytest.mark.parametrize(("suffix", "mark"), [("dat-s", "*"), ("cbf", "#")])
def test_names_stay_in_comments(suffix, mark, tmp_path):
    written("minimize", tmp_path / f"a.{suffix}")
    lines = (tmp_path / f"a.{suffix}").read_bytes().decode("ascii").splitlines()
    comments = [line for line in lines if line.startswith(mark)]
    assert comments == lines[: len(comments)] and max(map(len, comments)) < 256
    assert any("v[x]" in line for line in comments)
    assert all(re.fullmatch(r"[-+=.e\dA-Z ]*", line) for line in lines[len(comments) :])


def test_a_path_that_cannot_be_written(tmp_path):
    relaxation = mom.relax(sphere())
    with pytest.raises(mom.OptionError, match=r"a\.lp.*\.dat-s or \.cbf"):
        relaxation.write(tmp_path / "a.lp")
    with pytest.raises(FileNotFoundError, match="no folder"):
        relaxation.write(tmp_path / "missing" / "a.cbf")
    assert not list(tmp_path.iterdir())
