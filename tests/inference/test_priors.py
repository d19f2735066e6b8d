import pickle

import numpy as np
import pytest
from helpers import CDA, HYBRID, INDEX, PANEL, rows_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayes_shadow as bs
from bayes_shadow.inference.parameters import SIGN_RANGE, Parameter, Term

FAMILIES = [
    ("Normal", {"mu": 0.5, "sigma": 2}),
    ("TruncatedNormal", {"mu": 0.5, "sigma": 2, "lower": 0.1, "upper": 3}),
    ("HalfNormal", {"sigma": 2}),
    ("StudentT", {"nu": 4, "mu": 1, "sigma": 2}),
    ("HalfStudentT", {"nu": 4, "sigma": 2}),
    ("Cauchy", {"alpha": 1, "beta": 2}),
    ("HalfCauchy", {"beta": 2}),
    ("Laplace", {"mu": 1, "b": 2}),
    ("LogNormal", {"mu": 0.2, "sigma": 0.5}),
    ("Exponential", {"lam": 3}),
    ("Gamma", {"mu": 1.95, "sigma": 0.6}),
    ("Gamma", {"alpha": 2, "beta": 3}),
    ("InverseGamma", {"mu": 2, "sigma": 1}),
    ("Beta", {"mu": 0.3, "sigma": 0.1}),
    ("Uniform", {"lower": -1, "upper": 3}),
]


@pytest.mark.parametrize(("family", "arguments"), FAMILIES)
def test_families_mean_what_they_mean_in_pymc(family, arguments):
    import pymc as pm

    from bayes_shadow.inference.graph import declare

    term, at = Term("x", bs.Prior(family, **arguments)), np.array([0.4])
    expected = pm.logp(getattr(pm, family).dist(**arguments), at).eval(mode="FAST_COMPILE")
    with pm.Model():
        variable = declare(Parameter("p", (term,)))
    assert term.density.logpdf(at) == pytest.approx(expected, rel=1e-6)
    assert pm.logp(variable, at).eval(mode="FAST_COMPILE") == pytest.approx(expected, rel=1e-6)


@given(st.sampled_from(FAMILIES), st.sampled_from(["+", "-"]), st.floats(0.1, 0.9))
def test_a_signed_prior_is_a_density_on_its_side(family, sign, share):
    density = Term("x", bs.Prior(family[0], **family[1]), SIGN_RANGE[sign], sign).density
    start, end = density.quantile([0.05, share])
    assert (start > 0) == (end > 0) == (sign == "+")
    assert integrate.quad(lambda x: np.exp(density.logpdf(x)), start, end)[0] == pytest.approx(
        share - 0.05, abs=1e-5
    )


def test_priors_are_in_the_users_units_and_reach_the_posterior(data):
    priors = {
        "coefficient[tax_time]": bs.Prior("Normal", mu=0.02, sigma=1e-5),
        "coefficient[rule_of_law]": bs.Prior("Gamma", mu=2, sigma=0.002),
    }
    fit = CDA.replace(priors=priors).fit(data, **PANEL)
    result = rows_of(fit, "coefficient").loc[["tax_time", "rule_of_law"]]
    np.testing.assert_allclose(result["mean"], [0.02, -2], rtol=1e-3)
    np.testing.assert_allclose(result["sd"], [1e-5, 0.002], rtol=0.07)
    table = fit.priors().set_index("term")
    assert table.prior["rule_of_law"] == "-Gamma(mu=2, sigma=0.002)"
    assert list(table.source[["tax_time", "inflation"]]) == ["user", "default"]
    at = fit.idata.posterior.coefficient.values[0, 0, 1]
    assert fit.idata.log_prior.coefficient.values[0, 0, 1] == pytest.approx(
        stats.norm.logpdf(at, 0.02, 1e-5)
    )


def test_default_priors_follow_a_regressors_unit(data, no_compiling):
    before = CDA.priors(data, **INDEX).set_index("term").upper
    after = CDA.priors(data.assign(tax_time=60 * data.tax_time), **INDEX).set_index("term").upper
    assert after["tax_time"] == pytest.approx(before["tax_time"] / 60)


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        ("Normall", {"sigma": 1}, "Did you mean 'Normal'"),
        ("Normal", {"mu": 0, "sd": 1}, r"takes \(mu, sigma\)"),
        ("Normal", {"sigma": -1}, "impossible"),
        ("Normal", {"sigma": float("nan")}, "finite number"),
        ("Gamma", {"mu": -1, "sigma": 1}, "impossible"),
        ("InverseGamma", {"mu": -1, "sigma": 1}, "impossible"),
        ("Beta", {"mu": 0.5, "sigma": 0.9}, "impossible"),
        ("Uniform", {"lower": 1, "upper": 0}, "impossible"),
        ("Exponential", {"lam": 0}, "impossible"),
        ("HalfNormal", {"sigma": 1, "upper": -1}, "impossible"),
    ],
)
def test_impossible_priors_are_refused(family, arguments, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Prior(family, **arguments)


def test_unknown_keys_and_contradictions_are_refused_before_compiling(data, no_compiling):
    prior = bs.Prior("Normal", mu=5, sigma=0.1)
    with pytest.raises(
        bs.InputError, match=r"Did you mean 'coefficient\[tax_time\]'.*natural_level"
    ):
        CDA.replace(priors={"coefficient[taxtime]": prior}).fit(data, **PANEL)
    with pytest.raises(bs.InputError, match=r"Valid keys: cause.*loading\[excess_cash\]"):
        HYBRID.replace(priors={"loadings": prior}).fit(data, **PANEL)
    with pytest.raises(bs.InputError, match="puts no weight"):
        CDA.replace(priors={"coefficient[rule_of_law]": prior}).fit(data, **PANEL)


def test_specifications_are_immutable_values():
    with pytest.raises(AttributeError, match="replace"):
        CDA.errors = "iid"
    with pytest.raises(TypeError):
        CDA.determinants["x"] = "+"
    assert CDA.replace(errors="iid") != CDA
    assert pickle.loads(pickle.dumps(HYBRID)) == HYBRID
