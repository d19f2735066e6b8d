"""What a fit's report says, for a reader who is no statistician."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_shadow.data.countries import as_countries
from bayes_shadow.report import coefficients, page
from bayes_shadow.report.display import not_passed
from bayes_shadow.report.page import element, folded
from bayes_shadow.results.checks import Check
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.sensitivity import in_words
from bayes_shadow.results.summary import coefficient_rows, headline_of, limits_of

_MOST_ROWS = 6500
_READING = (
    "A 90% credible interval holds the true value with 90% probability, if the model and its "
    "assumptions are right. Quote it with the estimate. Another model can give a figure outside it."
)
_PRIOR = "A prior is what the model assumes about a number before it sees the data."
_TABLE = "The table gives the posterior mean, its standard deviation and the 90% credible interval."


@dataclass(frozen=True)
class Report:
    """`pictures` and `sources` are pieces of the page."""

    posterior: Posterior
    estimate: pd.DataFrame | None
    pictures: list[str]
    parameters: pd.DataFrame
    # A user's own draws have none of these.
    sources: list[str] = field(default_factory=list)
    rests_on: str = ""
    sensitivity: pd.DataFrame | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    runs: pd.DataFrame | None = None
    priors: pd.DataFrame | None = None


def report_page(report: Report) -> str:
    posterior, record = report.posterior, report.posterior.record
    parts = [element("p", headline_of(posterior), "lead")]
    parts += [element("p", text, status) for status, text in posterior.verdicts()]
    parts += [element("p", report.rests_on)] * bool(report.rests_on)
    parts += [element("p", _READING), element("h2", "The estimate"), *report.pictures]
    if report.estimate is not None:
        parts.append(_long_table("All figures", _named(report.estimate), _TABLE))
    if rows := coefficient_rows(posterior):
        parts += [element("h2", "Coefficients"), coefficients.as_html(rows)]
        parts += [element("p", " ".join(posterior.remarks()))] * bool(posterior.remarks())
    parts += [element("h2", "Assumptions and limits")]
    parts += [element("p", text) for text in limits_of(posterior)]
    parts += report.sources
    if report.sensitivity is not None:
        parts.append(element("p", f"{_PRIOR} {in_words(report.sensitivity)}"))
    parts += [element("h2", "What the diagnostics found"), *_diagnostics(posterior.checks)]
    heading = "How to repeat it" if report.settings else "The model before your changes"
    parts.append(element("h2", heading))
    versions = {f"version of {name}": version for name, version in record.versions.items()}
    recipe = _flattened(record.model) | report.settings | versions
    given = recipe.pop("benchmarks", None)
    settings = pd.DataFrame({"setting": list(recipe), "value": map(_in_words, recipe.values())})
    parts.append(_long_table("The specification, the settings and the versions", settings))
    if given is not None:
        parts.append(_long_table("Benchmarks", _named(pd.DataFrame(given))))
    if (runs := report.runs) is not None and len(runs):
        parts.append(_long_table("The sampler's runs, and the settings that each used", runs))
    if report.priors is not None:
        parts.append(_long_table("Priors", report.priors))
    parts.append(_long_table("Parameters", report.parameters))
    return page.document(posterior.title(), parts)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    if "unit" not in table:
        return table
    labels = table["unit"].astype(str)
    units = list(labels.unique())
    return table.assign(unit=labels.map(dict(zip(units, as_countries(units)[1], strict=True))))


def _diagnostics(checks: list[Check]) -> list[str]:
    def table(chosen: list[Check]) -> pd.DataFrame:
        rows = [(check.check, _status_in_words(check), check.message) for check in chosen]
        return pd.DataFrame(rows, columns=["diagnostic", "result", "finding"])

    raised, passed = not_passed(checks), [check for check in checks if check.status == "ok"]
    parts = [page.table(table(raised))] if raised else []
    if passed:
        parts.append(_long_table(f"The {len(passed)} diagnostics that passed", table(passed)))
    return parts


def _status_in_words(check: Check) -> str:
    """A warning that undermines no answer is only a note."""
    if check.status == "warn":
        return "Warning" if check.undermines else "Note"
    return "Passed" if check.status == "ok" else "FAILED"


def _long_table(title: str, rows: pd.DataFrame, reading: str = "") -> str:
    cut = f" (the first {_MOST_ROWS:,} of {len(rows):,} rows)" if len(rows) > _MOST_ROWS else ""
    content = element("p", reading) * bool(reading) + page.table(rows.head(_MOST_ROWS))
    return folded(title + cut, content)


def _flattened(description: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in description.items():
        if isinstance(value, dict) and value.keys() & {"model", "fit"}:
            flat |= _flattened(value, f"{prefix}{name}: ")
        else:
            flat[prefix + name] = value
    return flat


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        items = (k if v is None else f"{k} ({_in_words(v)})" for k, v in value.items())
        return ", ".join(items) or "none"
    if isinstance(value, list):
        separator = "; " if value and isinstance(value[0], dict) else ", "
        return separator.join(map(_in_words, value)) or "none"
    return "none" if value is None else str(value)
