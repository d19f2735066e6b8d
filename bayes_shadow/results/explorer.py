"""The figures and the words that the page with a map is given for each country."""

from bayes_shadow.data.concepts import CONCEPTS
from bayes_shadow.report.atlas import explorer
from bayes_shadow.results.country import MEANING, WORDS, Country
from bayes_shadow.results.parts_posterior import PartsPosterior
from bayes_shadow.results.summaries import summarise, time_label


def explorer_of(estimate: PartsPosterior) -> str:
    """The part of a report in which a reader chooses a year, a concept and a country."""
    panel, flags = estimate.panel, estimate.flags()
    shares = {concept: estimate.of(concept).draws() for concept in CONCEPTS}
    tables = {c: summarise(shares[c], 0.9)[["mean", "lower", "upper"]].round(1) for c in CONCEPTS}
    points = {concept: estimate.of(concept).benchmark_points() for concept in CONCEPTS}
    countries = []
    for number, rows in enumerate(panel.slices):
        country, unit = Country(estimate, number, 20, shares), panel.unit_names[number]
        countries.append(
            {
                "name": country._name,
                "code": country._code,
                "times": [time_label(time) for time in panel.time[rows]],
                "years": panel.years[rows].round(3).tolist(),
                "extrapolated": ["extrapolation" in flag for flag in flags[rows]],
                "benchmarked": number in estimate.placed_benchmarks(),
                "values": {c: table[rows].to_numpy().tolist() for c, table in tables.items()},
                "points": {c: p[unit].T.round(2).tolist() for c, p in points.items() if unit in p},
                "headline": country._headline(),
                "paragraphs": [text for text in country._paragraphs() if text != MEANING],
                "figures": country._office_table().to_numpy().tolist(),
            }
        )
    return explorer(countries, WORDS, MEANING)
