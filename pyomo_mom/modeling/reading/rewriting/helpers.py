"""Variables that a rewriting adds. They belong to no model, and no result shows them."""

from typing import Any

from pyomo.core import Var

Row = tuple[Any, Any, Any, Any]
"""An owner, and a body between its sides. An absent side is None."""


def helper(name: str, domain: Any) -> Any:
    """Make a variable that is on no block."""
    variable = Var(name=name, domain=domain)
    variable.construct()
    return variable
