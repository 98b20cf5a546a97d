"""A short run of HiGHS on a changed linear relaxation, for its best point."""

from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.solving.highs import MilpSettings, solve_milp
from pyomo_mom.linear.solving.program import Program
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Start
from pyomo_mom.search.linear.link import Link


def best_point(link: Link, program: Program) -> Floats | None:
    """Search a few nodes, and charge their work to the heuristics' budget."""
    state, points = link.state, list[Floats]()
    settings = MilpSettings(
        None,
        link.gap,
        tuning.SUB_MILP_GAP,
        lambda point, _: points.append(point),
        lambda progress: progress.nodes >= tuning.SUB_MILP_NODES,
        seed=int(state.rng.integers(2**31)),
    )
    with state.clock.local_solve(tuning.SUB_MILP_SECONDS) as run:
        nodes = solve_milp(program, settings, run).nodes if run.remaining > 0 else 0
    root, node = tuning.SUB_MILP_WORK
    state.budget.charge(program.rows.matrix.nnz * (root + node * nodes))
    return min(points, key=lambda point: program.cost @ point, default=None)


def improving_start(link: Link, program: Program) -> Start | None:
    """Make a start of a program's best point, if that promises to beat the incumbent."""
    point = best_point(link, program)
    if point is None or program.cost @ point + program.offset >= link.state.bounds.cutoff:
        return None
    link.relaxation.separate(point)
    return Start(link.start(point))
