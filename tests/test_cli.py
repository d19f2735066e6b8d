import codecs
import io
import os
import subprocess
import sys
import warnings
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, SAVED, check

import bayes_shadow as bs
from bayes_shadow import cli
from bayes_shadow.cli import main
from bayes_shadow.study import read_study

OUTPUTS = {"shadow.csv", "parameters.csv", "checks.csv", "fit.nc", "shadow.png", "report.html"}
STUDY = """
unit = "country"
time = "quarter"
draws = 50
cash_ratio = "cash_m1"
determinants = { tax_time = "+" }
natural_level = { family = "Gamma", mu = 3, sigma = 0.1 }
[priors]
"coefficient[tax_time]" = { family = "HalfNormal", sigma = 0.01 }
"""


def run(tmp_path, study, data):
    (tmp_path / "study.toml").write_text(study)
    data.to_csv(tmp_path / "data.csv", index=False)
    paths = [str(tmp_path / name) for name in ("study.toml", "data.csv", "out")]
    return main(["fit", paths[0], "--data", paths[1], "--out", paths[2]])


def test_demo(tmp_path):
    command = [sys.executable, "-m", "bayes_shadow", "demo", "--out", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    assert "11 rows after 2019Q4 were left out" in done.stdout
    assert "checks.csv has" in " ".join(done.stdout.split())
    assert "unit_root,warn" in (tmp_path / "out" / "checks.csv").read_text(encoding="utf-8")
    assert "Model average: sampling\n" in done.stdout
    assert {path.name for path in (tmp_path / "out").iterdir()} == OUTPUTS | {
        "inclusion.csv",
        "world",
    }
    assert {path.name for path in (tmp_path / "out/world").iterdir()} == OUTPUTS | {
        "validation.csv"
    }
    assert pd.read_csv(tmp_path / "out/world/shadow.csv").unit.nunique() > 170
    assert bs.load(tmp_path / "out/world/fit.nc").vintage == bs.world().vintage
    table, fit = pd.read_csv(tmp_path / "out/shadow.csv"), bs.load(tmp_path / "out/fit.nc")
    assert list(table.time.iloc[[0, -1]]) == ["1959Q1", "2019Q4"]
    np.testing.assert_allclose(table["mean"], fit.shadow()["mean"])
    assert check(fit, "convergence").status == "ok"
    for file in (tmp_path / "out").rglob("*.csv"):
        assert file.read_bytes().startswith(codecs.BOM_UTF8)
        ours, theirs = bs.read_table(file), pd.read_csv(file)
        assert (list(ours), len(ours)) == (list(theirs), len(theirs)), file.name


def test_the_demo_is_the_united_states_study():
    bundled = files("bayes_shadow.data") / "bundle" / "united_states.toml"
    assert bundled.read_text() == (MODELS / "united_states.toml").read_text()


def test_a_study_file_with_priors_and_awkward_units(tmp_path, data):
    data["country"] = data.country.replace({"Simulated 01": "=1+1", "Simulated 02": "NA"})
    assert run(tmp_path, STUDY, data) == 0
    written = pd.read_csv(tmp_path / "out/shadow.csv", keep_default_na=False)
    assert {"'=1+1", "NA"} < set(written.unit)
    assert bs.load(tmp_path / "out/fit.nc").model.natural_level == bs.Prior(
        "Gamma", mu=3, sigma=0.1
    )


@pytest.mark.parametrize("name", ["dybka_fgls", "dybka_fgls43", "dybka_fgls43_ar"])
def test_the_papers_studies_run(name, data):
    extra = ["taxes", "card_payments", "terminals_per_card", "agri_employment"]
    data[extra] = np.random.default_rng(0).normal(size=(len(data), 4))
    study = read_study(MODELS / f"{name}.toml")
    assert (study.model.anchor, study.model.cda.trend) == ("total", False)
    fit = study.model.fit(data, **study.settings, draws=100, chains=2, progress=False)
    assert np.corrcoef(fit.shadow()["mean"], data.true_shadow)[0, 1] > 0.9


def test_the_papers_coefficients_are_the_priors_of_a_short_series():
    study = read_study(MODELS / "priors_from_dybka.toml")
    series = bs.simulate.panel(1, 9, seed=0).assign(year=range(2015, 2024))
    priors = study.model.priors(series, time=study.settings["time"])
    slopes = priors.query("parameter == 'coefficient'").set_index("term")
    assert set(slopes.source) == {"user"}
    # Table 4's column FGLS43, but for the two illegible cells that the file explains.
    paper = {"tax_time": 0.0061, "rule_of_law": -3.6632, "domestic_credit": -0.03}
    others = {"unemployment": 0.18, "inflation": 0.1203}
    assert slopes["median"].to_dict() == pytest.approx(paper | others)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"cash_m1"', '"cash"', "Did you mean 'cash_m1'"),
        ("determinants", "determinant", "Did you mean 'determinants'"),
        ("draws = 50", "draws = ", "not valid TOML"),
        ("draws = 50", 'draws = "many"', "whole number"),
        ("draws = 50", 'model = "Feige"', "'CurrencyDemand'"),
        ("draws = 50", "data = 3", "[data]"),
        ('unit = "country"', "unit = [1]", "no column"),
        ("sigma = 0.01", "sigma = -1", "impossible"),
    ],
)
def test_bad_input_is_one_message_and_status_2(
    tmp_path, data, capsys, no_compiling, old, new, message
):
    assert run(tmp_path, STUDY.replace(old, new), data) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_an_unwritable_folder_is_found_before_the_fit(tmp_path, data, capsys, no_compiling):
    (tmp_path / "out").write_text("a file")
    assert run(tmp_path, STUDY, data) == 2
    assert "Cannot write" in capsys.readouterr().err


def test_an_interrupted_run_leaves_earlier_outputs_whole(tmp_path, data, monkeypatch):
    from matplotlib.figure import Figure

    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    assert run(tmp_path, STUDY, data) == 0
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    monkeypatch.setattr(Figure, "savefig", interrupted)
    assert run(tmp_path, STUDY, data.head(100)) == 130
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def is_refused(arguments, folder, capsys):
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    status = main(arguments.split())
    assert {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()} == before
    return status == 2 and "would overwrite the input" in capsys.readouterr().err


@pytest.fixture
def here(tmp_path, monkeypatch):
    def refuse(*arguments, **settings):
        raise AssertionError("something was fitted")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_shadow.estimators.base.Estimator.fit", refuse)
    return tmp_path


@pytest.mark.parametrize(
    ("command", "study", "table", "out"),
    [
        ("fit", "study.toml", "parameters.csv", "."),
        ("fit", "study.toml", "shadow.csv", "new/.."),
        ("fit", "report.html", "data.csv", "."),
        ("sweep", "study.toml", "paths.csv", "."),
    ],
)
def test_no_result_overwrites_the_data_or_the_study(here, data, capsys, command, study, table, out):
    (here / study).write_text(STUDY + '[grid]\nerrors = ["iid", "ar1"]')
    data.to_csv(table, index=False)
    assert is_refused(f"{command} {study} --data {table} --out {out}", here, capsys)


@pytest.mark.skipif(os.name != "posix", reason="It needs links.")
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_known_under_another_name(here, data, capsys, link):
    (here / "study.toml").write_text(STUDY)
    data.to_csv("data.csv", index=False)
    (here / "out").mkdir()
    link(here / "data.csv", here / "out/checks.csv")
    os.symlink("out", "alias")
    assert is_refused("fit study.toml --data data.csv --out alias", here, capsys)


def test_no_result_overwrites_the_benchmarks_that_a_study_names(here, data, capsys):
    study = 'unit = "country"\ntime = "quarter"\ncauses = ["tax_time"]\n'
    (here / "study.toml").write_text(study + 'benchmarks = "validation.csv"')
    data.to_csv("data.csv", index=False)
    names = {"country": "unit", "quarter": "time", "true_shadow": "value"}
    data[list(names)].rename(columns=names)[::9].to_csv("validation.csv", index=False)
    assert is_refused("fit study.toml --data data.csv --out .", here, capsys)


def test_the_other_commands_spare_their_inputs_too(here, capsys):
    causes = ["gdp_pc_ppp_2021", "control_of_corruption", "self_employment", "agriculture_gdp"]
    simulated = {"iso3": ["POL", "DEU"] * 2, "year": [2010, 2010, 2011, 2011]}
    table = pd.DataFrame(simulated | dict.fromkeys(causes, (11.0, 12.0, 13.0, 14.0)))
    table.to_csv("underground.csv", index=False)
    assert is_refused("world --data underground.csv --out .", here, capsys)
    bs.world().save("country.csv")
    assert is_refused("country Poland --fit country.csv --out .", here, capsys)
    (here / "claims.csv").write_text((MODELS / "gillman_equilibrium.toml").read_text())
    assert is_refused("solve claims.csv --draws 20 --out .", here, capsys)


def test_an_input_may_lie_among_results_that_have_other_names(tmp_path, data, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    data.to_csv("index.csv", index=False)
    assert main(["fit", "study.toml", "--data", "index.csv", "--out", "."]) == 0
    assert {path.name for path in tmp_path.iterdir()} == OUTPUTS | {"study.toml", "index.csv"}


@pytest.mark.parametrize(
    "name",
    [
        "format2_anchored",
        "format2_calibrated",
        "format2_dynamic_structural",
        "format2_engel_curve",
        "format2_mimic",
        "format3_average",
        "format3_concepts",
        "format3_hybrid_of_average",
    ],
)
def test_the_names_of_the_results_are_known_before_the_fit(name):
    fit = bs.load(SAVED / f"{name}.nc")
    assert set(cli._foreseen(fit.model)) == set(cli._outputs(fit, "all"))


def test_a_warning_that_the_console_cannot_show_is_no_traceback(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    with cli._printing_data_warnings():
        warnings.warn("Łódź is unknown.", bs.DataWarning, stacklevel=1)
    console.seek(0)
    assert console.read() == "?ód? is unknown.\n"
