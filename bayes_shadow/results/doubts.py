"""The lines beneath a table of results: the warnings that bear on it, and its free-sign figures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.report.display import decimals_for, number
from bayes_shadow.results.checks import Check
from bayes_shadow.results.summaries import time_label
from bayes_shadow.results.verdicts import joined, verdicts

_MATERIAL_SDS = 0.5
_MOST_LISTED = 5


def warning_line(checks: Sequence[Check], answers: Sequence[str], rows: int) -> str:
    """In the summary's words, so that the two cannot disagree."""
    subject = "this figure" if rows == 1 else "these figures"
    return " ".join(text for status, text in verdicts(checks, answers, subject) if status != "ok")


def signs_move(constrained: np.ndarray, free: np.ndarray) -> np.ndarray:
    """By column of draws, whether the signs shift the mean, or alone keep it from zero."""
    shift = constrained.mean(axis=0) - free.mean(axis=0)
    above, above_if_free = (constrained > 0).mean(axis=0), (free > 0).mean(axis=0)
    below, below_if_free = (constrained < 0).mean(axis=0), (free < 0).mean(axis=0)
    # A margin keeps the sampler's noise from passing for the signs.
    crosses = ((below < 0.05) & (below_if_free > 0.1)) | ((above < 0.05) & (above_if_free > 0.1))
    return np.asarray(crosses | (np.abs(shift) > _MATERIAL_SDS * free.std(axis=0) + 1e-9))


def roughly(draws: np.ndarray) -> str:
    """A figure from a brief fit, with the decimals that its interval supports."""
    lower, upper = np.quantile(draws, [0.05, 0.95])
    digits = decimals_for((upper - lower) / 2)
    mean, *ends = (number(value, digits) for value in (draws.mean(), lower, upper))
    return f"about {mean} (90% interval {ends[0]} to {ends[1]})"


def free_signs_line(table: pd.DataFrame, constrained: np.ndarray, free: np.ndarray) -> str:
    """The draws have a column for each row of the table. It is empty if the signs move none."""
    moved = np.flatnonzero(signs_move(constrained, free)).tolist()

    def figure(k: int) -> str:
        return roughly(free[:, k])

    def name(k: int) -> str:
        labels = [
            time_label(table[key].iloc[k]) for key in ("term", "unit", "time") if key in table
        ]
        return " ".join(label for label in labels if label != SINGLE_UNIT)

    if not moved:
        return ""
    if len(table) == 1:
        return f"With free signs it would be {figure(0)}."
    if np.allclose(free, free[:, :1]):
        return f"With free signs each would be {figure(0)}."
    if "term" in table or len(moved) <= _MOST_LISTED:
        listed = [f"{name(k)} would be {figure(k)}" for k in moved]
        return f"With free signs, {joined(listed, 'and', '; ' if len(listed) > 2 else ', ')}."
    shifts = np.abs(constrained.mean(axis=0) - free.mean(axis=0))[moved]
    k = moved[shifts.argmax()]
    return (
        f"Free signs would change {len(moved):,} of these {len(table):,} figures, and most of all "
        f"that for {name(k)}, which would be {figure(k)}."
    )
