"""Trends and period effects: what moves all units' cash together."""

import numpy as np

from bayes_shadow import limits
from bayes_shadow.data.panel import Panel
from bayes_shadow.inference.program import Values

# A user's own trend may have been rounded, as 2005.08 is for February.
_REDUNDANT = 1e-3


def trend_shapes(panel: Panel, kind: bool | str) -> Values:
    """In years from the sample's middle."""
    years = panel.years - panel.years.mean()
    shapes = {"linear": years, "quadratic": years**2}
    return dict(list(shapes.items())[: 2 if kind == "quadratic" else int(bool(kind))])


def beyond(panel: Panel, shapes: Values, x: np.ndarray) -> Values:
    """The `shapes` that the unit effects, the columns of `x` and earlier shapes do not span."""
    kept: Values = {}
    for name, shape in shapes.items():
        own, others = panel.within(shape), panel.within(np.column_stack([x, *kept.values()]))
        others = others / np.maximum(np.linalg.norm(others, axis=0), 1e-300)
        rest = own - others @ np.linalg.lstsq(others, own)[0]
        if np.linalg.norm(rest) > max(_REDUNDANT * np.linalg.norm(own), 1e-9):
            kept[name] = shape
    return kept


def as_matrix(columns: Values, rows: int) -> np.ndarray:
    return np.array(list(columns.values())).reshape(len(columns), rows).T


def period_dummies(panel: Panel) -> tuple[np.ndarray, list[str]]:
    periods, first = np.unique(panel.period, return_index=True)
    limits.require_within(len(periods), limits.REGRESSORS, "period effects", "Use longer periods.")
    terms = [f"period={panel.time[row]}" for row in first[1:]]
    return (panel.period[:, None] == periods[1:]).astype(float), terms
