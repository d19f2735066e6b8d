"""Effects that arrive with a lag.

A column's effect is b x_t + sum_j d_j (x_(t-j) - x_t). So b stays the whole, long-run effect, with
its sign and its prior, and d_j is the part of it that arrives j periods late.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.panel import Panel

LACKING = "no earlier period for a lagged effect"


@dataclass(frozen=True)
class Delays:
    """`history` holds every row of the user's table, and a lag is `step` years."""

    lags: Mapping[str, int]
    history: Panel
    step: float

    @property
    def pairs(self) -> list[tuple[str, int]]:
        return [(name, lag) for name, most in self.lags.items() for lag in range(1, most + 1)]

    @property
    def terms(self) -> list[str]:
        return [f"{name}, lag {lag}" for name, lag in self.pairs]

    def columns(self, panel: Panel) -> np.ndarray:
        """Earlier values come from `panel`, else from the history; NaN if neither has them."""
        found = np.full((len(panel), len(self.pairs)), np.nan)
        for k, (name, lag) in enumerate(self.pairs):
            if name in panel.table:
                now, past = (
                    pd.Series(columns.numbers(rows.table, name), rows.keys)
                    for rows in (panel, self.history)
                )
                earlier = [panel.unit.astype(str), np.round(panel.years - lag * self.step, 3)]
                known = now.combine_first(past).reindex(pd.MultiIndex.from_arrays(earlier))
                found[:, k] = known.to_numpy() - now.to_numpy()
        return found
