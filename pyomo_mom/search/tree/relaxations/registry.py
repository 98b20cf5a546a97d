"""The list of node relaxations."""

from collections.abc import Callable

from pyomo_mom.search.tree.relaxations.compiled_sdp import CompiledRelaxation
from pyomo_mom.search.tree.relaxations.cutting_planes import LazyRelaxation
from pyomo_mom.search.tree.relaxations.moment_sdp import MomentRelaxation
from pyomo_mom.search.tree.relaxations.protocol import BatchRelaxation, NodeContext, NodeRelaxation
from pyomo_mom.search.tree.relaxations.variable_elimination import Elimination

NODE_RELAXATIONS: list[Callable[[NodeContext], NodeRelaxation | BatchRelaxation]] = [
    Elimination,
    LazyRelaxation,
    CompiledRelaxation,
    MomentRelaxation,
]
"""The first that accepts a node bounds it. The last accepts all."""
