import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, SEED

import bayes_shadow as bs
from bayes_shadow.cli import main

NUMBERS = bs.Equilibrium().priors().set_index("parameter")["median"].to_dict()


@pytest.fixture(scope="module")
def solved():
    policy = dict.fromkeys(
        ("labour_tax", "capital_tax", "goods_tax", "money_growth"),
        bs.Prior("Uniform", lower=0, upper=0.3),
    )
    result = bs.Equilibrium(**policy).solve(draws=300, seed=SEED).draws().dropna()
    assert len(result) > 200
    return result


def outputs(e):
    market_capital = e.capital - e.shadow_capital
    beta, alpha = e.market_capital_share, e.shadow_capital_share
    return (
        e.market_productivity * market_capital**beta * e.market_work ** (1 - beta),
        e.shadow_productivity * e.shadow_capital**alpha * e.shadow_work ** (1 - alpha),
    )


def test_the_household_can_do_no_better(solved):
    """The Hamiltonian (39) is written out and differentiated numerically, by a complex step."""
    e = solved
    interest, inflation, growth = e.interest_rate / 100, e.inflation / 100, e.growth / 100
    point = {
        "cm": e.market_consumption,
        "cn": e.shadow_consumption,
        "x": e.leisure,
        "lm": e.market_work,
        "ln": e.shadow_work,
        "ld": e.credit_work,
        "m": e.market_consumption,
        "b": 0.0,
        "k": e.capital,
        "h": 1.0,
    }
    eta = e.leisure_weight / e.leisure / e.education_productivity
    lam = eta * e.education_productivity / ((1 - e.labour_tax) * e.wage)

    def hamiltonian(cm, cn, x, lm, ln, ld, m, b, k, h):
        nu, power = e.market_weight, e.substitution
        utility = np.log(nu * cm**power + (1 - nu) * cn**power) / power
        credit = e.credit_productivity * (ld * h / cm) ** e.credit_elasticity
        budget = (
            (1 - e.labour_tax) * e.wage * (lm + ln + e.corruption_work) * h
            + ((1 - e.capital_tax) * e.rent - e.capital_depreciation) * k
            - (1 + e.goods_tax) * (cm + e.shadow_price * cn)
            - inflation * m
            + (interest - inflation) * b
        )
        study = 1 - lm - ln - ld - x - e.corruption_work
        cash = m - (1 + e.goods_tax) * ((1 - credit) * cm + e.shadow_price * cn)
        learning = (e.education_productivity * study - e.human_depreciation) * h
        return (
            utility
            + e.leisure_weight * np.log(x)
            + lam * budget
            + eta * learning
            + lam * interest * cash
        )

    # On the path each multiplier falls at the rate of growth.
    fall = e.discount + growth
    expected = {"m": lam * fall, "b": lam * fall, "k": lam * fall, "h": eta * fall}
    for name, value in point.items():
        slope = np.imag(hamiltonian(**point | {name: value + 1e-30j})) * 1e30
        np.testing.assert_allclose(slope / lam, expected.get(name, 0) / lam, atol=1e-8)


def test_firms_markets_and_resources(solved):
    e, growth = solved, solved.growth / 100
    market, shadow = outputs(e)
    value = e.shadow_price * shadow
    time = ["leisure", "education", "market_work", "shadow_work", "credit_work", "corruption_work"]
    fees = (
        e.labour_tax * e.wage * e.shadow_work
        + e.capital_tax * e.rent * e.shadow_capital
        + e.goods_tax * value
    )
    effort = e.credit_work / e.market_consumption
    for left, right in (
        (e.wage * e.market_work, (1 - e.market_capital_share) * market),
        (e.rent * (e.capital - e.shadow_capital), e.market_capital_share * market),
        (e.wage * e.shadow_work, (1 - e.shadow_capital_share) * value),
        (e.rent * e.shadow_capital, e.shadow_capital_share * value),
        (market, e.market_consumption + (growth + e.capital_depreciation) * e.capital),
        (shadow, e.shadow_consumption),
        (e[time].sum(axis=1), 1),
        (growth, e.education_productivity * e.education - e.human_depreciation),
        (growth, e.money_growth - e.inflation / 100),
        (e.credit, e.credit_productivity * effort**e.credit_elasticity),
        (
            fees,
            e.corruption_productivity
            * (e.corruption_work / shadow) ** e.corruption_elasticity
            * shadow,
        ),
        (e.shadow_share, 100 * value / (market + value)),
        (
            e.cash_share,
            100 * ((1 - e.credit) * e.market_consumption + value) / (e.market_consumption + value),
        ),
    ):
        np.testing.assert_allclose(left, right, atol=1e-8)


def test_with_no_shadow_credit_or_tax_it_is_lucass_economy_with_cash():
    """There z = g + discount + depreciation is the rent, and solves a quadratic."""
    limit = {"market_weight": 1 - 1e-9, "credit_productivity": 1e-12}
    limit |= dict.fromkeys(("labour_tax", "capital_tax", "goods_tax"), 0)
    p = pd.Series(NUMBERS | limit)
    result = bs.Equilibrium(**p).solve(draws=2).draws().iloc[0]
    beta, rho = p.market_capital_share, p.discount
    # Leisure is weight (1 + R) c / w, work is rho / A_h, and c / y = 1 - beta (z - rho) / z.
    k = p.leisure_weight * (1 + rho + p.money_growth) * rho / (1 - beta)
    top = p.education_productivity - p.human_depreciation + p.capital_depreciation
    rent = np.roots([1, k * (1 - beta) - top, k * beta * rho]).max()
    assert result.rent == pytest.approx(rent, abs=1e-8)
    assert [result.shadow_share, result.cash_share] == pytest.approx([0, 100], abs=1e-6)


def test_varying_a_parameter_is_setting_it():
    varied = bs.Equilibrium().solve({"money_growth": [0.2, 0]}, draws=200, seed=SEED)
    direct = bs.Equilibrium(money_growth=0.2).solve(draws=200, seed=SEED)
    np.testing.assert_allclose(varied.table().query("value == 0.2").sd, direct.table().sd)
    assert len(varied.plot().axes) == 3
    assert f"a shadow economy of {varied.table()['mean'][0]:.1f}%" in repr(varied)
    assert "money_growth moves the share most" in " ".join(repr(varied).split())
    for text in (repr(varied), varied._repr_html_(), direct.plot().get_suptitle()):
        assert "theory, not an estimate" in text


def test_claims_are_shares_of_the_prior():
    def growth(weight):
        model = bs.Equilibrium(market_weight=weight)
        return model.solve(draws=300, seed=SEED).draws().growth

    result = bs.Equilibrium(market_weight=0.7).solve(draws=300, seed=SEED).claims()
    holds = result.set_index("claim").holds.filter(like="H3").item()
    assert holds == pytest.approx(100 * ((growth(0.69) - growth(0.71)).dropna() < 0).mean(), abs=3)


def test_draws_with_no_equilibrium_are_counted():
    # Below minus the discount rate, the interest rate would be negative.
    model = bs.Equilibrium(**NUMBERS | {"money_growth": bs.Prior("Uniform", lower=-0.1, upper=0.1)})
    with pytest.warns(bs.CheckWarning, match="of 500 draws have no"):
        result = model.solve(draws=500, seed=SEED)
    impossible = (result.draws().money_growth < -NUMBERS["discount"]).sum()
    assert set(result.table().no_equilibrium) == {impossible}
    with pytest.raises(bs.InputError, match="No draw has an interior equilibrium"):
        model.replace(money_growth=-0.5).solve()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"labor_tax": 0.3}, "Did you mean 'labour_tax'"),
        ({"labour_tax": 30}, "0.3, not 30"),
        ({"discount": "low"}, "give a number"),
    ],
)
def test_bad_parameters(given, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Equilibrium(**given)


def test_the_study_file(tmp_path, capsys):
    study = str(MODELS / "gillman_equilibrium.toml")
    assert main(["solve", study, "--out", str(tmp_path), "--draws", "100"]) == 0
    assert "theory" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "equilibria.csv").varied.nunique() == 4
    assert main(["fit", study, "--data", study, "--out", str(tmp_path)]) == 2
