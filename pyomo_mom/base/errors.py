"""The errors that users can catch."""


class MomError(Exception):
    """The base of every error that pyomo_mom raises."""


class ModelError(MomError, ValueError):
    """The model holds something that cannot be read."""


class NonPolynomialError(ModelError):
    """An expression is not a polynomial, and cannot be rewritten as one."""


class OptionError(MomError, ValueError):
    """An option is unknown, or its value does not suit the model."""


class TooLargeError(MomError):
    """An expression or a relaxation is past a limit on size."""


class SolverUnavailableError(MomError):
    """A solver that was asked for is not installed, or has no licence."""
