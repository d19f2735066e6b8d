"""The static MIMIC, on simulated cross-sections."""

import numpy as np
from harness import median_rate, plain_sampler, report, timed

import bayes_shadow as bs
from bayes_shadow.inference.sampling import Settings, sample

X, Y = ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
MODEL = bs.Mimic(X, Y)


def plain_model(data):
    """The latent values are sampled, in the non-centred form."""
    import pymc as pm

    x, y = ((data[names] - data[names].mean()).to_numpy() for names in (X, Y))
    with pm.Model() as model:
        cause, loading = pm.Normal("cause", 0, 3, shape=3), pm.Normal("loading", 0, 3, shape=2)
        latent = x @ cause + pm.HalfNormal("latent_sd", 2) * pm.Normal("latent", shape=len(x))
        mean = pm.Flat("intercept", shape=3) + latent[:, None] * pm.math.concatenate(
            [[1.0], loading]
        )
        sd = pm.HalfNormal("error_sd", 2, shape=3)
        pm.Normal("y", mean, sd, observed=y)
        pm.Deterministic("all", pm.math.concatenate([cause, loading, sd, model["latent_sd"][None]]))
    return model


def sampling_seconds(rows):
    program = MODEL._program(MODEL._design(bs.simulate.mimic(1, rows, seed=0), None, None))
    return min(
        timed(lambda: sample(program, Settings(0, 1000, 4, 400, 0.85, False), "MIMIC"))[0]
        for _ in range(3)
    )


if __name__ == "__main__":
    data = bs.simulate.mimic(1, 500, seed=0)
    MODEL.fit(data, seed=0, progress=False)
    ours = median_rate(
        lambda seed: np.concatenate(
            list(MODEL.fit(data, seed=seed, progress=False)._record.draws.values()), -1
        )
    )
    plain = median_rate(plain_sampler(plain_model(data), "all"))
    report(
        "effective draws a second over plain PyMC",
        ours / plain,
        at_least=10,
        detail=f"{ours:.0f} against {plain:.0f}",
    )
    report(
        "sampling time at 50,000 rows over 500",
        sampling_seconds(50_000) / sampling_seconds(500),
        at_most=1.25,
    )
