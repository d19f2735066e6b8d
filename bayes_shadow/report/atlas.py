"""The parts of a report that let a reader find a country: a ranking, a picker and a map."""

import base64
import io
import json
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.countries import names_of, spellings
from bayes_shadow.report.page import element

_COLOURS = 64


def ranking(table: pd.DataFrame, measure: str) -> str:
    """`table` has name, time, mean, lower, upper, best_rank, worst_rank and note; its index counts.

    Each cell carries the value by which it sorts.
    """
    low, high = min(0, table["lower"].min()), table["upper"].max()

    def cell(content: str, key: Any, kind: str = "") -> str:
        return f'<td class="{kind}" data-key="{escape(str(key))}">{content}</td>'

    def place(value: float) -> str:
        return f"{100 * (value - low) / (high - low):.1f}%"

    rows = []
    ranked = table.sort_values("mean", ascending=False).to_dict("index")
    for rank, (number, row) in enumerate(ranked.items(), start=1):
        bar = (
            f'<span class="bar"><i style="left:{place(row["lower"])};'
            f'right:calc(100% - {place(row["upper"])})"></i>'
            f'<b style="left:{place(row["mean"])}"></b></span>'
        )
        name = f'<a href="#chart-{number}">{escape(row["name"])}</a>'
        name += element("small", row["note"]) if row["note"] else ""
        cells = [
            cell(str(rank), rank, "number"),
            cell(name, row["name"]),
            cell(f"{row['mean']:.1f}", row["mean"], "number"),
            cell(f"{row['lower']:.1f} to {row['upper']:.1f}{bar}", row["upper"] - row["lower"]),
            cell(f"{row['best_rank']} to {row['worst_rank']}", row["best_rank"], "wide"),
            cell(escape(row["time"]), row["time"], "wide"),
        ]
        rows.append(f"<tr>{''.join(cells)}</tr>")
    heads = {"#": "number", "Name": "", measure: "number", "90% interval": ""}
    heads |= {"Likely ranks": "wide", "Period": "wide"}
    head = "".join(f'<th class="{kind}">{element("button", t)}</th>' for t, kind in heads.items())
    return (
        f'<div class="scroll tall"><table id="ranking"><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )


def picker(names: Sequence[str], chart: Callable[[int], Any]) -> str:
    """A chart for each name, of which the page's script shows the chosen one."""
    order = sorted(range(len(names)), key=lambda number: names[number].casefold())
    options = "".join(f'<option value="chart-{k}">{escape(names[k])}</option>' for k in order)
    charts = "".join(
        f'<img class="chart" id="chart-{k}" alt="{escape(names[k])}" src="{_packed(chart(k))}">'
        for k in order
    )
    return f'<p><label>Show <select id="picker">{options}</select></label></p><div>{charts}</div>'


def _packed(figure: Any) -> str:
    """A PNG with a palette, which is a third of the size; a page may hold hundreds."""
    from PIL import Image

    figure.canvas.draw()
    pixels = Image.frombuffer("RGBA", figure.canvas.get_width_height(), figure.canvas.buffer_rgba())
    buffer = io.BytesIO()
    pixels.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


_FRAME = """
<div id="explorer">
<p class="lead" id="lead"></p>{meaning}
<div id="controls">
<select id="concept" aria-label="What to show" autocomplete="off"></select>
<span id="when"><input id="year" type="range" min="0" autocomplete="off">
<b id="period" aria-hidden="true"></b></span>
<span id="finder"><input id="search" type="search" role="combobox" aria-controls="matches"
 aria-expanded="false" aria-autocomplete="list" autocomplete="off" spellcheck="false">
<span id="found"><span id="matches" role="listbox" aria-label="Matches"></span>
<span id="answer" role="status"></span></span></span></div>
<section id="atlas"><h2 id="map-title"></h2>
<div id="map"><span id="zoom"><button id="zoom-in" aria-label="Zoom in">+</button>
<button id="zoom-out" aria-label="Zoom out">&minus;</button></span><div id="tip" hidden></div></div>
<div id="legend"></div>
<p class="hint on-screen">Choose a country to open it, and others to compare them. Small countries
are only in the search and the ranking.</p>
<p class="hint" id="boundaries"></p>
<p class="buttons"><button id="save-map">Save the map as a picture</button></p></section>
<section id="page" hidden><h2></h2><p class="buttons" id="open"></p><div id="headlines"></div>
<div id="chart"></div><p class="hint" id="chart-hint"></p>
<p class="buttons"><button id="save-chart">Save the chart as a picture</button>
<button id="save-series">Save its figures as CSV</button></p><div id="accounts"></div></section>
<h2 id="ranking-title"></h2>
<p class="hint">Neighbours in this list can rarely be told apart, so compare their intervals.
<span class="on-screen">Choose a heading to sort by it.</span></p>
<div class="scroll tall"><table id="ranking"><thead><tr></tr></thead><tbody></tbody></table></div>
<p class="buttons"><button id="save-ranking">Save the ranking as CSV</button></p>
<p id="citation">{citation}</p>
</div>
<noscript><p>This page needs JavaScript, which is turned off.</p></noscript>
"""
# What people type into a search, but no table of data holds.
_NICKNAMES = {
    "ARE": ["UAE"],
    "COD": ["DRC", "DR Congo", "Democratic Republic of the Congo"],
    "GBR": ["Britain"],
    "KOR": ["Republic of Korea"],
    "LAO": ["Lao PDR"],
    "NLD": ["Holland"],
    "USA": ["America"],
}


def explorer(
    countries: Sequence[Mapping[str, Any]],
    *,
    periods: Sequence[str],
    averages: Mapping[str, Any],
    concepts: Mapping[str, str],
    meaning: str,
    source: str,
    why_absent: Callable[[str], str],
    units: str = "countries",
    label: str = "",
) -> str:
    """The part of a page that the scripts in explorer/ fill; figures.js describes a country.

    `averages` has, by concept, the mean and interval of the countries' average in each of the
    `periods`. `why_absent` finishes a sentence about an ISO code, and `label` marks simulated data.
    """
    content = {
        "countries": countries,
        "periods": periods,
        "averages": averages,
        "concepts": concepts,
        "about": {"source": source, "units": units, "label": label},
        "world": _world({country["code"] for country in countries} - {None}, why_absent),
    }
    # No name in the data may close the element.
    text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    citation = escape(f"Cite this estimate as: {source}.")
    frame = _FRAME.format(meaning=element("p", meaning), citation=citation)
    return f'{frame}<script id="estimates" type="application/json">{text}</script>'


def _world(estimated: set[str], why_absent: Callable[[str], str]) -> dict[str, Any] | None:
    """Every place that a reader may look for, if the units are countries."""
    from bayes_shadow.report.world_map import BOUNDARIES, DISPUTED, outlines

    if not estimated:
        return None
    known = spellings()
    names, places = dict(zip(known, names_of(known), strict=True)) | DISPUTED, {}
    for code, name in names.items():
        why = "it is a disputed area" if code in DISPUTED else why_absent(code)
        rings = outlines()[code].to_polygons() if code in outlines() else []
        places[code] = {
            "name": name,
            "spellings": known.get(code, []) + _NICKNAMES.get(code, []),
            "why": "" if code in estimated else why,
            "disputed": code in DISPUTED,
            "rings": [np.asarray(ring).round(4).tolist() for ring in rings],
        }
    return {"places": places, "boundaries": BOUNDARIES}
