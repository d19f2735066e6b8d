"""Figures and tables as a reader should see them: rounded to their precision, and whole."""

import base64
import textwrap
import weakref
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.columns import count_marked
from bayes_shadow.errors import InputError

COLOURS = {"fail": "#b3261e", "warn": "#9a6700"}
FAILED = "FAILED DIAGNOSTICS"
# A line about the checks, and its colour.
Notice = tuple[str, str] | None
# From a table, its answer as a sentence, and the part of it that matters.
Digest = Callable[[pd.DataFrame], tuple[str, pd.DataFrame]]
# These classes stop a notebook's MathJax from reading a user's $x$ as a formula.
NO_MATH = "tex2jax_ignore mathjax_ignore"
_MOST_DECIMALS, _MOST_ROWS = 8, 500
_ROWS_WITHOUT_SCROLLING = 30
_FIXED_DECIMALS = {
    "ess": 0,
    **dict.fromkeys(("probability", "prior", "posterior", "weight", "pareto_k"), 2),
    **dict.fromkeys(("r_hat", "p_value", "sensitivity"), 3),
}
_SHARING_AN_INTERVAL = ("mean", "median", "sd", "lower", "upper")


def decimals_for(size: float) -> int:
    """The decimals that show two significant digits of `size`."""
    return max(1 - int(np.floor(np.log10(abs(size)))), 0) if size and np.isfinite(size) else 2


def number(value: float, decimals: int) -> str:
    if pd.isna(value):
        return ""
    return f"{value:z,.{decimals}f}" if decimals <= _MOST_DECIMALS else f"{value:z.1e}"


def with_interval(draws: np.ndarray, measure: str, interval: str = "90% credible interval ") -> str:
    lower, upper = np.quantile(draws, [0.05, 0.95])
    decimals = 1 if upper - lower >= 0.5 else 2
    mean, *ends = (number(value, decimals) for value in (draws.mean(), lower, upper))
    return f"{mean}{measure} ({interval}{ends[0]} to {ends[1]})"


def simulated_label(data: pd.DataFrame) -> str:
    """The simulators add a column `simulated`, which survives filtering and saving."""
    return " (simulated data)" if count_marked(data, "simulated") else ""


def wrapped(text: str, width: int = 100, **options: Any) -> str:
    """The labels of simulated data and of a failure are never split."""
    joined = text.replace("simulated data", "simulated\0data").replace("FAILED (", "FAILED\0(")
    return textwrap.fill(joined, width, break_on_hyphens=False, **options).replace("\0", " ")


def checked_labels(labels: Any) -> Mapping[Any, Any]:
    if not isinstance(labels, Mapping | None):
        raise InputError("labels takes a mapping, as in {'tax_rate': 'Tax rate'}.")
    return labels or {}


def not_passed(checks: Sequence[Any]) -> list[Any]:
    return [check for status in COLOURS for check in checks if check.status == status]


def notice(checks: Sequence[Any]) -> Notice:
    """A line for a figure that says what the diagnostics found, and its colour."""
    raised = [check for check in not_passed(checks) if check.undermines]
    parts = []
    for status, label in (("fail", FAILED), ("warn", "Warnings")):
        words = ("where flagged, " * c.local + c.in_words for c in raised if c.status == status)
        if reasons := list(dict.fromkeys(words)):
            # There is room for a few warnings, and for every failure.
            if status == "warn" and len(reasons) > 3:
                reasons[2:] = [f"and {len(reasons) - 2} more"]
            parts.append(f"{label}: {'; '.join(reasons)}.")
    return (" ".join(parts), COLOURS[raised[0].status]) if raised else None


def notice_of_many(statuses: Sequence[str], what: str) -> Notice:
    words = {"error": "could not be fitted", "fail": "FAILED A DIAGNOSTIC", "warn": "drew warnings"}
    parts = [f"{n} {text}" for status, text in words.items() if (n := statuses.count(status))]
    colour = COLOURS["fail" if {"fail", "error"} & set(statuses) else "warn"]
    return (f"Of {len(statuses)} {what}, {' and '.join(parts)}.", colour) if parts else None


def notes_of(table: pd.DataFrame) -> list[str]:
    """What must stand beneath a table wherever it is shown."""
    notes = ["Simulated data."] * bool(table.attrs.get("simulated"))
    return notes + list(filter(None, [table.attrs.get("doubts"), table.attrs.get("note")]))


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Decimal numbers as text. An estimate gets the decimals that its interval supports."""
    by_row = None
    if {"lower", "upper"} <= set(table) and table.columns.is_unique:
        widths = ((table["upper"] - table["lower"]) / 2).astype(float)
        if "time" in table:
            widths = pd.Series(widths.median(), table.index)
        by_row = [decimals_for(width) for width in widths]
    shown, is_mixed = table.astype(object), not {"parameter", "check", "quantity"}.isdisjoint(table)
    for k, (name, column) in enumerate(table.items()):
        if column.dtype.kind != "f":
            continue
        if by_row is not None and name in _SHARING_AN_INTERVAL:
            texts = list(map(number, column, by_row))
        elif name in _FIXED_DECIMALS:
            texts = [number(value, _FIXED_DECIMALS[name]) for value in column]
        elif (column.dropna() % 1 == 0).all():
            # A year takes no separator.
            texts = [number(v, 0).replace(",", "," * (abs(v) >= 10_000)) for v in column]
        else:
            # Parameters differ in their units, and other rows do not.
            sizes = column.abs() if is_mixed else pd.Series(column.abs().max(), column.index)
            texts = list(map(number, column, map(decimals_for, sizes / 10)))
        shown.isetitem(k, np.array(texts, dtype=object))
    return shown


def table_html(title: str, table: pd.DataFrame, answer: str = "") -> str:
    notes = notes_of(table)
    if len(table) > _MOST_ROWS:
        notes.append(f"These are the first {_MOST_ROWS} of {len(table):,} rows.")
    with pd.option_context("display.max_colwidth", None):
        body = rounded(table.head(_MOST_ROWS)).to_html(na_rep="", border=0)
    heading = f"<h4>{escape(title)}</h4>" * bool(title) + f"<p>{escape(answer)}</p>" * bool(answer)
    beneath = f"<p><small>{escape(' '.join(notes))}</small></p>" * bool(notes)
    height = "max-height:36em;" * (len(table) > _ROWS_WITHOUT_SCROLLING)
    box = f'<div style="{height}overflow:auto">{body}</div>'
    return f'<div class="{NO_MATH}">{heading}{box}{beneath}</div>'


def readable(table: pd.DataFrame, digest: Digest | None = None) -> pd.DataFrame:
    """The same DataFrame, which now shows its notes: in a notebook, and when it is printed.

    A `digest` of it is shown in its place; a table made from it shows all its rows.
    A subclass would fail users' checks of its type, and a registered formatter would outlive us.
    """
    shown = _Shown(weakref.ref(table), table.copy(deep=False), digest)
    object.__setattr__(table, "_repr_html_", shown.as_html)
    object.__setattr__(table, "to_string", shown.as_text)
    return table


class _Shown:
    """Holds no strong reference to its table, or large tables would wait for the collector."""

    def __init__(
        self, reference: weakref.ref[pd.DataFrame], first: pd.DataFrame, digest: Digest | None
    ) -> None:
        self._reference, self._first, self._digest = reference, first, digest

    @property
    def _table(self) -> pd.DataFrame:
        table = self._reference()
        return self._first if table is None else table

    def as_html(self) -> str:
        answer, table = self._digested() or ("", self._table)
        return table_html("", table, answer)

    def _digested(self) -> tuple[str, pd.DataFrame] | None:
        """None too if the user has changed the columns in place."""
        is_intact = list(self._table) == list(self._first) and len(self._table) == len(self._first)
        return self._digest(self._table) if self._digest and is_intact else None

    def as_text(self, *arguments: Any, **options: Any) -> Any:
        """`repr` calls `to_string` with all of pandas' display options, and a user does not."""
        text = pd.DataFrame.to_string(self._table, *arguments, **options)
        notes = notes_of(self._table)
        is_printed = options.keys() >= {"min_rows", "show_dimensions", "line_width"}
        if is_printed and text and (digest := self._digested()):
            text = f"{wrapped(digest[0])}\n\n{rounded(digest[1]).to_string(index=False)}"
            notes = notes_of(digest[1])
        return f"{text}\n\n{wrapped(' '.join(notes))}" if text and is_printed and notes else text


def image(figure: Any, description: str) -> str:
    encoded = base64.b64encode(figure._repr_png_()).decode()
    source = f"data:image/png;base64,{encoded}"
    return f'<img alt="{escape(description)}" style="max-width:100%" src="{source}">'
