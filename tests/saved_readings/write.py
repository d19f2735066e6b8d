"""Fits to simulated data whose arguments release 0.3.0 misread. Run it with that release."""

from pathlib import Path

import pandas as pd

import bayes_shadow as bs

BRIEF = {"seed": 1, "draws": 20, "chains": 2, "tune": 100, "progress": False}


def with_break():
    data = bs.simulate.panel(1, 36, seed=0)
    data["month"] = pd.period_range("2011-01", periods=36, freq="M").astype(str)
    model = bs.CurrencyDemand("cash_m1", {"unemployment": "+"}, breaks=["2012-07-01"])
    return model.fit(data, time="month", **BRIEF)


def anchored():
    data = bs.simulate.panel(3, 16, seed=0)
    data["country"] = data["country"].factorize()[0]
    data["country"] = data["country"].map(dict(enumerate(["NGA", "RUS", "POL"])))
    data["quarter"] = pd.PeriodIndex(data["quarter"], freq="Q").to_timestamp()
    times = ["2005-06-30", "2005-09-30", "2006", "2007-04-01", "2008Q2"]
    rows = [{"unit": unit, "time": time} for unit in ("Nga", "Poland") for time in times]
    benchmarks = pd.DataFrame(rows).assign(value=range(10, 20))
    return bs.Anchored(benchmarks, ["unemployment"]).fit(data, "country", "quarter", **BRIEF)


if __name__ == "__main__":
    for write in (with_break, anchored):
        fit, path = write(), Path(__file__).with_name(f"{write.__name__}.nc")
        fit.save(path, columns="used")
        fit.shadow(kind="fitted").assign(fit=fit.shadow()["mean"]).to_csv(
            path.with_suffix(".csv"), columns=["mean", "fit"], index=False
        )
