"""Reading simulated files: a clean CSV, the IMF's wide layout, and a workbook with a stray cell."""

import contextlib
import tempfile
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
        bs.simulate.panel(1000, 100, seed=0).to_csv(path, index=False)
        ratio = fastest(bs.read_table, path) / fastest(pd.read_csv, path)
        report("read_table over pandas.read_csv", ratio, at_most=3)

        times = []
        for indicators in (10, 100):
            write_wide(path, indicators)
            times.append(fastest(bs.read_table, path))
        report("a wide IMF file, ten times the rows", times[1] / times[0], at_most=12)
