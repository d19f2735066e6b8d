"""A sweep of 30 priors against 30 plain PyMC fits, and its memory."""

import gc
import tracemalloc

import numpy as np
from currency_demand import CDA
from harness import INDEX, PANEL, in_fresh_process, plain_fit, report, timed

import bayes_shadow as bs

DATA = bs.simulate.panel(seed=0)
SETTINGS, PLAIN_FITS = 30, 2


def priors(count):
    return [bs.Prior("HalfNormal", sigma=sigma) for sigma in np.geomspace(0.002, 0.2, count)]


def run(count):
    return bs.sweep(CDA, DATA, {"coefficient[tax_time]": priors(count)}, **PANEL)


def plain(prior):
    model = CDA.replace(priors={"coefficient[tax_time]": prior})
    plain_fit(model.build(DATA, **INDEX, form="generative"), ["coefficient"])


def whole_sweep():
    return timed(lambda: run(SETTINGS))[0]


def peak_megabytes(count):
    gc.collect()
    tracemalloc.start()
    run(count)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    # Both sides find their caches warm.
    run(1)
    plain(bs.Prior("HalfNormal", sigma=1))
    ours = in_fresh_process("sweep", "whole_sweep")
    # Thirty plain fits take minutes, so a few are timed, compiling included, and scaled up.
    each = np.mean([timed(lambda p=p: plain(p))[0] for p in priors(PLAIN_FITS)])
    report(
        "sweep over plain fits",
        ours / (SETTINGS * each),
        at_most=0.1,
        detail=f"{ours:.0f} s; {each:.0f} s a plain fit",
    )
    few, many = peak_megabytes(1), peak_megabytes(5)
    report(
        "MB of peak memory for each further setting",
        (many - few) / 4,
        at_most=1,
        detail=f"{few:.0f} MB for one",
    )
