"""Where a plot is drawn, in whose style, and with whose names."""

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from bayes_shadow.errors import CheckWarning, InputError, warn
from bayes_shadow.report.display import FAILED, Notice, checked_labels, wrapped

GREY = "#6b6b6b"
_PALETTE = ("#1f5c99", "#d1701a", "#3a8f3a", "#8e4a9e", "#b3261e")
# The place of red in the palette.
ALARM = 4
DASHES = ("solid", "dashed", "dotted", "dashdot")
_SIMULATED = " (simulated data)"


class NotebookFigure(Figure):
    """A figure that pyplot does not hold on to, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


def is_styled(*settings: str) -> bool:
    """Whether the user has changed any of these from matplotlib's defaults."""
    now: Any = rcParams
    default: Any = rcParamsDefault
    return any(now[name] != default[name] for name in settings)


def ink() -> Any:
    return rcParams["text.color"]


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _points(size: Any) -> float:
    return float(FontProperties(size=size).get_size_in_points())


def _fitted(text: str, inches: float, size: Any) -> str:
    """Wrapped, for letters that are a little over half as wide as they are high."""
    return wrapped(text, max(12, int(126 * inches / _points(size))), break_long_words=False)


class Canvas:
    """A new figure, or the user's axes, of whose figure nothing else is touched.

    Call it on any text that may hold one of the user's names.
    """

    figure: Figure
    grid: list[Any]

    def __init__(self, ax: Any = None, labels: Any = None) -> None:
        self._labels = {str(name): str(label) for name, label in checked_labels(labels).items()}
        self.is_own, self._colours = ax is None, dict[int, Any]()
        self.grid = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if not all(isinstance(axes, Axes) for axes in self.grid):
            raise InputError(
                "ax takes matplotlib's axes, as in figure, ax = plt.subplots(), or a list of them."
            )

    def __call__(self, text: Any) -> str:
        """A plain word is replaced only where a name can stand, since it may be meant as a word."""
        text, labels = str(text), self._labels
        if text in labels or not labels:
            return labels.get(text, text)
        anyone = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
        as_name = rf"(^|[:,] |\[|\b(?:log|by|for|from|of) )({anyone})(?=$|[],=]| [(=])"
        return re.sub(
            rf"{as_name}|\w+_\w+",
            lambda found: (
                found[1] + labels[found[2]] if found[2] else labels.get(found[0], found[0])
            ),
            text,
        )

    def also_called(self, names: Mapping[str, str]) -> None:
        """A label for a country's code holds for its name too."""
        self._labels |= {v: self._labels[k] for k, v in names.items() if k in self._labels}

    def charts(
        self,
        size: tuple[float, float],
        title: str,
        notice: Notice = None,
        *,
        count: int = 1,
        across: int | None = None,
        measure: str = "",
        **layout: Any,
    ) -> list[Any]:
        """The axes of `count` charts, under a title, with any line about the checks at the foot."""
        if not self.is_own:
            return self._given(count, title, notice, measure)
        if count == 1 and is_styled("figure.figsize"):
            size = tuple(rcParams["figure.figsize"])
        figure = self.figure = NotebookFigure(figsize=size, layout="constrained")
        heading = _fitted(self(title), size[0], rcParams["figure.titlesize"])
        figure.suptitle(heading, parse_math=False)
        if notice:
            style = {"color": self._colour_of(notice), "fontsize": "small", "fontweight": "bold"}
            text = _fitted(self(notice[0]), 0.85 * size[0], "small")
            figure.supxlabel(text, parse_math=False, **style)
        if measure:
            figure.supylabel(self(measure), fontsize=rcParams["axes.labelsize"], parse_math=False)
        across = across or count
        self.grid = list(figure.subplots(-(-count // across), across, squeeze=False, **layout).flat)
        while len(self.grid) > count:
            self.grid.pop().remove()
        return self.grid

    def _given(self, count: int, title: str, notice: Notice, measure: str) -> list[Any]:
        if len(self.grid) != count:
            choose = ", or choose one country with unit=" * (count > 1 and bool(measure))
            raise InputError(
                f"This plot has {count} chart{'s' * (count > 1)}, but ax holds {len(self.grid)}. "
                f"Give {'one' if count == 1 else f'a list of {count}'} axes{choose}."
            )
        first = self.grid[0]
        self.figure = first.figure.figure
        if count == 1:
            self.name(first, title=title.replace(_SIMULATED, ""))
        self.name(first, y=measure)
        self._mark(first, "simulated data" * (_SIMULATED in title), 0)
        self.note(first, notice)
        return self.grid

    def name(self, axes: Any, title: Any = "", x: Any = "", y: Any = "") -> None:
        """A title or label that the axes already have stays. A user's $x$ is no formula."""
        width, height = axes.bbox.size / self.figure.dpi
        if self.is_own:
            # The layout will widen them.
            width, height = 1.25 * width, 1.1 * height
        if title and not any(axes.get_title(place) for place in ("left", "center", "right")):
            size = "medium" if self.is_own and not is_styled("axes.titlesize") else None
            size = size or rcParams["axes.titlesize"]
            axes.set_title(_fitted(self(title), 1.1 * width, size), size=size, parse_math=False)
        for axis, text, inches in ((axes.xaxis, x, width), (axes.yaxis, y, height)):
            if text and not axis.get_label_text():
                text = _fitted(self(text), 1.15 * inches, rcParams["axes.labelsize"])
                axis.set_label_text(text, parse_math=False)

    def note(self, axes: Any, notice: Notice) -> None:
        """About one chart. The user's has no room for it, so it is handed over for the caption."""
        if notice and self.is_own:
            text = _fitted(self(notice[0]), axes.bbox.width / self.figure.dpi, "small")
            axes.set_xlabel(text, color=self._colour_of(notice), size="small", parse_math=False)
        elif notice:
            warn(f"For the caption: {self(notice[0])}", CheckWarning)
            self._mark(axes, "failed a diagnostic" * (FAILED in notice[0]), 1)

    def _mark(self, axes: Any, text: str, side: int) -> None:
        """In a lower corner, where no layout can cut it off."""
        if text:
            place = {"ha": ("left", "right")[side], "va": "bottom", "transform": axes.transAxes}
            axes.text(0.02 + 0.96 * side, 0.02, text, size="small", weight="bold", **place)

    def rows(self, axes: Any, names: Iterable[Any], most: int = 60) -> None:
        """Name a chart's rows from top to bottom. On the user's axes a long name is wrapped."""
        texts = [shortened(self(name), most) for name in names]
        if not self.is_own:
            width = 0.8 * axes.bbox.width / self.figure.dpi
            texts = [_fitted(text, width, rcParams["ytick.labelsize"]) for text in texts]
        axes.set_yticks(range(len(texts)), texts, parse_math=False)
        axes.set_ylim(len(texts) - 0.4, -0.6)

    def _colour_of(self, notice: tuple[str, str]) -> Any:
        return ink() if is_styled("axes.prop_cycle", "text.color") else notice[1]

    def colour(self, number: int = 0) -> Any:
        """Ours, or the axes' next, so that a second plot on them differs from the first."""
        if self.is_own and not is_styled("axes.prop_cycle"):
            return _PALETTE[number % len(_PALETTE)]
        if number not in self._colours:
            (line,) = self.grid[0].plot([], [])
            self._colours[number] = line.get_color()
            line.remove()
        return self._colours[number]

    def tidy(self, axes: Any, grid: str = "y") -> None:
        """Our frame and grid, unless the user has a style for them."""
        if self.is_own and not is_styled("axes.spines.top", "axes.grid", "axes.facecolor"):
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis=grid, color="#e6e6e6", linewidth=0.8)
            axes.set_axisbelow(True)

    def key(self, handles: Sequence[Any], columns: int = 4) -> None:
        """Between the title and the charts, or else within the user's first axes."""
        if not self.is_own:
            for handle in handles:
                # As its children, they come back if the user calls legend() to move it.
                handle.set(label=self(handle.get_label()), in_layout=False)
                if handle.axes is None:
                    self.grid[0].add_artist(handle)
            return self._key_within()
        figure, names = self.figure, [self(handle.get_label()) for handle in handles]
        room = 126 * figure.get_figwidth() / _points("small") / (np.mean([*map(len, names)]) + 6)
        columns = max(1, min(len(handles), columns, int(room)))
        heading = figure.get_suptitle().rstrip("\n")
        figure.suptitle(heading + "\n" * math.ceil(len(handles) / columns), parse_math=False)
        above = 0.06 + _points(rcParams["figure.titlesize"]) / 60 * (heading.count("\n") + 1)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - above / figure.get_figheight())}
        return legend(
            figure, handles=handles, labels=names, ncols=columns, borderaxespad=0, **place
        )

    def _key_within(self) -> None:
        """With room for it above the data, unless the user has fixed the scale or its place."""
        axes = self.grid[0]
        if is_styled("legend.loc") or not axes.get_autoscaley_on():
            return legend(axes)
        legend(axes, loc="upper left", ncols=2)
        share = min(axes.get_legend().get_window_extent().height / axes.bbox.height + 0.03, 0.4)
        low, high = axes.get_ylim()
        for each in self.grid:
            each.set_ylim(top=low + (high - low) / (1 - share), auto=None)
        return None


def legend(holder: Any, **options: Any) -> None:
    """On a figure or its axes."""
    ours: Mapping[str, Any] = {"frameon": False, "fontsize": "small"}
    style = {name: value for name, value in ours.items() if not is_styled(f"legend.{name}")}
    for text in holder.legend(**style, **options).get_texts():
        text.set_parse_math(False)
