"""Coefficients as a paper prints them, for one fit or for several side by side."""

import textwrap
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.report import display

_ENDS = ["mean", "lower", "upper"]


class Row(NamedTuple):
    """`kind` is "header", "section", "term", "interval" or "sample"."""

    kind: str
    cells: list[Any]


class CoefficientTable(pd.DataFrame):
    """A DataFrame in full precision that prints, and is exported, as a table for a paper.

    Its index is (section, term). `attrs` has `prob`, `samples` by model, and the notes.
    """

    @property
    def _constructor(self) -> type["CoefficientTable"]:
        return CoefficientTable

    def __repr__(self) -> str:
        if not is_laid_out(self):
            return str(super().__repr__())
        return "\n".join([as_text(rows_of(self)), "", textwrap.fill(" ".join(notes_of(self)), 100)])

    def _repr_html_(self) -> Any:
        if not is_laid_out(self):
            return super()._repr_html_()
        beneath = f"<p><small>{escape(' '.join(notes_of(self)))}</small></p>"
        return f'<div class="{display.NO_MATH}">{as_html(rows_of(self))}{beneath}</div>'


def is_laid_out(table: pd.DataFrame) -> bool:
    """Whether it still has the shape that `fit.table` gave it; its rows may have been chosen."""
    if "samples" not in table.attrs or list(table.index.names) != ["section", "term"]:
        return False
    models = by_model(table)
    return all(k in table.attrs["samples"] and set(_ENDS) <= set(v) for k, v in models.items())


def by_model(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if table.columns.nlevels == 1:
        return {"": table}
    return {name: table[name] for name in table.columns.unique(0)}


def notes_of(table: pd.DataFrame) -> list[str]:
    level, several = f"{100 * table.attrs['prob']:g}%", table.columns.nlevels > 1
    reading = f"Posterior means, with equal-tailed {level} credible intervals."
    if any("inclusion" in model for model in by_model(table).values()):
        where = "A percentage" if several else "The last column"
        reading += f" {where} is the probability that the term is in the model."
    return [reading, *display.notes_of(table)]


def rows_of(table: pd.DataFrame, *, numeric: bool = False) -> list[Row]:
    """The cells as text. If `numeric`, a figure has its own cell, and is (value, decimals)."""
    models, level = by_model(table), f"{100 * table.attrs['prob']:g}%"
    is_stacked = table.columns.nlevels > 1 and not numeric
    headings = {}
    for name, model in models.items():
        ends = [f"{level} lower", f"{level} upper"] if numeric else [f"{level} credible interval"]
        words = ["Mean", *ends, *["In the model"] * ("inclusion" in model)]
        in_full = [f"{name}: {word}".removeprefix(": ") for word in words]
        headings[name] = [name] if is_stacked else in_full
    rows, section = [Row("header", ["", *(w for words in headings.values() for w in words)])], None
    for k, (heading, term) in enumerate(table.index):
        if heading != section:
            rows.append(Row("section", [section := heading]))
        figures = [model.iloc[k] for model in models.values()]
        widths = [(row["upper"] - row["lower"]) / 2 for row in figures if pd.notna(row["mean"])]
        decimals = display.decimals_for(float(np.median(widths)) if widths else np.nan)
        cells = [_cells(row, decimals, numeric) for row in figures]
        if is_stacked:
            means = [f"{mean} ({rest[0]})" if any(rest) else mean for mean, _, *rest in cells]
            rows += [Row("term", [term, *means]), Row("interval", ["", *(c[1] for c in cells)])]
        else:
            rows.append(Row("term", [term, *(cell for group in cells for cell in group)]))
    samples = {name: table.attrs["samples"][name] for name in models}
    for label in dict.fromkeys(label for sample in samples.values() for label in sample):
        line = [label]
        for name, sample in samples.items():
            value = sample.get(label, "")
            value = value if isinstance(value, str) else (value, 0) if numeric else f"{value:,}"
            # It goes under the interval, whose column is the wide one.
            blank = [""] * len(headings[name])
            line += [*blank[1:2], value, *blank[2:]]
        rows.append(Row("sample", line))
    return rows


def _cells(row: pd.Series, decimals: int, numeric: bool) -> list[Any]:
    inclusion = [row["inclusion"]] if "inclusion" in row else []
    if numeric:
        figures = [*((row[name], decimals) for name in _ENDS), *((p, 2) for p in inclusion)]
        return ["" if pd.isna(figure[0]) else figure for figure in figures]
    mean, lower, upper = (display.number(row[name], decimals) for name in _ENDS)
    shares = ["" if pd.isna(p) else f"{p:.0%}" for p in inclusion]
    return [mean, f"[{lower}, {upper}]" * bool(mean), *shares]


def column_sizes(rows: list[Row]) -> list[int]:
    """In characters. A section's title may run across the columns."""
    full = [row.cells for row in rows if row.kind != "section"]
    return [max(map(len, column)) for column in zip(*full, strict=True)]


def as_text(rows: list[Row]) -> str:
    rows = [Row(kind, ["  " * (kind == "term") + str(a), *rest]) for kind, (a, *rest) in rows]
    first, *widths = column_sizes(rows)
    lines = [
        label.ljust(first) + "".join(map(str.rjust, figures, np.add(widths, 3)))
        for _, (label, *figures) in rows
    ]
    return "\n".join(line.rstrip() for line in lines)


def as_html(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        label, *figures = map(escape, row.cells)
        if row.kind == "section":
            span = len(rows[0].cells)
            lines.append(f'<td colspan="{span}" style="text-align:left"><i>{label}</i></td>')
            continue
        tag, indent = "th" if row.kind == "header" else "td", ";padding-left:1.5em"
        first = f'<{tag} style="text-align:left{indent * (row.kind == "term")}">{label}</{tag}>'
        right = 'style="text-align:right;white-space:nowrap"'
        lines.append(first + "".join(f"<{tag} {right}>{cell}</{tag}>" for cell in figures))
    head, *rest = (f"<tr>{line}</tr>" for line in lines)
    body = f"<thead>{head}</thead>{''.join(rest)}"
    return f'<div style="overflow-x:auto"><table class="dataframe">{body}</table></div>'
