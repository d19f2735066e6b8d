import gc
import os

import pytest
from helpers import CDA, HYBRID, PANEL
from hypothesis import settings

import bayes_shadow as bs
from bayes_shadow.inference.compiler import Compiled

# A fault in the fast bridge must fail a test, and not fall back on the slow path.
os.environ.setdefault("BAYES_SHADOW_SAMPLER", "fast")
# Compilers leave millions of live objects, which Python would scan again and again.
gc.set_threshold(100_000, 20, 20)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def simulated():
    return bs.simulate.panel(12, 24, seed=0)


@pytest.fixture
def data(simulated):
    return simulated.copy()


@pytest.fixture(scope="session")
def cda_fit(simulated):
    return CDA.fit(simulated, **PANEL)


@pytest.fixture(scope="session")
def patchy(simulated):
    """One country has no electricity data, and another lacks one period of it."""
    lacking = (simulated.country == "Simulated 03") | (simulated.index == 5)
    return simulated.assign(electricity=simulated.electricity.mask(lacking))


@pytest.fixture(scope="session")
def hybrid_fit(patchy):
    return HYBRID.fit(patchy, **PANEL)


@pytest.fixture
def no_compiling(monkeypatch):
    def refuse(self, program):
        raise AssertionError("something was compiled")

    monkeypatch.setattr(Compiled, "__init__", refuse)
