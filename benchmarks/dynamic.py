"""The dynamic MIMIC, on simulated persistent series."""

from harness import in_fresh_process, peak_gigabytes, report, report_efficiency, timed

import bayes_shadow as bs

X, Y = ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
MODEL = bs.DynamicMimic(X, Y)


def fit(data, seed=0):
    return MODEL.fit(data, time="quarter", seed=seed, progress=False)


def growth():
    short, long = (
        bs.simulate.mimic(1, periods, seed=0, persistence=0.7) for periods in (120, 1200)
    )
    fit(short)
    return timed(lambda: fit(long).index())[0] / timed(lambda: fit(short).index())[
        0
    ], peak_gigabytes()


if __name__ == "__main__":
    data = bs.simulate.mimic(1, 120, seed=0, persistence=0.7)
    names = ["cause", "loading", "error_variance", "latent_variance", "persistence"]
    report_efficiency("dynamic MIMIC", MODEL, data, {"time": "quarter"}, names, 5)
    ratio, memory = in_fresh_process("dynamic", "growth")
    report("time at 1,200 periods over 120", ratio, at_most=10)
    report("peak GB at 1,200 periods", memory, at_most=2)
