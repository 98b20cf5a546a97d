"""Carries a known optimizer through `mom.solve`, so that a step that cuts it off is named."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

from pyomo_mom.modeling import session
from pyomo_mom.presolve.debug_solution import carrying


@contextmanager
def planted(values):
    """Within the block, a solve raises `CutOff` if it loses the point, given as a ComponentMap.

    Yields the list of the steps that were checked.
    """
    steps, read_model = [], session.read_model
    with ExitStack() as stack:

        def read_and_plant(*arguments):
            reading = read_model(*arguments)
            point = np.array([0.0 if v is None else float(values[v]) for v in reading.variables])
            carried = stack.enter_context(carrying(reading.statement, point))
            stack.callback(lambda: steps.extend(carried.steps))
            return reading

        if values is not None:
            stack.enter_context(mock.patch.object(session, "read_model", read_and_plant))
        yield steps
