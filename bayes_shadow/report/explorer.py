"""A map to explore, with a ranking and each country's charts. explorer.js draws it."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_shadow.report.page import element

_FRAME = """
<div id="explorer">
<p class="controls">
<label>Show <select id="concept"></select></label>
<label>in <output id="period"></output> <input id="year" type="range" min="0"></label>
<label>Go to <select id="country"></select></label></p>
<div id="map"></div><div id="legend"></div>
<p class="hint" id="map-hint">Point at a country for its figure, and click for its page. A dark
outline means that it has official figures. Small countries are in the lists only.</p>
<section id="page" hidden></section>
<h2 id="ranking-title"></h2>
<p class="hint">Neighbours in this list can rarely be told apart: compare their intervals.</p>
<div class="scroll tall"><table id="ranking"></table></div>
</div>
<noscript><p>The map needs JavaScript, which is turned off.</p></noscript>
"""


def explorer(
    countries: Sequence[Mapping[str, Any]], concepts: Mapping[str, str], meaning: str
) -> str:
    from bayes_shadow.report.world_map import outlines

    shapes = {
        code: [np.asarray(ring).round(3).tolist() for ring in outline.to_polygons()]
        for code, outline in outlines().items()
        if any(country["code"] for country in countries)
    }
    content = {"countries": countries, "concepts": concepts, "shapes": shapes}
    # No name in the data may close the element.
    text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    data = f'<script id="estimates" type="application/json">{text}</script>'
    return element("p", meaning) + _FRAME + data
