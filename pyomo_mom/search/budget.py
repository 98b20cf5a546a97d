"""The budget of the primal heuristics, which grows with the work that goes into relaxations."""

from dataclasses import dataclass, field

from pyomo_mom.recovery.local.polish import Polisher
from pyomo_mom.search import tuning
from pyomo_mom.search.incumbents import Incumbents


@dataclass(eq=False)
class HeuristicBudget:
    """spare = share · `relaxation_work` + `credit` - the polisher's work, in estimated seconds."""

    incumbents: Incumbents
    polisher: Polisher
    relaxation_work: float = 0.0
    credit: float = 0.0
    rewards: dict[str, float] = field(default_factory=dict)

    @property
    def spare(self) -> float:
        """Return the work that local solves may still take. It is negative if overdrawn."""
        found = self.incumbents.found
        share = tuning.HEURISTIC_SHARE if found else tuning.HEURISTIC_SHARE_WITHOUT_POINT
        return share * self.relaxation_work + self.credit - self.polisher.work

    def add(self, relaxation_work: float = 0.0, credit: float = 0.0) -> None:
        """Account for work on relaxations, and for a credit, or a debit if it is negative."""
        self.relaxation_work += relaxation_work
        self.credit += credit

    def charge(self, work: float) -> None:
        """Account for a heuristic's own work, besides the local solves from its starts."""
        self.polisher.charge(work)

    def reward(self, name: str) -> None:
        """Record that a heuristic has improved the incumbent, and discount earlier successes."""
        self.rewards = {key: tuning.DISCOUNT * value for key, value in self.rewards.items()}
        self.rewards[name] = self.rewards.get(name, 0.0) + tuning.REWARD

    def allot(self, relaxation_work: float, spare: float) -> None:
        """Open a worker's budget with its share of the coordinator's."""
        self.add(relaxation_work)
        self.add(credit=spare - self.spare)
