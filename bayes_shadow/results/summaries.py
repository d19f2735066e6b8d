"""Summaries of draws: mean, standard deviation and an equal-tailed interval."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import require_probability

_CHUNK = 2_000_000


def column_chunks(draws: np.ndarray) -> list[slice]:
    """Ranges of columns small enough that a copy of one costs little memory."""
    width = max(1, _CHUNK // len(draws))
    return [slice(first, first + width) for first in range(0, draws.shape[1], width)]


def quantiles(draws: np.ndarray, levels: list[float]) -> np.ndarray:
    return np.hstack([np.quantile(draws[:, part], levels, axis=0) for part in column_chunks(draws)])


def bands(draws: np.ndarray, prob: float) -> dict[float, np.ndarray]:
    """The ends of the 50% interval and of the `prob` interval, wider first."""
    require_probability(prob)
    probs = sorted({0.5, prob}, reverse=True)
    return {p: quantiles(draws, [(1 - p) / 2, (1 + p) / 2]) for p in probs}


def summarise(draws: np.ndarray, prob: float) -> pd.DataFrame:
    """One row for each column of a (draw, quantity) array."""
    require_probability(prob)
    lower, upper = quantiles(draws, [(1 - prob) / 2, (1 + prob) / 2])
    sd = np.hstack([draws[:, part].std(axis=0, ddof=1) for part in column_chunks(draws)])
    return pd.DataFrame({"mean": draws.mean(axis=0), "sd": sd, "lower": lower, "upper": upper})


def labelled(labels: pd.DataFrame | dict, draws: np.ndarray, prob: float) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(labels).reset_index(drop=True), summarise(draws, prob)], axis=1)


def in_brief(draws: np.ndarray, digits: int = 1) -> str:
    """The mean and the 90% interval."""
    lower, upper = np.quantile(draws, [0.05, 0.95])
    return f"{draws.mean():z.{digits}f} (90% interval {lower:z.{digits}f} to {upper:z.{digits}f})"


def thinned(total: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced positions among `total`."""
    return np.arange(min(total, most)) * total // min(total, most)


def time_label(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00").removesuffix(".0")


def span_of(panel: Panel) -> str:
    ends = panel.time[panel.period.argmin()], panel.time[panel.period.argmax()]
    return " to ".join(dict.fromkeys(map(time_label, ends)))
