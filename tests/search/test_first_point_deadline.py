"""The search for a first point ends with the time, though no start ever becomes feasible."""

from types import SimpleNamespace

from pyomo_mom.search.heuristics import registry


def test_no_further_round_of_starts_begins_after_the_time_limit(monkeypatch):
    state = SimpleNamespace(
        incumbents=SimpleNamespace(found=[]),
        polisher=SimpleNamespace(work=0.0),
        clock=SimpleNamespace(remaining=3.0),
    )

    def fruitless_second(state, call):
        state.polisher.work += 1.0
        state.clock.remaining -= 1.0

    monkeypatch.setattr(registry, "run_heuristics", fruitless_second)
    registry.run_until_point(state, 100.0)
    assert state.polisher.work == 3.0
