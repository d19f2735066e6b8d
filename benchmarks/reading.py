"""Time and memory to read simulated files: clean, in publishers' layouts, and with a stray cell."""

import contextlib
import csv
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from harness import in_fresh_process, peak_gigabytes, report, timed

import bayes_shadow as bs


def fastest(read, path):
    return min(timed(lambda: read(path))[0] for _ in range(5))


def write_wide(path, indicators):
    """Three frequencies for 50 countries and 20 years, as the IMF's portal serves them."""
    parts = {"A": [""], "Q": [f"-Q{q}" for q in range(1, 5)]}
    parts["M"] = [f"-M{month:02d}" for month in range(1, 13)]
    periods = [
        (key, f"{y}{part}") for y in range(2000, 2020) for key in parts for part in parts[key]
    ]
    codes = bs.examples.penn_world_table().iso3.unique()[:50]
    names = ["COUNTRY", "INDICATOR", "FREQUENCY"]
    levels = [codes, [f"Series {k}" for k in range(indicators)], list(parts)]
    rows = pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)
    values = np.random.default_rng(0).lognormal(size=(len(rows), len(periods))).round(4)
    values[rows[["FREQUENCY"]].to_numpy() != np.array([key for key, _ in periods])] = np.nan
    table = pd.DataFrame(values, columns=[label for _, label in periods])
    pd.concat([rows.assign(SCALE="Millions"), table], axis=1).to_csv(path, index=False)


def write_world_bank(path, indicators):
    """A row for each of 182 countries and each series, with a third of 65 years known."""
    codes = bs.examples.penn_world_table().iso3.unique()
    rows = pd.MultiIndex.from_product([codes, range(indicators)]).to_frame(index=False)
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=(len(rows), 65))
    values[rng.uniform(size=values.shape) > 1 / 3] = np.nan
    keys = {"Country Name": rows[0], "Country Code": rows[0]}
    keys |= {
        "Indicator Name": "Series " + rows[1].astype(str),
        "Indicator Code": "S." + rows[1].astype(str),
    }
    table = pd.concat([pd.DataFrame(keys), pd.DataFrame(values, columns=range(1960, 2025))], axis=1)
    text = table.to_csv(index=False, quoting=csv.QUOTE_ALL, float_format="%.12g")
    path.write_text(f'"Data Source","Simulated",\n\n{text}', encoding="utf-8-sig")


def write_long(path, indicators):
    """A row for each value, as the OECD's portal serves them without labels."""
    levels = [bs.examples.penn_world_table().iso3.unique(), range(indicators), range(1960, 2025)]
    names = ["REF_AREA", "MEASURE", "TIME_PERIOD"]
    rows = pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)
    rows = rows.assign(
        MEASURE="SERIES_" + rows.MEASURE.astype(str),
        OBS_VALUE=np.random.default_rng(0).lognormal(size=len(rows)).round(6),
        OBS_STATUS="A",
        UNIT_MULT=0,
    )
    rows.insert(0, "DATAFLOW", "SIMULATED:DF_EXAMPLE(1.0)")
    rows.to_csv(path, index=False)


def write_survey(path, thousands, **dialect):
    bs.simulate.survey(1000 * thousands, seed=0).to_csv(path, index=False, **dialect)


def added_gigabytes(path):
    """The peak while the file is read, above that of the libraries."""
    bs.examples.office_estimates()
    before = peak_gigabytes()
    bs.read_table(path)
    return peak_gigabytes() - before


def report_memory(what, write, path):
    # A child's peak starts at its parent's, so this process must stay small.
    with ProcessPoolExecutor(1) as pool:
        pool.submit(write, path).result()
    size = path.stat().st_size / 1e9
    ratio = in_fresh_process("reading", "added_gigabytes", str(path)) / size
    report(f"{what}, memory over the file's size", ratio, at_most=10, detail=f"{size:.3f} GB")


def read_or_refuse(path):
    def attempt():
        with contextlib.suppress(bs.InputError):
            bs.read_table(path)

    return timed(attempt)[0], peak_gigabytes()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stray.xlsx")
        book = openpyxl.Workbook()
        for row in [["year", "x"], *([2000 + k, k / 2] for k in range(20))]:
            book.active.append(row)
        book.active["Z1048576"] = "x"
        book.save(path)
        seconds, memory = in_fresh_process("reading", "read_or_refuse", str(path))
        report("a stray cell at Z1048576, seconds", seconds, at_most=5)
        report("a stray cell at Z1048576, peak GB", memory, at_most=0.5)

        path = Path(folder, "panel.csv")
        report_memory("a World Bank CSV", partial(write_world_bank, indicators=1500), path)
        report_memory("a long OECD CSV", partial(write_long, indicators=200), path)
        report_memory("a survey", partial(write_survey, thousands=500), path)
        european = partial(write_survey, thousands=500, sep=";", decimal=",")
        report_memory("a survey with decimal commas", european, path)

        bs.simulate.panel(1000, 100, seed=0).to_csv(path, index=False)
        ratio = fastest(bs.read_table, path) / fastest(pd.read_csv, path)
        report("read_table over pandas.read_csv", ratio, at_most=3)

        times = []
        for indicators in (10, 100):
            write_wide(path, indicators)
            times.append(fastest(bs.read_table, path))
        report("a wide IMF file, ten times the rows", times[1] / times[0], at_most=12)
