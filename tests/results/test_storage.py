import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import CDA, HYBRID, QUICK, SAVED
from saved.write import tables

import bayes_shadow as bs
from bayes_shadow.catalogue import ESTIMATORS
from bayes_shadow.results.storage import read_record

_DIAGNOSTICS = ["r_hat", "ess", "sensitivity", "weaker", "stronger", "pareto_k"]


def assert_same_fit(loaded, fit, new_data):
    assert (loaded.model, loaded.settings, loaded.versions) == (
        fit.model,
        fit.settings,
        fit.versions,
    )
    assert repr(loaded) == repr(fit)
    for table in (
        lambda f: f.data,
        lambda f: f.shadow(),
        lambda f: f.shadow(kind="predictive"),
        lambda f: f.parameters(),
        lambda f: f.priors(),
        lambda f: f.checks(),
        lambda f: f.dropped(),
        lambda f: f.bounds(),
        lambda f: f.predict(new_data),
    ):
        pd.testing.assert_frame_equal(table(loaded), table(fit))
    xr.testing.assert_equal(loaded.idata, fit.idata)
    xr.testing.assert_equal(loaded.posterior_predictive(20), fit.posterior_predictive(20))
    assert len(loaded.plot().axes) == len(fit.plot().axes)


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", ["cda_fit", "hybrid_fit"])
def test_a_loaded_fit_does_all_that_a_fresh_one_does(request, name, data, tmp_path):
    fit = request.getfixturevalue(name)
    request.getfixturevalue("no_compiling")
    fit.save(tmp_path / "fit.nc")
    bs.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    assert_same_fit(bs.load(tmp_path / "fit.nc"), fit, data)


@pytest.mark.parametrize("source", ["fit", "table"])
def test_a_hybrids_first_stage_is_saved_with_it(source, cda_fit, data, tmp_path):
    table = data.groupby("country").true_shadow.agg(mean="mean", sd="std")
    fit = HYBRID.replace(cda=cda_fit if source == "fit" else table).fit(data, **QUICK)
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(bs.load(tmp_path / "fit.nc"), fit, data)


@pytest.mark.parametrize("dates", [True, False])
def test_awkward_names_and_types_survive(data, dates, tmp_path):
    periods = pd.PeriodIndex(data.quarter, freq="Q")
    data = (
        data.assign(
            country=data.country.replace(
                {"Simulated 01": "Côte d'Ivoire", "Simulated 02": "NA"}
            ).astype("category"),
            quarter=periods.to_timestamp() if dates else periods,
            note=[None, "a/b"] * 144,
            count=pd.array([1, None] * 144, dtype="Int64"),
        )
        .rename(columns={"inflation": "a/b [%]"})
        .set_axis(data.index[::-1] * 2)
    )
    fit = CDA.replace(controls=["a/b [%]"]).fit(data, **QUICK)
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(bs.load(tmp_path / "fit.nc"), fit, data)


def test_loading_imports_no_sampler(hybrid_fit, tmp_path):
    hybrid_fit.save(tmp_path / "fit.nc")
    code = (
        "import sys, bayes_shadow as bs; repr(bs.load(sys.argv[1]));"
        "sys.exit('pytensor' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", code, tmp_path / "fit.nc"], check=False).returncode
        == 0
    )


def test_an_interrupted_save_leaves_the_old_file(cda_fit, tmp_path, monkeypatch):
    def interrupted(self, path, **options):
        Path(path).write_bytes(b"half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cda_fit.save(tmp_path / "fit.nc")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("fit.nc", b"old")]


def test_damaged_foreign_and_newer_files_are_refused(cda_fit, tmp_path):
    path = tmp_path / "fit.nc"
    cda_fit.save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for content in (
        b"",
        b"text",
        whole[:middle],
        whole[:middle] + bytes(64) + whole[middle + 64 :],
    ):
        path.write_bytes(content)
        with pytest.raises(bs.InputError, match="damaged"):
            bs.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["bayes_shadow_format"] = 99
    with pytest.raises(bs.InputError, match="Upgrade"):
        bs.load(path)
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bs.InputError, match="not a saved fit"):
        bs.load(path)


@pytest.mark.parametrize(
    "path",
    [
        # Every third file, which takes in every format, is opened on Python 3.11 too.
        pytest.param(path, id=path.stem, marks=[pytest.mark.end_to_end] * (number % 3 == 0))
        for number, path in enumerate(sorted(SAVED.glob("*.nc")))
    ],
)
def test_files_of_released_formats_still_open(path, no_compiling, tmp_path):
    """Each file stands beside the tables that its release gave. Never regenerate either."""
    bs.load(path).save(tmp_path / "again.nc")
    for fit in (bs.load(path), bs.load(tmp_path / "again.nc")):
        result = tables(fit)
        for name, columns in json.loads(path.with_suffix(".json").read_text()).items():
            # Diagnostics are ArviZ's, and may change with its version.
            expected = pd.DataFrame(columns).drop(columns=_DIAGNOSTICS, errors="ignore")
            np.testing.assert_allclose(
                result[name][list(expected)], expected, rtol=1e-7, atol=1e-9, err_msg=name
            )
    assert "log_likelihood" in fit.idata.children
    assert "simulated" in fit._repr_html_()
    assert fit.posterior_predictive(4).sizes["chain"] == fit.settings["chains"]


@pytest.mark.parametrize(
    ("released", "later"), [(2, {"ModelAverage", "CalibratedCash"}), (3, {"CalibratedCash"})]
)
def test_every_estimator_has_a_file_of_each_release(released, later):
    files = SAVED.glob(f"format{released}_*.nc")
    assert {read_record(path).model["model"] for path in files} == set(ESTIMATORS) - later


@pytest.mark.parametrize("way", ["storage", "link", "virtual", "circle"])
def test_a_fit_cannot_pull_in_a_local_file(tmp_path, way):
    path, private = tmp_path / "fit.nc", tmp_path / "private.h5"
    shutil.copy(SAVED / "format2_currency_demand.nc", path)
    with h5py.File(private, "w") as file:
        file["x"] = np.arange(36.0)
    with h5py.File(path, "r+") as file:
        if way == "storage":
            file["data"].create_dataset("x", (36,), "f8", external=[(str(private), 0, 288)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((36,), "f8")
            layout[:] = h5py.VirtualSource(str(private), "x", (36,))
            file["data"].create_virtual_dataset("x", layout)
        else:
            file["data/x"] = h5py.ExternalLink(str(private), "x") if way == "link" else file["data"]
    with pytest.raises(bs.InputError, match="takes 'x' from elsewhere"):
        bs.load(path)


def test_a_changed_attribute_is_noticed(cda_fit, tmp_path):
    cda_fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["description"] = file.attrs["description"].replace("1.95", "7.95")
    with pytest.raises(bs.InputError, match="checksum"):
        bs.load(tmp_path / "fit.nc")
