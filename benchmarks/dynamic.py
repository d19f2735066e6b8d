"""The dynamic MIMIC, on simulated persistent series."""

import numpy as np
from harness import in_fresh_process, median_rate, peak_gigabytes, plain_sampler, report, timed

import bayes_shadow as bs

X, Y = ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
MODEL = bs.DynamicMimic(X, Y)


def fit(data, seed=0):
    return MODEL.fit(data, time="quarter", seed=seed, progress=False)


def plain_model(data):
    """The states are sampled."""
    import pymc as pm

    x, y = ((data[names] - data[names].mean()).to_numpy() for names in (X, Y))
    with pm.Model() as model:
        cause, loading = pm.Normal("cause", 0, 3, shape=3), pm.Normal("loading", 0, 3, shape=2)
        phi, sd = pm.Uniform("phi", -1, 1, shape=1), pm.HalfNormal("sd", 3, shape=4)
        state = pm.Flat("state", shape=len(x) + 1)
        start = pm.logp(
            pm.Normal.dist(x[0] @ cause / (1 - phi), sd[0] / pm.math.sqrt(1 - phi**2)), state[0]
        )
        steps = pm.logp(pm.Normal.dist(phi * state[:-1] + x @ cause, sd[0]), state[1:])
        pm.Potential("transitions", start.sum() + steps.sum())
        mean = pm.Flat("intercept", shape=3) + state[1:, None] * pm.math.concatenate(
            [[1.0], loading]
        )
        pm.Normal("y", mean, sd[1:], observed=y)
        pm.Deterministic("all", pm.math.concatenate([cause, loading, phi, sd]))
    return model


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
    fit(data)
    ours = median_rate(
        lambda seed: np.concatenate(list(fit(data, seed)._record.draws.values()), -1)
    )
    plain = median_rate(plain_sampler(plain_model(data), "all"))
    report(
        "effective draws a second over plain PyMC",
        ours / plain,
        at_least=5,
        detail=f"{ours:.0f} against {plain:.0f}",
    )
    ratio, memory = in_fresh_process("dynamic", "growth")
    report("time at 1,200 periods over 120", ratio, at_most=10)
    report("peak GB at 1,200 periods", memory, at_most=2)
