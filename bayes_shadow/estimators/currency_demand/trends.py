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


def period_dummies(panel: Panel, controls: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A control that all units share, such as a trend, takes the place of one of the last."""
    periods, first = np.unique(panel.period, return_index=True)
    limits.require_within(len(periods), limits.REGRESSORS, "period effects", "Use longer periods.")
    dummies = (panel.period[:, None] == periods[1:]).astype(float)
    shapes = {
        f"period={panel.time[row]}": own for row, own in zip(first[1:], dummies.T, strict=True)
    }
    both = panel.within(np.hstack([controls, dummies]))
    both /= np.maximum(np.linalg.norm(both, axis=0), 1e-300)
    if len(panel.units) > 1 and np.linalg.matrix_rank(both, 1e-6) < both.shape[1]:
        shapes = beyond(panel, shapes, controls)
    return as_matrix(shapes, len(panel)), list(shapes)
