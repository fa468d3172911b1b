"""Pausing Python's collector must not keep old models alive."""

import gc
import weakref

import pytest

import parkopt
from parkopt.solvers import garbage_collection
from parkopt.solvers.garbage_collection import building_a_model


def test_models_that_were_dropped_are_freed(monkeypatch):
    monkeypatch.setattr(garbage_collection, "_WORTH_A_SWEEP", 100_000)  # less than one of these models
    monkeypatch.setattr(garbage_collection, "_built_since_sweep", 0)  # or earlier tests would decide when it sweeps
    case = parkopt.load_case("downtown")
    models = [weakref.ref(parkopt.build(case)) for _ in range(3)]
    assert [model() for model in models[:-1]] == [None, None]


@pytest.mark.parametrize("enabled", [True, False])
def test_the_collector_is_left_as_it_was_after_a_fault(enabled):
    gc.enable() if enabled else gc.disable()
    try:
        with pytest.raises(ZeroDivisionError), building_a_model():
            _ = 1 / 0
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
