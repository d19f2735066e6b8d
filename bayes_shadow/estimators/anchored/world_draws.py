"""The compact form in which the world estimate's draws ship with the package."""

from pathlib import Path

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.anchored.paths import shares
from bayes_shadow.inference.program import Values

FIRST_YEAR = 1996
FILE = Path(__file__).parents[2] / "data" / "bundle" / "world.nc"
# Each country's informal sector as its causes predict it, without its own official figures.
PREDICTED_INFORMAL = FILE.with_name("predicted_informal_sector.csv")
# Logits are kept to this step, which is a third of a point at a share of 15%.
STEP = 0.025


def unpacked(arrays: Values, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """By (draw, row), the informal sector and the total, in percent.

    The arrays hold each country's first logits, and their steps from year to year.
    """
    sums = np.cumsum(arrays["steps"], axis=-1, dtype=np.int32)
    since_first = sums - sums[..., panel.starts[panel.code]]
    return shares(STEP * (arrays["first_logits"][..., panel.code] + since_first))


def unpacked_parts(arrays: Values, panel: Panel, number: int) -> np.ndarray:
    """A country's contributions in points, by (term, informal sector or total, row, draw).

    The arrays hold their first values and their steps, in a unit of the country's own.
    """
    steps = arrays["contribution_steps"][..., panel.slices[number]]
    counts = arrays["first_contributions"][..., number, None] + np.cumsum(steps, axis=-1)
    return np.asarray(arrays["contribution_units"][number] * counts.swapaxes(2, 3))
