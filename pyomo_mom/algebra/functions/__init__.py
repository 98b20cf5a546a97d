"""Functions of one variable that a model may apply: a file for each, and the list `BY_NAME`."""

from pyomo_mom.algebra.functions.absolute import Absolute
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.functions.root import Root

BY_NAME: dict[str, Function] = {f.name: f for f in (Absolute(), Root(2))}
"""The functions that Pyomo's expressions call by name. Quotients and powers are operators."""
