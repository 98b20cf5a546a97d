"""What a solve has found, why it stopped, and what it ran."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    """What is known about the model."""

    OPTIMAL = "optimal"
    """A checked point, and a bound that meets it."""
    FEASIBLE = "feasible"
    """A checked point, with the gap open."""
    BOUNDED = "bounded"
    """A finite bound, and no point."""
    INFEASIBLE = "infeasible"
    """A checked proof that there is no point."""
    UNBOUNDED = "unbounded"
    """A feasible ray along which the objective improves without end."""
    UNKNOWN = "unknown"
    """None of the others."""


class Stop(StrEnum):
    """Why the search ended, which is apart from what it found."""

    PROVED = "proved"
    ORDER = "order"
    TIME = "time"
    MEMORY = "memory"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Record:
    """One relaxation, or one stretch of splitting, in the user's sense and units.

    `bound` is this step's own, and `objective` the best point's after it. `nodes` is zero for a
    relaxation of the whole domain. `seconds` is its duration, and `elapsed` the time at its end.
    """

    method: str
    order: int
    n_cliques: int
    largest_block: int
    n_moments: int
    sdp_solver: str
    sdp_status: str
    iterations: int
    nodes: int
    bound: float
    objective: float | None
    seconds: float
    elapsed: float
