"""What the benchmarks share: timing, effective draws, and fresh processes."""

import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np

from bayes_shadow.inference.diagnostics import bulk_ess

warnings.simplefilter("ignore")
INDEX = {"unit": "country", "time": "quarter"}
PANEL = {**INDEX, "progress": False}


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def worst_ess(draws):
    return float(bulk_ess(np.atleast_3d(np.asarray(draws))).min())


def plain_fit(model, names):
    """A generative model compiled and sampled by nutpie, with a fit's number of draws."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model, var_names=names)
    return nutpie.sample(compiled, draws=1000, chains=4, seed=0, progress_bar=False)


def rate_of_plain_pymc(model, names, draws=1000, **options):
    """Effective draws a second of a generative model under nutpie, without its compiling."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model, var_names=names, **options)
    seconds, trace = timed(
        lambda: nutpie.sample(compiled, draws=draws, chains=4, seed=0, progress_bar=False)
    )
    return min(worst_ess(trace.posterior[name]) for name in names) / seconds


def rate_of_fit(fit, names):
    """`fit(seed)` is a whole fit: checks of the data, mode search, sampling and paths."""
    fit(0)
    runs = [timed(lambda seed=seed: fit(seed)) for seed in range(3)]
    least = [result.parameters().set_index("parameter").ess[names].min() for _, result in runs]
    return float(np.median([ess / seconds for ess, (seconds, _) in zip(least, runs, strict=True)]))


def report_efficiency(what, model, data, index, names, at_least, **options):
    ours = rate_of_fit(lambda seed: model.fit(data, **index, seed=seed, progress=False), names)
    plain = rate_of_plain_pymc(model.build(data, **index, form="generative"), names, **options)
    detail = f"{ours:.1f} against {plain:.1f}"
    report(
        f"{what}, effective draws a second over plain PyMC",
        ours / plain,
        at_least=at_least,
        detail=detail,
    )


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(module, function, *arguments):
    code = (
        f"import sys, json; sys.path.insert(0, {sys.path[0]!r}); import {module}; "
        f"print(json.dumps({module}.{function}(*{arguments!r})))"
    )
    done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def report(what, value, *, at_least=None, at_most=None, detail=""):
    target = f">= {at_least}" if at_most is None else f"<= {at_most}"
    met = value >= at_least if at_most is None else value <= at_most
    print(
        f"{what}: {value:.3g} (target {target}: {'met' if met else 'MISSED'}) {detail}", flush=True
    )
