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
PANEL = {"unit": "country", "time": "quarter", "progress": False}


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def worst_ess(draws):
    return float(bulk_ess(np.atleast_3d(np.asarray(draws))).min())


def median_rate(run, repeats=3):
    """Effective draws a second; `run(seed)` returns the draws of the quantities of interest."""
    runs = [timed(lambda seed=seed: run(seed)) for seed in range(repeats)]
    return float(np.median([worst_ess(draws) / seconds for seconds, draws in runs]))


def plain_sampler(model, name, **options):
    """nutpie on a plain PyMC model, with the same number of draws, as a function of the seed."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model, **options)

    def run(seed):
        trace = nutpie.sample(compiled, draws=1000, chains=4, seed=seed, progress_bar=False)
        return trace.posterior[name]

    return run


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
