import re

import numpy as np
import pandas as pd
import pytest
from helpers import CDA, QUICK, draws_of

import bayes_shadow as bs

# Dybka et al. (2017): Table 3 (percent of total GDP), then Table 7 (the office's, and FGLS).
TABLES_3_AND_7 = {
    "Bulgaria 2014": (14.0, 9.9, 14.7),
    "Denmark 2012": (6.9, 1.5, 7.3),
    "Israel 2014": (8.6, 5.2, 8.9),
    "Macedonia 2012": (14.7, 19.2, 13.9),
    "Moldova 2014": (11.8, 23.7, 10.2),
    "Norway 2009": (4.9, 1.0, 5.1),
    "Poland 2014": (10.2, 13.3, 9.8),
    "Switzerland 2012": (3.9, 1.3, 4.0),
    "Czechia 2015": (8.6, 10.1, 8.5),
    "Hungary 2009": (11.4, 10.9, 11.5),
    "Sweden 2011": (6.4, 2.8, 6.6),
    "UK 2009": (5.3, 2.3, 5.5),
    "Croatia 2015": (12.6, 6.9, 13.4),
}


def test_table_7_follows_from_table_3():
    total, included, official = np.array(list(TABLES_3_AND_7.values())).T
    np.testing.assert_allclose(bs.to_official_gdp(total, included), official, atol=0.06)


def test_official_gdp_is_converted_draw_by_draw(cda_fit, data):
    draws = draws_of(cda_fit)
    by_unit = dict.fromkeys(data.country, 10)
    for official in (10, by_unit):
        np.testing.assert_allclose(
            cda_fit.shadow(official=official)["mean"], (90 * draws / (100 - draws)).mean(0)
        )
    with pytest.raises(bs.InputError, match="lacks a value for Simulated 02"):
        cda_fit.shadow(official={"Simulated 01": 5})


def test_intervals_are_equal_tailed(cda_fit):
    table = cda_fit.shadow(prob=0.5)
    np.testing.assert_allclose(
        table[["lower", "upper"]].T, np.quantile(draws_of(cda_fit), [0.25, 0.75], axis=0)
    )
    assert list(cda_fit.parameters()) == [
        "parameter",
        "term",
        "mean",
        "sd",
        "lower",
        "upper",
        "r_hat",
        "ess",
    ]
    assert list(cda_fit.checks()) == ["check", "status", "value", "message", "affects"]
    with pytest.raises(bs.InputError, match="prob=90"):
        cda_fit.shadow(prob=90)


def test_contrasts_and_averages_are_draw_wise(cda_fit, data):
    draws = draws_of(cda_fit).reshape(-1, 12, 24)
    gap = draws[:, 0].mean(1) - draws[:, 1].mean(1)
    result = cda_fit.contrast("Simulated 01", "Simulated 02").iloc[0]
    assert (result["mean"], result.sd, result.probability) == pytest.approx(
        (gap.mean(), gap.std(ddof=1), (gap > 0).mean())
    )
    change = cda_fit.contrast(
        {"unit": "Simulated 01", "time": 2010}, {"unit": "Simulated 01", "time": "2005Q1"}
    )
    assert change["mean"][0] == pytest.approx((draws[:, 0, 20:].mean(1) - draws[:, 0, 0]).mean())
    group = cda_fit.average(["Simulated 01", "Simulated 02"], "2005Q1", weights="gdp_per_capita")
    expected = np.average(draws[:, :2, 0], axis=1, weights=data.gdp_per_capita[[0, 24]])
    assert group.upper[0] == pytest.approx(np.quantile(expected, 0.95))
    with pytest.raises(bs.InputError, match="no country 'Poland'"):
        cda_fit.average("Poland")
    with pytest.raises(bs.InputError, match="no period 1999"):
        cda_fit.average(time=1999)


def test_decomposition_is_an_analysis_of_variance(hybrid_fit):
    draws = draws_of(hybrid_fit).reshape(-1, 12, 24)
    between = 100 * (draws.mean(2).var(1) / draws.var((1, 2))).mean()
    np.testing.assert_allclose(hybrid_fit.decomposition()["mean"], [between, 100 - between])


@pytest.mark.parametrize(
    ("name", "variable"), [("cda_fit", "cash_m1"), ("hybrid_fit", "electricity")]
)
def test_replicates_look_like_the_data(request, name, variable):
    fit = request.getfixturevalue(name)
    replicates = fit.posterior_predictive(400)[variable]
    lower, upper = replicates.quantile([0.05, 0.95], ("chain", "draw")).values
    observed = fit.idata.observed_data[variable].values
    assert replicates.shape == (4, 100, len(observed))
    assert 0.84 < np.mean((lower < observed) & (observed < upper)) < 0.96


@pytest.mark.end_to_end
def test_arviz_accepts_idata(hybrid_fit):
    import arviz as az
    import xarray as xr

    tree = hybrid_fit.idata
    assert isinstance(tree, xr.DataTree)
    assert {"posterior", "sample_stats", "log_likelihood", "log_prior"} <= set(tree.children)
    if az.__version__.startswith("0."):
        tree = az.from_datatree(tree)
    ours = hybrid_fit.parameters().query("parameter == 'coefficient'")
    np.testing.assert_allclose(az.rhat(tree, var_names=["coefficient"])["coefficient"], ours.r_hat)
    assert len(az.summary(tree, var_names=["cause"])) == 4
    # Leaving a value out can only make it harder to predict, and by about one for each parameter.
    terms = hybrid_fit.idata.log_likelihood["indicators"].stack(sample=["chain", "draw"])
    in_sample = np.log(np.exp(terms).mean("sample")).sum().item()
    loo = az.loo(tree)
    elpd = loo.elpd_loo if az.__version__.startswith("0.") else loo.elpd
    assert 5 < in_sample - elpd < len(hybrid_fit.parameters())


def test_a_failed_check_shows_wherever_the_result_does(data):
    fit = CDA.replace(errors="iid").fit(data, **QUICK)
    assert "FAILED (autocorrelation)" in " ".join(repr(fit).split())
    assert "FAILED (autocorrelation)" in fit._repr_html_()
    assert re.match("FAILED DIAGNOSTICS: [^.]*autocorrelat", fit.plot().get_supxlabel())
    for table in (fit.shadow, fit.parameters, fit.average, lambda: fit.predict(data)):
        with pytest.warns(bs.CheckWarning, match="autocorrelation"):
            table()


def test_too_few_draws_fail_convergence(data):
    assert CDA.fit(data, **QUICK | {"draws": 15}).checks().status[0] == "fail"


def test_fan_charts_draw_the_tables_numbers_and_say_simulated(hybrid_fit):
    figure = hybrid_fit.plot("Simulated 05")
    expected = hybrid_fit.shadow().query("unit == 'Simulated 05'")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), expected["mean"])
    assert figure.axes[0].collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        expected.upper.max()
    )
    assert "simulated data" in figure.get_suptitle()
    assert len(hybrid_fit.plot().axes) == 12


def test_users_text_stays_text(data):
    names = {"Simulated 01": "<script>", "Simulated 02": r"$\broken{$"}
    data = data.assign(country=data.country.replace(names))
    fit = CDA.replace(natural_level=60).fit(data[data.country == "<script>"], **QUICK)
    assert "<script>" not in fit._repr_html_()
    assert "&lt;script&gt;" in fit._repr_html_()
    figure = CDA.fit(data, **QUICK).plot()
    figure.draw_without_rendering()
    assert r"$\broken{$" in [axes.get_title() for axes in figure.axes]


def test_time_labels_are_the_users(data):
    data["quarter"] = pd.PeriodIndex(data.quarter, freq="Q")
    fit = CDA.fit(data.set_index(["country", "quarter"]), **QUICK)
    pd.testing.assert_series_equal(fit.shadow().time, data.quarter, check_names=False)
