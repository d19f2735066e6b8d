import subprocess
import sys
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, check

import bayes_shadow as bs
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
    assert "11 rows after 2019 were left out" in done.stdout
    assert "Note (unit_root)" in done.stdout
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
