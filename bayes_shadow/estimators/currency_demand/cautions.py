"""What looks wrong in a cash equation's data before anything is fitted."""

import numpy as np

from bayes_shadow.data import columns
from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import InputError, Remark, listing


def ratio_cautions(panel: Panel, cash: np.ndarray, name: str, named: set[str]) -> list[str]:
    """Refuse a ratio that is no percentage; warn of a fraction, and of breaks not `named`."""
    outside = (cash < 0) | (cash > 100)
    if outside.any():
        raise InputError(
            f"Column {name!r} is outside 0-100 in {columns.rows_named(panel.table, outside)} "
            f"(for example {cash[outside][0]:g}). Give currency as a percentage of M1, with both "
            "in the same unit."
        )
    cautions = []
    if cash.max() <= 1:
        cautions.append(
            f"Column {name!r} never exceeds 1, so it looks like a fraction. It is read as a "
            "percentage: multiply it by 100 if it is a fraction."
        )
    breaks, names = [], panel.row_names()
    for rows in panel.slices:
        level = cash[rows]
        if len(level) < 4:
            continue
        change = np.abs(np.diff(level))
        pace = change / panel.gap[rows][1:]
        sudden = (change > 0.2 * np.maximum(level[1:], level[:-1])) & (pace > 8 * np.median(pace))
        breaks += [
            f"{names[rows.start + k + 1]} ({level[k]:.3g} to {level[k + 1]:.3g})"
            for k in np.flatnonzero(sudden)
            if names[rows.start + k + 1] not in named
        ]
    if breaks:
        # The check `breaks` says whether they matter.
        cautions.append(
            Remark(
                f"Column {name!r} has what looks like a break at {listing(breaks)}. If money was "
                "redefined, name the period in breaks=, or end the sample before it."
            )
        )
    return cautions


def outlying_best(panel: Panel, x: np.ndarray, terms: list[str], best: np.ndarray) -> list[str]:
    """Every level is measured from the best value, so one bad cell there moves them all."""
    cautions = []
    for name, values, level in zip(terms, x.T, best, strict=False):
        at_best = values == level
        rest = values[~at_best]
        if 0 < at_best.mean() < 0.1 and np.abs(rest - level).min() > np.ptp(rest) > 0:
            where = columns.rows_named(panel.table, at_best)
            cautions.append(
                f"The best value of {name!r}, {level:g} in {where}, "
                "is far from all others, and every estimate is measured from it. If it is a code "
                "for missing, empty it; otherwise consider best=."
            )
    return cautions
