"""The parts of a self-contained HTML page. Every piece of text is escaped here."""

import base64
import hashlib
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_shadow.report.display import image, rounded

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 58rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd }
.lead { font-size: 1.15rem } .scroll { overflow-x: auto }
summary { cursor: pointer; color: #1f5c99 }
table { border-collapse: collapse; font-size: 0.9rem; margin: 0.7rem 0 }
th, td { padding: 0.25rem 0.7rem; border-bottom: 1px solid #e4e4e4;
         text-align: left; vertical-align: top }
.number { text-align: right; font-variant-numeric: tabular-nums }
.fail, .warn, .ok { margin: 0.4rem 0; padding: 0.5rem 1rem; border-left: 5px solid }
.ok { background: #edf4fa; border-color: #1f5c99 }
.fail { background: #fdecea; border-color: #b3261e }
.warn { background: #fff6dd; border-color: #9a6700 }
.tall { max-height: 32rem; overflow-y: auto; border: 1px solid #e4e4e4 }
#ranking { width: 100%; margin: 0 } #ranking small { display: block; color: #666 }
#ranking th { position: sticky; top: 0; z-index: 1; background: #f4f4f4; cursor: pointer }
#ranking button { all: unset } #ranking button:focus-visible { outline: auto }
#ranking a { color: #1f5c99 }
th[aria-sort=ascending] button::after { content: " \\25b2" }
th[aria-sort=descending] button::after { content: " \\25bc" }
.bar { display: block; position: relative; height: 6px; min-width: 5.5rem; background: #f0f0f0 }
.bar i, .bar b { position: absolute; top: 0; bottom: 0; background: #a9c4de }
.bar b { width: 3px; background: #1f5c99 }
select { font: inherit; max-width: 80% } .chart { width: 100%; max-width: 44rem }
pre { white-space: pre-wrap; font-size: 0.8rem }
@media screen and (max-width: 36rem) {
  .wide { display: none } th, td { padding: 0.25rem 0.4rem }
  .stacked, .stacked tbody, .stacked tr { display: block }
  .stacked tr { padding: 0.4rem 0; border-bottom: 1px solid #e4e4e4 }
  .stacked thead, .stacked td:empty { display: none }
  .stacked td { display: inline-block; padding: 0 0.8rem 0 0; border: 0; overflow-wrap: anywhere }
  .stacked td:first-child { display: block; font-weight: 600 }
  .stacked td + td::before { content: attr(data-heading) ": "; color: #555 }
}
@media print {
  .tall, .scroll { max-height: none; overflow: visible; border: 0 }
  #ranking th { position: static } tr { break-inside: avoid }
  h2, h3, summary, thead { break-after: avoid }
  details::details-content { content-visibility: visible }
  summary { list-style: none; color: inherit; font-weight: 600; margin-top: 0.8rem }
  table { font-size: 0.7rem } th, td { padding: 0.15rem 0.35rem }
  .number { white-space: nowrap }
}
"""


class _Needs(NamedTuple):
    """The files that a part of a page needs. The scripts are joined, and so share their names."""

    scripts: Sequence[str]
    styles: Sequence[str] = ()
    licences: Sequence[str] = ()


_JOBS = ("figures", "view", "map", "chart", "countries", "ranking", "search", "saving", "main")
# By the element that needs them; a page has at most one.
_NEEDS = {
    '<select id="picker">': _Needs(["page.js"]),
    '<div id="explorer">': _Needs(
        ["vendor/d3.min.js", "vendor/plot.umd.min.js", *(f"explorer/{job}.js" for job in _JOBS)],
        ["explorer/style.css"],
        ["vendor/LICENSES.txt", "../data/bundle/countries-110m.LICENSE"],
    ),
}
# Nothing may be fetched, and no script but ours may run, whatever a name in the data says.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def element(tag: str, text: Any, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def picture(figure: Any, description: str) -> str:
    return f"<p>{image(figure, description)}</p>"


def table(rows: pd.DataFrame, *, stacked: bool = False) -> str:
    """On a phone, a `stacked` table wraps each row, with a heading before each cell."""
    kinds = ["number" * (kind.kind == "f") for kind in rows.dtypes]
    head = "".join(element("th", name, kind) for name, kind in zip(rows, kinds, strict=True))
    headings = [f' data-heading="{escape(str(name))}"' * stacked for name in rows]

    def cell(value: Any, kind: str, heading: str) -> str:
        return element("td", value, kind).replace("<td", f"<td{heading}", 1)

    body = "".join(
        f"<tr>{''.join(map(cell, row, kinds, headings))}</tr>"
        for row in rounded(rows).itertuples(index=False)
    )
    start = '<table class="stacked">' if stacked else "<table>"
    return f'<div class="scroll">{start}<thead><tr>{head}</tr></thead>{body}</table></div>'


def folded(summary: str, content: str) -> str:
    return f"<details>{element('summary', summary)}{content}</details>"


def _joined(files: Sequence[str]) -> str:
    return "\n".join((Path(__file__).parent / file).read_text("utf-8") for file in files)


def document(title: str, parts: Sequence[str]) -> str:
    body, policy, style = "".join(parts), _POLICY, _STYLE
    for mark, needs in _NEEDS.items():
        if mark in body:
            if needs.licences:
                notices = element("pre", _joined(needs.licences))
                body += folded("Licences of the software and the map in this page", notices)
            script = _joined(needs.scripts)
            digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
            body += f"<script>{script}</script>"
            policy += f"; script-src 'sha256-{digest}'"
            style += _joined(needs.styles)
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{element('title', title)}<style>{style}</style></head>"
        f"<body>{element('h1', title)}{body}</body></html>"
    )
