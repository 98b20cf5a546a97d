"""Global optimization of nonlinear Pyomo models, by sparse moment relaxations."""

from pyomo_mom.applications.distributions.data import Moments, Samples
from pyomo_mom.applications.distributions.uniform import Uniform
from pyomo_mom.base.errors import (
    ModelError,
    MomError,
    NonPolynomialError,
    OptionError,
    SolverUnavailableError,
    TooLargeError,
)
from pyomo_mom.base.status import Status
from pyomo_mom.modeling import plugins as _plugins  # noqa: F401
from pyomo_mom.modeling.analysis.api import analyze
from pyomo_mom.modeling.analysis.result import Analysis
from pyomo_mom.modeling.api import polish, relax, solve
from pyomo_mom.modeling.approximation import Approximation, approximate
from pyomo_mom.modeling.certificates.certificate import Certificate
from pyomo_mom.modeling.certificates.verification import Verification, verify
from pyomo_mom.modeling.control.api import control_bound
from pyomo_mom.modeling.measures.api import expectation_bound, maximum, minimum, probability_bound
from pyomo_mom.modeling.measures.component import Measure
from pyomo_mom.modeling.nonnegativity.api import prove_nonnegative, sos_decomposition
from pyomo_mom.modeling.nonnegativity.proof import Proof
from pyomo_mom.modeling.parametric.api import parametric
from pyomo_mom.modeling.real_roots import Roots, real_roots
from pyomo_mom.modeling.representation import Representation, representing_measure
from pyomo_mom.modeling.result import Result
from pyomo_mom.modeling.semidefinite import Semidefinite
from pyomo_mom.modeling.sos.forall import ForAll
from pyomo_mom.modeling.sos.polynomial import Polynomial
from pyomo_mom.modeling.transformation.relaxation import Relaxation
from pyomo_mom.pickling import released as _released

_released.install()

__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "Approximation",
    "Certificate",
    "ForAll",
    "Measure",
    "ModelError",
    "MomError",
    "Moments",
    "NonPolynomialError",
    "OptionError",
    "Polynomial",
    "Proof",
    "Relaxation",
    "Representation",
    "Result",
    "Roots",
    "Samples",
    "Semidefinite",
    "SolverUnavailableError",
    "Status",
    "TooLargeError",
    "Uniform",
    "Verification",
    "analyze",
    "approximate",
    "control_bound",
    "expectation_bound",
    "maximum",
    "minimum",
    "parametric",
    "polish",
    "probability_bound",
    "prove_nonnegative",
    "real_roots",
    "relax",
    "representing_measure",
    "solve",
    "sos_decomposition",
    "verify",
]
