"""The figures and the words that the page with a map is given for each country."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.data.concepts import CONCEPTS, SCOPES
from bayes_shadow.inference.program import Values
from bayes_shadow.report.atlas import explorer
from bayes_shadow.results.country_summary import MEANING, WORDS, CountrySummary, dollars
from bayes_shadow.results.evidence import Series
from bayes_shadow.results.parts_posterior import (
    AVERAGE_CAUSES,
    CAUSE_WORDS,
    PartsPosterior,
    for_concept,
)
from bayes_shadow.results.summaries import summarise, time_label
from bayes_shadow.version import __version__


def explorer_of(
    estimate: PartsPosterior,
    vintage: str = "",
    why_absent: Callable[[str], str] = lambda code: "it is not in the data",
) -> str:
    """The part of a report in which a reader chooses a year, a concept and countries."""
    panel, flags = estimate.panel, estimate.flags()
    shares = {concept: estimate.of(concept).draws() for concept in CONCEPTS}
    values = {concept: _intervals(draws) for concept, draws in shares.items()}
    official = {concept: estimate.of(concept).benchmarks() for concept in CONCEPTS}
    placed, countries = estimate.placed_benchmarks(), []
    for number, rows in enumerate(panel.slices):
        country, years = CountrySummary(estimate, number, 20, shares), panel.years[rows]
        office = country._office_table
        countries.append(
            {
                "id": panel.unit_names[number],
                "name": country._name,
                "code": country._code,
                "times": [time_label(time) for time in panel.time[rows]],
                "years": years.round(3).tolist(),
                "extrapolated": ["extrapolation" in flag for flag in flags[rows]],
                "benchmarked": number in placed,
                "values": {concept: table[rows] for concept, table in values.items()},
                "points": {
                    concept: _points(given[number], years)
                    for concept, given in official.items()
                    if number in given
                },
                "evidence": [_series(other) for other in estimate.other_estimates(number)],
                "contributions": _contributions(estimate, number, shares),
                "money": _money(country),
                "tax": country._tax(),
                "paragraphs": list(filter(None, [country._office(), country._basis()])),
                "office": {
                    "headings": list(office),
                    "rows": office.astype(object).fillna("").to_numpy().tolist(),
                },
            }
        )
    periods = [panel.period == period for period in np.unique(panel.period)]
    return explorer(
        countries,
        periods=[time_label(panel.time[rows][0]) for rows in periods],
        averages={
            concept: _intervals(np.column_stack([draws[:, rows].mean(axis=1) for rows in periods]))
            for concept, draws in shares.items()
        },
        concepts=WORDS,
        meaning=MEANING,
        source=_source(estimate, vintage),
        why_absent=why_absent,
        units=estimate.unit_word,
        label=estimate.simulated_label,
    )


def _intervals(draws: np.ndarray) -> list[list[float]]:
    return _brief(summarise(draws, 0.9).to_numpy())


def _brief(figures: np.ndarray) -> list[list[float]]:
    """Means and intervals, fine enough for a smooth line, and rounding as the exact ones do."""
    return list(((np.floor(100 * figures[:, [0, 2, 3]]) + 0.5) / 100).round(3).tolist())


def _points(given: UnitBenchmarks, years: np.ndarray) -> list[dict[str, Any]]:
    return [
        {
            "time": given.times[k],
            "year": round(float(given.places[k] @ years), 3),
            "mean": round(float(given.value[k]), 2),
            "source": given.sources[k],
            "measures": SCOPES[given.concepts[k]].words,
        }
        for k in range(len(given))
    ]


def _series(other: Series) -> dict[str, Any]:
    labels = {name: getattr(other, name) for name in ("source", "measures", "times", "note")}
    values = _brief(other.figures)
    return labels | {"concept": "total", "years": other.years.tolist(), "values": values}


def _contributions(estimate: PartsPosterior, number: int, shares: Values) -> dict[str, Any] | None:
    if not (parts := estimate.parts_by_row(number)):
        return None
    means, values = np.stack([both.mean(axis=2) for both in parts.values()], axis=2), {}
    for concept, draws in shares.items():
        terms = for_concept(concept, *means)
        rest = draws[:, estimate.panel.slices[number]].mean(axis=0) - terms.sum(axis=1)
        values[concept] = np.column_stack([terms, rest]).round(2).tolist()
    words = CAUSE_WORDS | {AVERAGE_CAUSES: "a country with average causes"}
    names = [words.get(term, term) for term in (*parts, "the rest")]
    return {"terms": [name[:1].upper() + name[1:] for name in names], "values": values}


def _money(country: CountrySummary) -> dict[str, Any] | None:
    """By concept, the amount in dollars in the one year whose GDP is known."""
    table = country._latest
    if "dollars" not in table:
        return None
    amounts = table[["dollars", "dollars_lower", "dollars_upper"]].map(dollars)
    words = {concept: "{} ({} to {})".format(*row) for concept, row in amounts.iterrows()}
    return {"year": int(table["dollars_year"].iloc[0]), "amounts": words}


def _source(estimate: PartsPosterior, vintage: str) -> str:
    """Only an estimate that ships with the package has a vintage, and is the project's own."""
    if not vintage:
        version = estimate.record.versions.get("bayes_shadow", __version__)
        return f"{estimate.title()}, made with bayes_shadow {version}"
    return (
        f"The bayes_shadow project ({vintage[:4]}), {estimate.name} of the shadow economy, "
        f"vintage {vintage}, bayes_shadow {__version__}"
    )
