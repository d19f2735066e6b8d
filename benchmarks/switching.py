"""The switching regression, on simulated surveys like the paper's Slovak sample."""

import numpy as np
from harness import in_fresh_process, peak_gigabytes, report, timed, worst_ess

import bayes_shadow as bs

COLUMNS = list(bs.simulate.survey(10, seed=0))
MODEL = bs.SwitchingRegression("consumption", "income", COLUMNS[:11], COLUMNS[11:19])


def plain_model(data, priors):
    """Equation 14 with the same centred regressors and priors, through PyMC's own log cdf."""
    import pymc as pm

    z = (data[COLUMNS[:19]] - data[COLUMNS[:19]].mean()).to_numpy()
    gap = np.log(data["consumption"] / data["income"]).to_numpy()

    def normal(name):
        rows = priors[priors["parameter"] == name]
        return pm.Normal(
            name, rows["median"].to_numpy(), (rows.upper - rows.lower).to_numpy() / 3.29
        )

    def student(name):
        return pm.StudentT(
            name, nu=3, sigma=priors.upper[priors["parameter"] == name].to_numpy() / 2.353
        )

    with pm.Model() as model:
        reporting = normal("intercept")[0] + z[:, :11] @ student("coefficient")
        evading = (
            reporting
            + pm.HalfNormal("shift", 2 * gap.std(), shape=1)[0]
            + z[:, :11] @ student("difference")
        )
        index = normal("selection_intercept")[0] + z @ student("selection")
        sd = pm.math.sqrt(pm.InverseGamma("error_variance", 1.5, 0.15 * gap.var(), shape=2))
        rho = pm.Uniform("correlation", -0.95, 0.95, shape=2)
        parts = [
            pm.logp(pm.Normal.dist(mean, sd[k]), gap)
            + pm.logcdf(
                pm.Normal.dist(),
                side * (index - rho[k] * (gap - mean) / sd[k]) / pm.math.sqrt(1 - rho[k] ** 2),
            )
            for k, (mean, side) in enumerate(((evading, 1), (reporting, -1)))
        ]
        pm.Potential("likelihood", pm.math.logaddexp(*parts).sum())
    return model


def efficiency():
    import nutpie

    data = bs.simulate.survey(seed=0)
    MODEL.fit(data.head(400), seed=0, draws=10, chains=1, tune=50, progress=False)
    seconds, fit = timed(lambda: MODEL.fit(data, seed=0, progress=False))
    model = plain_model(data, fit.priors())
    names = [variable.name for variable in model.free_RVs]
    draws = fit._record.draws
    # The plain model starts where our mode search led, which it gets for nothing.
    start = {name: np.median(draws[name], axis=(0, 1)) for name in names}
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
    plain_seconds, trace = timed(
        lambda: nutpie.sample(compiled, draws=1000, chains=4, seed=0, progress_bar=False)
    )
    ours = min(worst_ess(draws[name]) for name in names) / seconds
    plain = min(worst_ess(trace.posterior[name]) for name in names) / plain_seconds
    detail = f"{ours:.1f} against {plain:.1f}; our whole fit takes {seconds:.0f} s"
    report("effective draws a second over plain PyMC", ours / plain, at_least=2, detail=detail)


def without_evasion():
    def seconds(**options):
        surveys = [bs.simulate.survey(3000, seed=seed, **options) for seed in range(3)]
        return np.median(
            [timed(lambda d=d: MODEL.fit(d, seed=0, progress=False).shadow())[0] for d in surveys]
        )

    MODEL.fit(bs.simulate.survey(400, seed=0), seed=0, draws=10, chains=1, tune=50, progress=False)
    clear = seconds(evading=0.35, shift=1.0, sds=(0.25, 0.25), correlations=(0, 0))
    for errors in ("normal", "skewed", "heavy_tailed"):
        ratio = seconds(evading=0, errors=errors) / clear
        report(
            f"no evasion, {errors} errors, over clear regimes",
            ratio,
            at_most=3,
            detail=f"{clear:.1f} s",
        )


def growth():
    MODEL.fit(bs.simulate.survey(400, seed=0), seed=0, draws=10, chains=1, tune=50, progress=False)
    surveys = [bs.simulate.survey(size, seed=0) for size in (3000, 30_000)]
    small, large = (
        timed(lambda d=d: MODEL.fit(d, seed=0, progress=False).shadow())[0] for d in surveys
    )
    return large / small, peak_gigabytes()


if __name__ == "__main__":
    without_evasion()
    efficiency()
    ratio, memory = in_fresh_process("switching", "growth")
    report("time at 30,000 households over 3,000", ratio, at_most=12)
    report("peak GB at 30,000 households", memory, at_most=2)
