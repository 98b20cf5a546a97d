"""The names by which a certificate states the functions of `algebra.functions`, both ways."""

from collections.abc import Mapping

from flint import fmpq

from pyomo_mom.algebra.functions import FUNCTIONS, Function
from pyomo_mom.algebra.functions.entropy import NegativeEntropy
from pyomo_mom.algebra.functions.exponential import Exponential
from pyomo_mom.algebra.functions.logarithm import Logarithm, LogOfBase
from pyomo_mom.algebra.functions.power import Power
from pyomo_mom.algebra.functions.steps import IsNonnegative
from pyomo_mom.certificates.builder.exact import nearest
from pyomo_mom.certificates.verifier.document import Application, End, Model
from pyomo_mom.certificates.verifier.functions import SMOOTH, STEPS

BY_NAME = {
    function.name: function
    for function in (*FUNCTIONS, NegativeEntropy(), IsNonnegative())
    if function.name in SMOOTH or function.name in STEPS
}
NAMES = {function: name for name, function in BY_NAME.items()} | {LogOfBase(): Logarithm.name}


def stated(function: Function, exactly: Mapping[float, fmpq]) -> tuple[str, End] | None:
    """Find a function's name and parameter in a file. `exactly` has the number behind a float.

    None says that rows define it, or that the format lacks it. A proof then does without it.
    """
    if function in NAMES:
        return NAMES[function], None
    if type(function) is Power and function.exponent in exactly:
        return "power", exactly[function.exponent]
    if type(function) is Exponential and function.base is not None and function.base in exactly:
        return "exponential", exactly[function.base]
    return None


def needed_by(model: Model, variables: set[int]) -> list[int]:
    """List the functions on which some variables depend, the innermost first."""
    found, variables = [], variables.copy()
    for k in reversed(range(len(model.functions))):
        if model.functions[k].result in variables:
            found.append(k)
            variables |= model.functions[k].inputs
    return found[::-1]


def rounded(application: Application) -> Function:
    """Find the function in floating point, which only proposes what the verifier confirms."""
    if application.parameter is None:
        return BY_NAME[application.function]
    return (Power if application.function == "power" else Exponential)(
        nearest(application.parameter)
    )
