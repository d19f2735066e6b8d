"""A column's name must not stand in the way of ArviZ."""

import numpy as np
import xarray as xr
from helpers import CDA, INDEX, QUICK

import bayes_shadow as bs
from bayes_shadow.results.inference_data import by_observation, predictive_groups


def test_a_cash_ratio_with_a_slash(data, tmp_path):
    fit = CDA.replace(cash_ratio="C/M1").fit(data.rename(columns={"cash_m1": "C/M1"}), **QUICK)
    np.testing.assert_allclose(fit.idata.observed_data["C_M1"], data.cash_m1)
    assert list(fit.idata.posterior_predictive.data_vars) == ["C_M1"]
    assert list(fit.idata.log_likelihood.data_vars) == ["C_M1"]
    assert list(fit.posterior_predictive(10)) == ["C/M1"]
    fit.idata.to_netcdf(tmp_path / "idata.nc", engine="h5netcdf")


def test_indicators_that_are_named_like_each_other_or_like_a_dimension():
    legal = {"a/b": "a_b_", "a_b": "a_b", "value": "value_", "draw": "draw_"}
    observed = {name: np.array([k, k + 0.5]) for k, name in enumerate(legal)}
    drawn = {name: np.tile(values, (6, 1)) for name, values in observed.items()}
    terms = {"indicators": np.zeros((6, 1))}
    groups = predictive_groups((2, 3), ["r", "s"], observed, drawn, drawn, terms, ["term"])
    tree = xr.DataTree.from_dict(groups)
    for name, ours in legal.items():
        np.testing.assert_array_equal(tree.observed_data[ours], observed[name])
        np.testing.assert_array_equal(tree.posterior_predictive[ours][1, 2], observed[name])
    assert set(by_observation(observed, ["r", "s"])) == {"a/b", "a_b", "value", "draw_"}


def test_the_generative_average_takes_a_determinant_with_a_slash(data):
    model = bs.ModelAverage(bs.CurrencyDemand("cash_m1", {"T/Y": "+", "unemployment": "+"}))
    table = data.rename(columns={"tax_time": "T/Y"})
    assert "has_determinants[T over Y]" in model.build(table, **INDEX, form="generative").named_vars
