"""What each method or source says of one country."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

FIGURES = ["mean", "sd", "lower", "upper"]


class Series(NamedTuple):
    """`figures` has the FIGURES by period, for a 90% interval. `note` says how far to trust them."""

    source: str
    measures: str
    times: list[str]
    years: np.ndarray
    figures: np.ndarray
    note: str = ""

    def nearest(self, year: float) -> int:
        """The later of two periods that are as near."""
        away = np.abs(self.years - year)
        return int(np.flatnonzero(away == away.min())[-1])


def evidence_table(sources: Sequence[Series], year: float) -> pd.DataFrame:
    """Each source in its period that is nearest to `year`."""
    places = [series.nearest(year) for series in sources]
    rows = [
        (series.source, series.measures, series.times[k], *series.figures[k])
        for series, k in zip(sources, places, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["source", "measures", "time", *FIGURES])
    table.attrs["note"] = " ".join(dict.fromkeys(filter(None, (s.note for s in sources))))
    return table
