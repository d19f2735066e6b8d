import numpy as np
import pytest
from helpers import CDA, HYBRID, PANEL, QUICK, draws_of, rows_of
from scipy import stats

import bayes_shadow as bs
from bayes_shadow.inference.importance import leave_one_out, smoothed_weights
from bayes_shadow.results.sensitivity import power_scaling


def lookup(table, quantity, component):
    return table.set_index(["quantity", "component"]).loc[quantity, component]


def with_prior(mu, sigma):
    return CDA.replace(priors={"coefficient[tax_time]": bs.Prior("Normal", mu=mu, sigma=sigma)})


def test_matches_the_conjugate_normal():
    """Prior Normal(0, 1), and data worth 2 with variance 1/3."""

    def mean(prior_power=1.0, data_power=1.0):
        return 6 * data_power / (prior_power + 3 * data_power)

    x = np.random.default_rng(0).normal(mean(), 0.5, 40_000)
    priors, likelihood = {"x": stats.norm.logpdf(x)}, stats.norm.logpdf(2, x, 3**-0.5)
    table = power_scaling(("shadow", x), {"x": x}, priors, likelihood, {}, 1.5)
    prior, data = lookup(table, "x", "x"), lookup(table, "x", "likelihood")
    assert (prior.weaker, prior.stronger) == pytest.approx((mean(1 / 1.5), mean(1.5)), abs=0.01)
    assert (data.weaker, data.stronger) == pytest.approx((mean(1, 1 / 1.5), mean(1, 1.5)), abs=0.01)
    assert prior.pareto_k < 0.7


@pytest.mark.end_to_end
def test_ratios_with_few_distinct_values_still_give_weights():
    ratios = np.repeat([1.0, 3.0, 9.0], [2300, 1600, 100])
    weights, _ = smoothed_weights(np.log(ratios))
    assert weights @ (ratios > 1) == pytest.approx((4800 + 900) / 8000, abs=0.01)


def test_leave_one_out_matches_the_conjugate_normal():
    rng = np.random.default_rng(0)
    y = rng.normal(size=12)
    scores, _ = leave_one_out(stats.norm.logpdf(y, rng.normal(y.mean(), 12**-0.5, (20_000, 1))))
    np.testing.assert_allclose(
        scores, stats.norm.logpdf(y, (y.sum() - y) / 11, np.sqrt(12 / 11)), atol=0.02
    )


@pytest.mark.end_to_end
def test_matches_real_refits(data):
    table = with_prior(0.009, 0.002).fit(data, **PANEL).sensitivity(power=2)
    for column, sigma in (("weaker", 0.002 * 2**0.5), ("stronger", 0.002 / 2**0.5)):
        refit = with_prior(0.009, sigma).fit(data, **PANEL)
        real = {
            "shadow": refit.average().iloc[0],
            "coefficient[tax_time]": rows_of(refit, "coefficient").loc["tax_time"],
        }
        for quantity, figures in real.items():
            row = lookup(table, quantity, "coefficient[tax_time]")
            assert row.pareto_k < 0.7
            assert row[column] == pytest.approx(figures["mean"], abs=0.1 * figures["sd"])
        assert abs(row[column] - row["mean"]) > 0.15 * figures["sd"]


def test_flags_a_tight_wrong_prior_and_not_a_wide_one(data):
    key = "coefficient[tax_time]"
    tight, wide = (with_prior(0.02, sigma).fit(data, **PANEL).sensitivity() for sigma in (0.002, 1))
    assert lookup(tight, key, key).verdict == lookup(tight, "shadow", key).verdict == "in conflict"
    assert lookup(wide, key, key).verdict == lookup(wide, "shadow", key).verdict == "driven by data"
    natural = lookup(wide, "shadow", "natural_level")
    assert natural.verdict == "driven by the prior"
    assert "The natural level is an assumption" in natural.note


def test_the_hybrid_reaches_back_through_currency_demand(data):
    fit = HYBRID.replace(cda=with_prior(0.02, 0.002)).fit(data, **QUICK | {"draws": 500})
    through, direct = (
        lookup(f.sensitivity(), "shadow", "coefficient[tax_time]") for f in (fit, fit.cda)
    )
    assert through.verdict == "in conflict"
    # They differ only by the mean of the hybrid's latent errors.
    assert through.stronger == pytest.approx(direct.stronger, abs=0.005)
    assert {"loading[electricity]", "explained_variance"} < set(fit.sensitivity().component)


def test_uncertainty_budget(cda_fit, hybrid_fit, data):
    shares = cda_fit.uncertainty().set_index("source").share
    assert shares["natural level"] == pytest.approx(
        100 * 0.6**2 / (cda_fit.shadow().sd ** 2).mean(), abs=2.5
    )
    fixed = CDA.replace(natural_level=2, payment_split=bs.Prior("Uniform", lower=0, upper=1)).fit(
        data, **QUICK
    )
    shares = fixed.uncertainty().set_index("source").share
    assert shares["natural level"] == pytest.approx(0, abs=1e-9)
    assert shares["payment split"] > 10
    shares = hybrid_fit.uncertainty("Simulated 05").set_index("source").share
    assert list(shares.index) == [
        "CDA coefficients",
        "natural level",
        "payment split",
        "MIMIC parameters",
        "latent error",
    ]
    assert shares.sum() == pytest.approx(100)
    assert 0 < shares["latent error"] < shares["CDA coefficients"]
    assert hybrid_fit.uncertainty("Simulated 03").share.iloc[-1] == 0


def test_contributions_add_up_to_the_level_and_the_change(cda_fit, hybrid_fit, data):
    unit, rows = "Simulated 05", data[data.country == "Simulated 05"]
    level = cda_fit.contributions(unit).set_index("term")["mean"]
    slope = draws_of(cda_fit, "coefficient")[:, 1].mean()
    assert level["tax_time"] == pytest.approx(slope * (rows.tax_time.mean() - data.tax_time.min()))
    assert "unexplained" not in level
    rest = hybrid_fit.contributions(unit).set_index("term").loc["unexplained"]
    assert abs(rest["mean"]) < 0.1 * rest.sd
    change = hybrid_fit.contributions(unit, "2010Q4", since="2005Q1").set_index("term")["mean"]
    slope = rows_of(hybrid_fit, "cause")["mean"]["tax_time"]
    assert change["tax_time"] == pytest.approx(slope * np.diff(rows.tax_time.iloc[[0, -1]])[0])
    ends = [{"unit": unit, "time": time} for time in ("2010Q4", "2005Q1")]
    assert change.drop("total").sum() == pytest.approx(hybrid_fit.contrast(*ends)["mean"][0])


def test_it_prints_the_rows_that_matter_and_keeps_the_rest(data):
    table = CDA.replace(period_effects=True).fit(data, **QUICK).sensitivity()
    printed, periods = repr(table), table.component.str.contains("period=")
    assert periods.sum() > 40
    assert len(printed.splitlines()) < 30
    assert "natural_level" in printed.split("\n\n")[0]
    assert f"of the table's {len(table)} rows" in " ".join(printed.split())
    assert len(table.to_string().splitlines()) == len(table) + 1
    assert table._repr_html_().count("<tr") < 20
    assert "period=" in repr(table[periods])
