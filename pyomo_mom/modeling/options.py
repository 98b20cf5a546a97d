"""The options, declared and validated once for every entry point."""

import difflib
import math
import numbers
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from pyomo.common.config import Bool, ConfigValue

from pyomo_mom.base.errors import OptionError
from pyomo_mom.modeling.compat import BranchAndBoundConfig

SPARSITIES = ("auto", "dense", "correlative", "term")
STRUCTURAL = ("order", "sparsity", "cliques")
"""The options that are settled once a relaxation is built."""
SDP_SOLVERS = ("auto", "mosek", "builtin", "admm", "clarabel", "scs")


def _one_of(*choices: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not (isinstance(value, str) and value in choices):
            raise ValueError(f"Use one of {', '.join(map(repr, choices))}.")
        return value

    return check


def _whole(least: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        number = _number(value)
        if not (least <= number < math.inf and number == int(number)):
            raise ValueError(f"Use a whole number, {least} or more.")
        return int(value) if isinstance(value, numbers.Integral) else int(number)

    return check


def _number(value: Any) -> float:
    """Convert to a float, or to NaN. Text is parsed, since the command line gives nothing else."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _limit(value: Any) -> float:
    if not _number(value) >= 0:
        raise ValueError("Use a number, zero or more.")
    return _number(value)


def _tolerance(value: Any) -> float:
    if not 0 <= _number(value) < math.inf:
        raise ValueError("Use a finite number, zero or more.")
    return _number(value)


def _polish(value: Any) -> Any:
    if isinstance(value, str) and value in ("ipopt", "scipy"):
        return value
    if not isinstance(value, type) and callable(getattr(value, "solve", None)):
        return value
    try:
        return Bool(value)
    except (TypeError, ValueError):
        raise ValueError("Use True, False, 'ipopt', 'scipy' or a Pyomo solver object.") from None


def _cliques(value: Any) -> list[list[Any]]:
    """Validate lists of variables, and expand each indexed Var into its members."""
    advice = "Use lists of variables, such as [[m.x, m.y], [m.y, m.z]]."

    def members(item: Any) -> list[Any]:
        if getattr(getattr(item, "ctype", None), "__name__", None) != "Var":
            raise ValueError(advice)
        return list(item.values()) if item.is_indexed() else [item]

    try:
        return [
            members(clique) if hasattr(clique, "ctype") and clique.is_indexed()
            else [variable for item in clique for variable in members(item)]
            for clique in value
        ]  # fmt: skip
    except (TypeError, AttributeError):
        raise ValueError(advice) from None


def _executor(value: Any) -> Executor:
    if not isinstance(value, Executor):
        raise ValueError("Use a concurrent.futures.Executor, such as Dask's client.get_executor().")
    return value


DECLARATIONS: dict[str, tuple[Any, Callable[[Any], Any], str]] = {
    "order": (None, _whole(1), "Solve just the relaxation of this order. None: search."),
    "sparsity": ("auto", _one_of(*SPARSITIES), "Which structure the relaxations use."),
    "cliques": (None, _cliques, "Lists of variables to use as the cliques."),
    "sdp_solver": ("auto", _one_of(*SDP_SOLVERS), "The solver of the relaxations."),
    "polish": (True, _polish, "The local solver that refines points."),
    "rel_gap": (1e-4, _tolerance, "The gap that counts as closed, relative to the objective."),
    "abs_gap": (1e-6, _tolerance, "The gap that counts as closed."),
    "feasibility_tol": (1e-6, _tolerance, "The violation allowed, relative to a row's terms."),
    "time_limit": (None, _limit, "Seconds, over all stages."),
    "memory_limit": (None, _limit, "GB. None: 80% of what is free."),
    "max_solutions": (16, _whole(1), "How many global optimizers to list."),
    "branch": (True, Bool, "Whether the search may split the domain."),
    "executor": (None, _executor, "Runs the parts of a split domain."),
    "threads": (None, _whole(0), "How many cores to use. None or 0: all."),
    "seed": (0, _whole(0), "The seed of all that is random."),
}


class MomConfig(BranchAndBoundConfig):
    """The options of every way to call the solver."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, (default, domain, description) in DECLARATIONS.items():
            if name in self:
                del self[name]
            self.declare(name, ConfigValue(default, domain, description))

    def __getstate__(self) -> dict[str, Any]:
        """Save only the values, so that a copy has the options of the release that loads it."""
        return {"values": self.value()}

    def __setstate__(self, state: Any) -> None:
        if not (isinstance(state, dict) and "values" in state):  # Release 0.1 saved Pyomo's state.
            super().__setstate__(state)
            state = {"values": self.value()}
        MomConfig.__init__(self)
        self.set_value(state["values"])


def configure(options: Mapping[str, Any], base: MomConfig | None = None) -> MomConfig:
    """Copy `base`, and set the options. Keywords win over those inside `options={...}`."""
    config: MomConfig = MomConfig() if base is None else base()
    nested = options.get("options") or {}
    if not isinstance(nested, Mapping):
        raise OptionError(f"options={nested!r} is not a mapping. Use options={{'order': 2}}.")
    if base is not None:
        config.set_value(base)
    for name, value in {**nested, **options}.items():
        if name == "options":
            continue
        if not isinstance(name, str) or name not in config:
            nearest = difflib.get_close_matches(str(name), list(config), n=1, cutoff=0.0)[0]
            raise OptionError(f"There is no option {name!r}. The nearest is {nearest!r}.")
        if value is None and name in DECLARATIONS:
            value = DECLARATIONS[name][0]
        if name == "solver_options" and isinstance(value, Mapping):
            value = {**config.solver_options.value(), **value}
        try:
            config[name] = value
        except (TypeError, ValueError) as error:
            reason = str(error).strip().splitlines()[-1].strip()
            raise OptionError(f"The option {name}={value!r} is not valid. {reason}") from None
    if config.cliques is not None and config.sparsity == "dense":
        raise OptionError("`cliques` and sparsity='dense' contradict each other. Use one of them.")
    return config
