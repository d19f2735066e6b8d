"""World maps of an estimate and of its uncertainty, on Natural Earth's outlines."""

import json
import pathlib
import textwrap
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, rcParams
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayes_shadow.report.display import Notice
from bayes_shadow.report.figure import GREY, Canvas, is_styled

_OUTLINES = pathlib.Path(__file__).parent.parent / "data" / "bundle" / "countries-110m.json"
_NO_ESTIMATE = "#ececec"
_HATCHES = {"extrapolated": "/////", "flagged by a diagnostic": "....."}
_DASHED: dict[str, Any] = {"fill": False, "edgecolor": GREY, "linewidth": 0.6, "linestyle": "--"}
DISPUTED = {"ESH": "Western Sahara", "Kashmir": "Kashmir"}
BOUNDARIES = (
    "The boundaries, colours and names on this map imply no judgement on the legal status of any "
    "territory, and no endorsement or acceptance of any boundary. Boundaries are approximate, and "
    "not every dispute is marked."
)


def _equal_earth(points: ArrayLike) -> np.ndarray:
    """The projection of Savric, Patterson and Jenny (2018), which keeps areas true."""
    a, powers = np.array([1.340264, -0.081106, 0.000893, 0.003796]), np.array([1, 3, 7, 9])
    longitude, latitude = np.radians(points).T
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(latitude))
    slope = angle[:, None] ** (powers - 1) @ (a * powers)
    x = 2 * longitude * np.cos(angle) / np.sqrt(3) / slope
    return np.column_stack([x, angle[:, None] ** powers @ a])


@cache
def outlines() -> dict[str, Path]:
    """By ISO code, or by name for an area that has none."""
    return {
        code: Path.make_compound_path(*(Path(_equal_earth(ring), closed=True) for ring in rings))
        for code, rings in json.loads(_OUTLINES.read_text(encoding="utf-8")).items()
    }


def _marks(flag: str) -> set[str]:
    names = filter(None, flag.split(", "))
    return {"extrapolated" if n == "extrapolation" else "flagged by a diagnostic" for n in names}


def world_map(
    canvas: Canvas, table: pd.DataFrame, title: str, measure: str, prob: float, notice: Notice
) -> Figure:
    """`table` has, by ISO code, the columns mean, lower, upper, flag and benchmarks."""
    grid = canvas.charts((8.5, 9.0), title, notice, count=2, across=1)
    width = table["upper"] - table["lower"]
    panels = {
        f"Estimate, {measure}": (table["mean"], "Blues"),
        f"Uncertainty: width of the {100 * prob:g}% interval, points": (width, "Oranges"),
    }
    for axes, (label, (values, colours)) in zip(grid, panels.items(), strict=True):
        low, high = min(0, values.min()), values.quantile(0.97)
        edges = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 1e-6))
        extend: Any = "max" if values.max() > edges[-1] else "neither"
        colours = rcParams["image.cmap"] if is_styled("image.cmap") else colours
        palette = ListedColormap(colormaps[colours](np.linspace(0.15, 1, 256)))
        scale = ScalarMappable(BoundaryNorm(edges, 256, extend=extend), palette)
        for code, outline in outlines().items():
            colour = scale.to_rgba(values[code]) if code in values.index else _NO_ESTIMATE
            axes.add_artist(PathPatch(outline, facecolor=colour, edgecolor="white", linewidth=0.3))
        for code, row in table[table.index.isin(outlines())].iterrows():
            hatch = "".join(_HATCHES[mark] for mark in _marks(row["flag"]))
            style = {"hatch": hatch, "linewidth": 0.7 * bool(row["benchmarks"])}
            axes.add_artist(PathPatch(outlines()[code], fill=False, edgecolor="#222222", **style))
        for code in DISPUTED:
            axes.add_artist(PathPatch(outlines()[code], **_DASHED))
        axes.set(xlim=(-2.25, 2.75), ylim=(-1.08, 1.33), aspect="equal")
        axes.set_axis_off()
        canvas.name(axes, label)
        canvas.figure.colorbar(scale, cax=axes.inset_axes((0.0, 0.02, 0.025, 0.7)))
    key = [Patch(facecolor=_NO_ESTIMATE, label="no estimate"), Patch(label="disputed", **_DASHED)]
    for mark in sorted(set().union(*map(_marks, table["flag"]))):
        key.append(Patch(fill=False, hatch=_HATCHES[mark], linewidth=0, label=mark))
    if table["benchmarks"].any():
        key.append(Patch(fill=False, edgecolor="#222222", label="has a benchmark"))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    columns = 3 if len(key) > 4 else 4
    names = [canvas(patch.get_label()) for patch in key]
    legend = axes.legend(key, names, ncols=columns, frameon=False, **below)
    note = textwrap.fill(canvas(BOUNDARIES), 115 if canvas.is_own else 70)
    axes.annotate(note, (0.5, 0), xycoords=legend, ha="center", va="top", size="small", color=GREY)
    return canvas.figure
