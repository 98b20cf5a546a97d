"""Settings for the whole suite."""

import logging
import signal

import pytest
from hypothesis import HealthCheck, settings

from pyomo_mom.base import jit

jit.compile_on_demand()  # Which solver runs must not depend on the state of the cache.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1000)
settings.load_profile("seeded")


@pytest.fixture
def steps(caplog):
    """Its `text` and `messages` have the steps that a search logs."""
    caplog.set_level(logging.INFO, "pyomo_mom")
    return caplog


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_works():
    """A shell that starts the tests in the background has SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
