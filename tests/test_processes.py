"""What shows only in a process of its own: caches, shared state and unusual machines."""

import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import HYBRID, INDEX

import bayes_shadow as bs
from bayes_shadow.estimators.hybrid import likelihood
from bayes_shadow.estimators.hybrid.anchor import provisional_anchor
from bayes_shadow.estimators.hybrid.stage import stage_on
from bayes_shadow.inference import machine_code, progress, sampling
from bayes_shadow.shared_state import filtered

FIT = """
import sys, bayes_shadow as bs
model, *data = bs.ScaleEquation._examples()[0]
fit = model.fit(*data, seed=1, draws=50, chains=1, progress=False)
print("pymc" in sys.modules, repr(fit.parameters()["mean"].sum()))
"""


def started(code, **environment):
    command = [sys.executable, "-W", "ignore", "-c", code]
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def finished(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.split()


@pytest.mark.end_to_end
def test_compiled_models_outlast_the_process_and_a_damaged_one_is_rebuilt(tmp_path):
    first, second = map(finished, [started(FIT, BAYES_SHADOW_CACHE=tmp_path) for _ in range(2)])
    assert first[1] == second[1]
    assert finished(started(FIT, BAYES_SHADOW_CACHE=tmp_path)) == ["False", first[1]]
    whole = {file: file.read_bytes() for file in (tmp_path / "compiled").iterdir()}
    assert not any(file.name.startswith(".") for file in whole)
    for file, content in whole.items():
        file.write_bytes(content[:-2000] + bytes(2000))
    assert finished(started(FIT, BAYES_SHADOW_CACHE=tmp_path)) == ["True", first[1]]
    assert finished(started(FIT, BAYES_SHADOW_CACHE=tmp_path)) == ["False", first[1]]


@pytest.mark.skipif(os.cpu_count() == 1, reason="It takes a second core.")
def test_a_second_process_compiles_ahead(tmp_path):
    ahead = """
import sys, bayes_shadow as bs
from bayes_shadow.inference.ahead import compiled_meanwhile
model, *data = bs.ScaleEquation._examples()[0]
with compiled_meanwhile(model._program(model._design(*data)), "", False):
    pass
"""
    found = finished(started(ahead + FIT, BAYES_SHADOW_CACHE=tmp_path))
    assert found == ["False", finished(started(FIT))[1]]


def is_foreseen(model, data, unit, time):
    design = model._design(data, unit, time)
    ahead = likelihood.program(stage_on(model, provisional_anchor(design)))
    return ahead.signature == model._program(design).signature


@pytest.mark.parametrize(
    "changes", [{}, {"lags": 1}, {"anchor": "total"}, {"cash_indicator": None}], ids=str
)
def test_what_is_compiled_ahead_is_the_hybrids_second_stage(changes, data):
    assert is_foreseen(HYBRID.replace(**changes), data, **INDEX)


def test_the_second_stage_after_tanzis_method_is_foreseen_too():
    tanzi = bs.Tanzi("currency", {"tax": "+"}, "gdp", ["interest_rate"], best={"tax": 0})
    model = bs.Hybrid(tanzi, ["tax"], {"electricity": "+", "participation": "-"})
    data = bs.simulate.currency_economy(4, 30, seed=0)
    noise = np.random.default_rng(0).normal(size=(2, len(data)))
    data["electricity"], data["participation"] = noise + data.true_shadow.to_numpy()
    assert is_foreseen(model, data, "country", "year")


def test_the_key_tells_versions_and_processors_apart(monkeypatch):
    from llvmlite import binding

    monkeypatch.setattr(machine_code, "_machine", machine_code._machine.__wrapped__)
    keys = {machine_code.key_of("source"), machine_code.key_of("other source")}
    monkeypatch.setattr(machine_code.metadata, "version", lambda name: "0")
    keys.add(machine_code.key_of("source"))
    monkeypatch.setattr(binding, "get_host_cpu_name", lambda: "other")
    assert len(keys | {machine_code.key_of("source")}) == 4


def test_single_precision_and_a_home_that_cannot_be_written(tmp_path):
    # Nobody, not even root, can make a folder inside a file.
    (tmp_path / "file").touch()
    nowhere = tmp_path / "file" / "home"
    code = (
        FIT
        + """
import os, pytensor
built = model.build(*data, form="generative")
print(pytensor.config.floatX, built.free_RVs[0].dtype, os.environ["PYTENSOR_FLAGS"])
"""
    )
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "BAYES_SHADOW_CACHE"], nowhere)
    found = finished(started(code, **homes, TMPDIR=tmp_path, PYTENSOR_FLAGS="floatX=float32"))
    assert found[1:] == [finished(started(FIT))[1], "float32", "float64", "floatX=float32"]


def test_a_sweep_on_threads_leaves_the_process_as_it_was():
    code = """
import gc, warnings, threadpoolctl, bayes_shadow as bs
from concurrent.futures import ThreadPoolExecutor

def threads():
    return {own["filepath"]: own["num_threads"] for own in threadpoolctl.threadpool_info()}

model, data, unit, time = bs.ScaleEquation._examples()[0]
threadpoolctl.threadpool_limits(2)
filters, before = list(warnings.filters), threads()
priors = [bs.Prior("LogNormal", mu=3, sigma=1 + k / 10) for k in range(8)]
with ThreadPoolExecutor(4) as pool:
    bs.sweep(model, data, {"ratio": priors}, unit, time, draws=100, executor=pool, progress=False)
print(warnings.filters == filters, before.items() <= threads().items(), gc.isenabled())
"""
    assert finished(started(code)) == ["True"] * 3


def test_a_filter_hides_no_other_threads_warning():
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        with filtered():
            warnings.warn("ours", stacklevel=1)
            pool.submit(warnings.warn, "theirs").result()
        assert warnings.filters == before
    assert [str(own.message) for own in caught] == ["theirs"]


def test_a_log_is_told_of_long_waits_only(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    with progress.waiting("long", True):
        time.sleep(1)
    monkeypatch.setattr(progress, "_PATIENCE", 60)
    monkeypatch.setattr(progress, "_BETWEEN_LINES", -1)
    with progress.waiting("brief", True):
        assert list(progress.counted("Fits", True, "ab")) == ["a", "b"]
    assert capsys.readouterr().err.splitlines() == [
        "long",
        "Fits",
        "Fits, 50% done, about 0 s left",
    ]


def test_a_sampler_that_is_slow_to_load_is_named(capsys, monkeypatch):
    start_chain = sampling.start_chain

    def slow(*arguments, **settings):
        time.sleep(1)
        return start_chain(*arguments, **settings)

    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(sampling, "start_chain", slow)
    model, *data = bs.ScaleEquation._examples()[0]
    model.fit(*data, seed=1, draws=50, chains=1)
    assert ": loading the sampler\n" in capsys.readouterr().err
