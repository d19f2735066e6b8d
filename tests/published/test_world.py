"""The estimate that ships with the package."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import CDA, QUICK, SAVED, SEED, outside_data

import bayes_shadow as bs
from bayes_shadow.cli import main
from bayes_shadow.published import estimate, recipe
from bayes_shadow.results.checks import Check
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.specification import steps_of

CONCEPTS = ["total", "informal_sector", "underground"]


@pytest.fixture(scope="module")
def world():
    return bs.world()


@pytest.fixture(scope="module")
def draws(world):
    with pytest.warns(bs.DataWarning, match="estimated from gdp_pc_ppp_2021, control_of_corr"):
        table = world.draws(600)
    return table[table.unit.isin(["POL", "CZE", "IND"])].set_index(["unit", "time"]).sort_index()


@pytest.mark.end_to_end
def test_it_loads_without_a_sampler_and_ships_no_cause(world):
    code = (
        "import sys, bayes_shadow as bs; repr(bs.world().country('Peru'));"
        "sys.exit(bool({'pytensor', 'nutpie', 'numba', 'requests'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    years = world.shadow().groupby("unit").time.agg(["min", "max", "size"])
    assert len(years) >= 175
    assert years.drop_duplicates().to_numpy().tolist() == [[1996, 2024, 29]]
    assert list(world.data.select_dtypes("number")) == ["year", "gdp", "latest_gdp"]
    assert estimate.FILE.stat().st_size < 7_000_000
    assert all(
        text in repr(world)
        for text in (world.vintage, "control of corruption", "mean absolute error")
    )


def test_it_agrees_with_the_offices_that_it_was_given(world):
    """The earlier demo gave India 17% against an informal sector of 52% of value added."""
    figures = bs.examples.national_accounts()
    for concept in CONCEPTS[:2]:
        assert world.against(figures, concept=concept).table().error[0] < 3
    assert world.average("India", 2017)["mean"][0] > 0.9 * 52.4 - 3


def test_tables_carry_the_joint_uncertainty(world, draws):
    np.testing.assert_allclose(draws.informal_sector + draws.underground, draws.total)
    gap = draws.total["POL", 2024].to_numpy() - draws.total["CZE", 2024].to_numpy()
    result = world.contrast({"unit": "Poland", "time": 2024}, {"unit": "Czechia", "time": 2024})
    assert result.iloc[0, :2].tolist() == pytest.approx([gap.mean(), gap.std(ddof=1)])
    change = world.contrast(*({"unit": "China", "time": year} for year in (2024, 2023)))
    assert change.sd[0] < 0.4 * world.average("China", 2024).sd[0]


def test_money_is_inside_gdp_and_only_the_underground_part_is_taxed(world, draws):
    gdp = bs.examples.gdp_in_dollars().set_index("iso3").gdp_usd["IND"]
    india = draws.loc["IND", 2024].mean()
    assert world.money(unit="India")["mean"].item() == pytest.approx(gdp * india.total / 100)
    for options, share in (({}, india.underground), ({"concept": "total"}, india.total)):
        lost = world.tax_lost(20, unit="India", **options)
        assert lost["mean"].item() == pytest.approx(0.2 * gdp * share / 100)


@pytest.mark.end_to_end
def test_one_country_in_one_line(world, draws, tmp_path, capsys):
    poland, latest = world.country("Polska"), draws.total["POL", 2024]
    text = " ".join(repr(poland).split())
    assert text.startswith(f"Poland: the shadow economy was {latest.mean():.1f}% of GDP in 2024")
    assert f"interval {latest.quantile(0.05):.1f} to {latest.quantile(0.95):.1f}" in text
    assert all(
        part in text
        for part in (
            "billion",
            "13.2% of GDP in 2016",
            "No diagnostic casts doubt on the estimate.",
        )
    )
    assert "No official figure for this country is used" in " ".join(
        repr(world.country("China")).split()
    )
    assert "with care" in " ".join(repr(world.country("Singapore")).split())
    assert main(["country", "Poland", "--out", str(tmp_path)]) == 0
    assert repr(poland) in capsys.readouterr().out
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".png", ".html"}
    assert main(["country", "Polnd"]) == 2
    assert "Did you mean 'Poland'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "status", "advice"),
    [
        ("convergence", "ok", "All diagnostics passed."),
        ("dropped_rows", "warn", "No diagnostic casts doubt on the estimate."),
        ("convergence", "warn", "Use this estimate with care, because the sampler may not"),
        ("convergence", "fail", "Do not use this estimate, because the sampler may not"),
        ("alignment", "fail", "Do not use changes over time, because the benchmarks"),
    ],
)
def test_a_countrys_summary_follows_the_diagnostics(world, monkeypatch, name, status, advice):
    monkeypatch.setattr(posterior_of(world), "checks", [Check(name, status, 1.0, "")])
    text = " ".join(repr(world.country("Poland")).split())
    assert advice in text
    assert ("All diagnostics passed" in text) == (status == "ok")
    assert ("with care" in text) == ("with care" in advice)


def test_a_countrys_summary_counts_only_its_own_flagged_years(world, monkeypatch):
    early = (world.shadow().time < 1998).to_numpy()
    flagged = Check("extrapolation", "warn", 1.0, "", marked=early, local=True)
    monkeypatch.setattr(posterior_of(world), "checks", [flagged])
    text = " ".join(repr(world.country("Poland")).split())
    assert "Do not rely on the 2 flagged observations" in text


def test_a_chart_of_one_country_names_it_and_has_only_its_warnings(world):
    poland, singapore = world.plot("POL", concept="underground"), world.plot("Singapore")
    assert poland.get_suptitle().startswith("World estimate, underground part: Poland, 1996")
    assert poland.get_supxlabel() == ""
    assert "causes lie outside the range" in singapore.get_supxlabel()
    assert world.average("POL").columns.name == "Poland"
    with pytest.raises(bs.InputError, match="lacks the values that the model needs"):
        world.country("North Korea")
    with pytest.raises(bs.InputError, match="Did you mean 'informal_sector'"):
        world.shadow(concept="informal")


def test_the_shipped_figures_are_those_of_a_refit(world):
    outside_data("world_causes.csv")
    import world_study

    fit = world_study.refit(seed=SEED)
    assert fit.model == world.model
    # The file stores its diagnostics' words. Those on the sampler differ from run to run.
    of_the_data = "check not in ('convergence', 'modes')"
    assert [*world.checks().query(of_the_data).message] == [
        *fit.checks().query(of_the_data).message
    ]
    for unit, since in (("POL", None), ("POL", 2014), ("KEN", None), ("CHN", 2000), (None, None)):
        ours, again = (w.contributions(unit, 2024, since=since) for w in (world, fit))
        assert list(ours.term) == list(again.term)
        assert ((ours["mean"] - again["mean"]).abs() <= 0.2 * again.sd + 0.02).all()
        np.testing.assert_allclose(ours.sd, again.sd, rtol=0.35, atol=0.03)
    for concept in CONCEPTS:
        ours, again = world.shadow(concept=concept), fit.shadow(concept=concept)
        pd.testing.assert_frame_equal(*(t[["unit", "time", "flag"]] for t in (ours, again)))
        apart = (ours["mean"] - again["mean"]).abs() / again.sd
        assert (apart.mean() < 0.06, apart.max() < 0.3) == (True, True)
        widths = (ours.upper - ours.lower) / (again.upper - again.lower)
        assert widths.median() == pytest.approx(1, abs=0.05)


def test_a_refit_takes_a_users_causes_and_benchmarks(world, tmp_path):
    """The bundled Penn World Table stands in for the causes."""
    data = bs.examples.penn_world_table().query("year >= 2008")
    stand_ins = data[["gdp_per_capita", "price_level", "employment_rate", "labour_share"]]
    causes = stand_ins.set_axis([cause.code for cause in recipe.CAUSES.values()], axis=1)
    causes.assign(country=data.iso3, year=data.year).to_csv(tmp_path / "x.csv", index=False)
    added = pd.DataFrame({"country": ["Kenya"], "year": 2015, "value": 70.0})
    fit = world.refit(tmp_path / "x.csv", added, seed=SEED, draws=100, chains=2, progress=False)
    assert fit.average("KEN", 2015)["mean"][0] > 50
    assert "from your table, are: total, 70% of GDP in 2015" in " ".join(
        repr(fit.country("Kenya")).split()
    )
    with pytest.raises(bs.InputError, match=r"agriculture_gdp is 120 for ABW in 2008"):
        world.refit(causes.assign(country=data.iso3, year=data.year, **{"NV.AGR.TOTL.ZS": 120}))
    with pytest.raises(bs.InputError, match=r"lacks self_employment \(or SL.EMP.SELF.ZS\)"):
        world.refit(causes.drop(columns="SL.EMP.SELF.ZS"))


def test_a_saved_vintage_of_the_last_release_still_answers(tmp_path):
    """The file holds four countries of that vintage, and the figures are those that it gave."""
    old = bs.load(Path(__file__).with_name("format3_world.nc"))
    latest = old.shadow(time=2024)
    np.testing.assert_allclose(latest["mean"], [19.6633, 51.1018, 10.1437, 13.4366], atol=1e-4)
    assert old.vintage in repr(old)
    assert "13.4% of GDP in 2024" in repr(old.country("Poland"))
    assert set(old.country("Poland").evidence().source) == {"World estimate", "GUS"}
    old.report(tmp_path / "page.html")
    with pytest.raises(bs.InputError, match="holds no contributions"):
        old.contributions("Poland", 2024)


def test_a_saved_copy_holds_all_of_this_vintage(world, tmp_path):
    world.save(tmp_path / "world.nc")
    copy = bs.load(tmp_path / "world.nc")
    pd.testing.assert_frame_equal(*(w.contributions("Peru", 2010) for w in (world, copy)))
    pd.testing.assert_frame_equal(*(w.country("Peru").evidence() for w in (world, copy)))


def test_no_country_jumps_without_an_official_figure(world):
    """Malta's farming share for 2023 is recorded as 0.04, after 0.83."""
    paths = world.shadow().pivot(index="time", columns="unit", values="mean")
    jumps = np.log(paths).diff().abs().max()
    assert jumps["MLT"] < 0.1
    assert jumps.drop(bs.examples.national_accounts().unit, errors="ignore").max() < 0.2


def test_no_single_odd_value_of_a_cause_reaches_the_model():
    data = bs.examples.penn_world_table().query("year >= 2008")
    stand_ins = data[["gdp_per_capita", "price_level", "employment_rate", "labour_share"]]
    causes = stand_ins.set_axis(list(recipe.CAUSES), axis=1).assign(iso3=data.iso3, year=data.year)
    odd = causes.copy()
    odd.loc[(odd.iso3 == "MLT") & odd.year.isin([2011, 2017]), list(recipe.CAUSES)] /= 20
    usual, spoilt = (
        steps_of(recipe.world_model()).design(recipe.world_panel(table), "iso3", "year")
        for table in (causes, odd)
    )
    moved = np.abs(spoilt.causes_by_row - usual.causes_by_row) / usual.x.std(axis=0)
    assert moved.max() < 0.4


@pytest.mark.parametrize("concept", CONCEPTS)
@pytest.mark.parametrize("unit", ["Poland", "Kenya", ["Peru", "India"]])
def test_contributions_add_up_to_the_level_and_to_its_change(world, unit, concept):
    now, then, change = (
        world.contributions(unit, year, since=since, concept=concept).set_index("term")
        for year, since in ((2024, None), (2014, None), (2024, 2014))
    )
    level = world.average(unit, 2024, concept=concept).iloc[0]
    assert now.loc["total"].tolist() == pytest.approx(level.tolist()[:4])
    assert now["mean"][:-1].sum() == pytest.approx(level["mean"])
    np.testing.assert_allclose(change["mean"], now["mean"] - then["mean"], atol=1e-9)
    assert list(now.index[1:5]) == list(recipe.CAUSES)
    assert (now.sd["own official figures"] == 0) == (unit == "Kenya")


def test_the_summary_says_why_a_figure_is_what_it_is(world):
    parts = world.contributions("Norway", 2024).set_index("term")["mean"]
    assert (parts[list(recipe.CAUSES)] < 0).all()
    text = " ".join(repr(world.country("Norway")).split())
    assert f"average causes would have {parts['at average causes']:.1f}%" in text
    assert f"income per head {parts['gdp_pc_ppp_2021']:+.1f}" in text


def test_evidence_has_a_row_for_each_source(world):
    table = world.country("Poland").evidence(time=2016).set_index(["source", "measures"])
    assert set(table.time) == {"2016"}
    assert table["mean"]["GUS", "total"] == 13.2
    assert table["mean"]["World estimate", "total"] == pytest.approx(
        world.average("POL", 2016)["mean"][0]
    )
    cash, calibrated = (row for _, row in table.tail(2).iterrows())
    assert cash.lower < cash["mean"] < cash.upper < calibrated.lower < 13.2 < calibrated.upper
    norway = world.country("Norway").evidence().attrs["note"]
    assert all(doubt in norway for doubt in ("with care", "exceed the cash in circulation"))
    india = world.country("India").evidence(time=2017).set_index(["source", "measures"])
    assert india["mean"]["NSO (MoSPI)", "informal sector"] == pytest.approx(0.9 * 52.4)
    assert ("World estimate", "informal sector") in india.index
    assert list(world.country("Germany").evidence().source) == ["World estimate"]
    posterior = posterior_of(world)
    assert sum(bool(posterior.other_estimates(k)) for k in range(len(posterior.panel.units))) > 90
    lines = [line.get_label() for line in world.country("Poland").plot().axes[0].lines]
    assert lines[-2:] == ["Hybrid from cash", "Calibrated hybrid from cash"]


def test_evidence_takes_a_users_fits(world, data):
    named = data.replace({"country": {"Simulated 02": "Polska", "Simulated 03": "Peru"}})
    fit, poland = CDA.fit(named, **QUICK), world.country("Poland")
    for given, label in ((fit, "Your fit: Currency demand"), ({"Mine": fit}, "Mine")):
        row = poland.evidence(given, time=2024).iloc[-1]
        assert (row.source, row.time) == (f"{label} (simulated data)", named.quarter.max())
        assert row["mean"] == pytest.approx(fit.shadow(unit="Polska")["mean"].iloc[-1])
        assert "paid in cash" in row.measures
    survey = bs.load(SAVED / "format3_engel_curve.nc")
    assert poland.evidence(survey).measures.iloc[-1].endswith("% of total income")
    for bad, message in (
        (fit, "no estimate for Kenya"),
        (bs.load(SAVED / "format3_mimic.nc"), "gives an index"),
        (2016, "give a period as time="),
    ):
        with pytest.raises(bs.InputError, match=message):
            world.country("Kenya").evidence(bad)


@pytest.mark.slow
def test_the_shipped_estimates_from_cash_are_those_of_their_recipe(world):
    outside_data("recent_panel.csv")
    import ship_world

    assert posterior_of(world).notes["cash_recipe"] == ship_world.CASH_RECIPE.read_text("utf-8")
    total = ship_world.cash_fit()
    for unit in ("POL", "KEN", "BRA"):
        ours = world.country(unit).evidence(total, time=2019).iloc[-2:]
        assert ours["mean"].iloc[0] == pytest.approx(
            ours["mean"].iloc[1], abs=0.2 * ours.sd.iloc[1]
        )


def test_it_says_what_it_rests_on(world):
    used = bs.examples.national_accounts().query("concept != 'illegal' and 1996 <= time <= 2024")
    text, kinds = " ".join(repr(world).split()), used.kind.value_counts()
    assert f"{len(used)} official figures for {used.unit.nunique()} countries" in text
    assert f"{kinds['press']} come from press reports, and {kinds['paper']} from papers" in text
    hidden = world.scores().query("concept == 'underground' and model == 'anchored'").iloc[0]
    assert f"and {hidden.coverage:.0f}% of those figures. The tax lost rests on" in text
    colombia, uzbekistan = (" ".join(repr(world.country(c)).split()) for c in ("COL", "UZB"))
    assert "illegal output alone are not used" in colombia
    assert "Figures for 2025 are not used" in uzbekistan


def test_the_two_corrections_are_in_the_bundled_figures():
    figures = bs.examples.national_accounts().set_index(["unit", "time", "concept"]).sort_index()
    assert figures.caveat.isna()["ROU", 2016, "total"].all()
    assert list(figures.loc["KGZ"].xs("total_nonfarm", level="concept").index) == [
        *range(2019, 2024)
    ]
