"""Functions of one variable that a model may apply: a file for each kind, and the list of them."""

from pyomo_mom.algebra.functions.absolute import Absolute
from pyomo_mom.algebra.functions.exponential import Exponential
from pyomo_mom.algebra.functions.function import Function
from pyomo_mom.algebra.functions.hyperbolic import Cosh, Sinh, Tanh
from pyomo_mom.algebra.functions.inverse_hyperbolic import Acosh, Asinh, Atanh
from pyomo_mom.algebra.functions.inverse_trigonometric import Arccosine, Arcsine, Arctangent
from pyomo_mom.algebra.functions.logarithm import CommonLogarithm, Logarithm
from pyomo_mom.algebra.functions.power import Root
from pyomo_mom.algebra.functions.steps import Ceiling, Floor
from pyomo_mom.algebra.functions.trigonometric import Cosine, Sine, Tangent

FUNCTIONS: tuple[Function, ...] = (
    *(Absolute(), Root(0.5), Exponential(), Logarithm(), CommonLogarithm()),
    *(Sine(), Cosine(), Tangent(), Arcsine(), Arccosine(), Arctangent()),
    *(Sinh(), Cosh(), Tanh(), Asinh(), Acosh(), Atanh(), Floor(), Ceiling()),
)
"""The functions that Pyomo's expressions call by name. The others come from its operators."""

BY_NAME = {function.name: function for function in FUNCTIONS}
