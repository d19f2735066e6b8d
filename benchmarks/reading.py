"""Reading a clean CSV of 100,000 simulated rows."""

import tempfile
from pathlib import Path

import pandas as pd
from harness import report, timed

import bayes_shadow as bs

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.csv")
        bs.simulate.panel(1000, 100, seed=0).to_csv(path, index=False)
        ours, theirs = (
            min(timed(lambda f=f: f(path))[0] for _ in range(5))
            for f in (bs.read_table, pd.read_csv)
        )
    report("read_table over pandas.read_csv", ours / theirs, at_most=3)
