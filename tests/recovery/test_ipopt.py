"""cyipopt's ways with signals, exceptions, logging and options."""

import logging
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_mom as mom
from pyomo_mom.base.clock import Clock
from pyomo_mom.modeling import session
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.recovery.local import ipopt
from pyomo_mom.recovery.local.nlp import Nlp

cyipopt = pytest.importorskip("cyipopt")


def model():
    """The point of the unit disc that is lowest in x + y, which is -√2 there."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-2, 2), initialize=0.3)
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    m.obj = pyo.Objective(expr=m.x[0] + m.x[1])
    return m


def run():
    problem = presolve(session.read_model(model(), Clock()).statement).problem
    return ipopt.solve(Nlp(problem, problem.domains), np.zeros(2), False, 100, Clock())


@pytest.fixture
def within(monkeypatch):
    """`within(name, action)` acts once, as Ipopt calls that callback. It lists all later calls."""

    def arrange(name, action):
        real, later, acted = cyipopt.Problem, [], []

        def problem(n, m, callbacks, *bounds):
            built = []

            def watched(own, function):
                def callback(*arguments):
                    if acted:
                        later.append(own)
                    elif own == name and built:
                        acted.append(True)
                        action()
                    return function(*arguments)

                return callback

            for own, function in list(vars(callbacks).items()):
                setattr(callbacks, own, watched(own, function))
            built.append(real(n, m, callbacks, *bounds))
            return built[0]

        monkeypatch.setattr(cyipopt, "Problem", problem)
        return later

    return arrange


@pytest.fixture
def handler():
    previous = signal.getsignal(signal.SIGINT)
    yield lambda function: signal.signal(signal.SIGINT, function)
    signal.signal(signal.SIGINT, previous)


def press():
    signal.raise_signal(signal.SIGINT)


CALLBACKS = [*ipopt.EVALUATIONS, "jacobianstructure", "hessianstructure", "intermediate"]


@pytest.mark.parametrize("name", CALLBACKS)
def test_ctrl_c_in_any_callback_stops_ipopt(name, within):
    later = within(name, press)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert later.count("intermediate") <= 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("name", ["hessian", "jacobianstructure"])
def test_what_a_handler_of_the_user_raises_is_not_lost(name, within, handler):
    def leave(*_):
        raise SystemExit(3)

    handler(leave)
    within(name, press)
    with pytest.raises(SystemExit):
        run()
    assert signal.getsignal(signal.SIGINT) is leave


def test_a_handler_that_does_not_raise_lets_ipopt_finish(within, handler):
    seen = []
    handler(lambda number, _: seen.append(number))
    within("hessian", press)
    assert run().point.sum() == approx(-(2**0.5)) and seen == [signal.SIGINT]


@pytest.mark.parametrize("name", ipopt.EVALUATIONS)
def test_an_error_in_an_evaluation_is_not_lost(name, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(Nlp, name, fail)
    with pytest.raises(MemoryError):
        run()


def test_callbacks_are_not_logged(caplog):
    with caplog.at_level(logging.INFO):
        cyipopt.set_logging_level()  # As on an import after logging.basicConfig.
        assert mom.polish(model(), polish="ipopt").objective == approx(-(2**0.5))
        logging.getLogger("cyipopt").info("the user's own solve")
    cyipopt.set_logging_level()
    assert [r.message for r in caplog.records if r.name == "cyipopt"] == ["the user's own solve"]


@pytest.mark.parametrize("large", [0, 1000])
def test_ipopt_takes_every_option_and_prints_nothing(large, capfd, monkeypatch):
    monkeypatch.setattr(ipopt, "LARGE_SIZE", large)
    point = run().point
    assert point.sum() == approx(-(2**0.5)) and point @ point <= 1 + 1e-9
    assert capfd.readouterr() == ("", "")
