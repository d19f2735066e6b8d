"""What a fit's report says, for a reader who is no statistician."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayes_shadow.data.countries import as_countries
from bayes_shadow.report import page
from bayes_shadow.report.page import element, folded
from bayes_shadow.results.sensitivity import CONFLICT, DATA
from bayes_shadow.results.verdicts import Verdict

_MOST_ROWS = 6500
_READING = (
    "An interval is the range in which the true value lies with 90% probability, if the model and "
    "its assumptions are right. Quote the interval with the estimate. Another model can give a "
    "figure outside it."
)
_STATUS = {"ok": "passed", "warn": "warning", "fail": "FAILED"}


@dataclass(frozen=True)
class Report:
    """`pictures` and `sources` are pieces of the page, and `model` is the specification."""

    title: str
    headline: str
    verdicts: list[Verdict]
    estimate: pd.DataFrame | None
    pictures: list[str]
    checks: pd.DataFrame
    model: dict[str, Any]
    versions: dict[str, str]
    parameters: pd.DataFrame
    # A user's own draws have none of these.
    sources: list[str] = field(default_factory=list)
    sensitivity: pd.DataFrame | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    runs: pd.DataFrame | None = None
    priors: pd.DataFrame | None = None


def report_page(report: Report) -> str:
    checks = report.checks
    parts = [element("p", report.headline, "lead")]
    parts += [page.verdict(*verdict) for verdict in report.verdicts]
    parts.append(element("p", _READING))
    parts.append(element("h2", "The estimate"))
    if report.estimate is not None:
        parts.append(_long_table("The figures", _named(report.estimate)))
    parts += report.pictures
    if report.sensitivity is not None:
        parts += [element("h2", "What the estimate rests on"), *report.sources]
        parts += _assumptions(report.sensitivity, checks)
    ordered = checks.sort_values(
        "status", key=lambda s: s.map({"fail": 0, "warn": 1, "ok": 2}), kind="stable"
    )
    shown = ordered.assign(status=ordered["status"].map(_STATUS)).drop(columns="value")
    shown.loc[(ordered["status"] == "warn") & (ordered["affects"] == ""), "status"] = "note"
    parts += [
        element("h2", "Checks"),
        page.table(shown),
        element("h2", "How to repeat it" if report.settings else "The model before your changes"),
    ]
    recipe = {
        **_flattened(report.model),
        **report.settings,
        **{f"version of {k}": v for k, v in report.versions.items()},
    }
    given = recipe.pop("benchmarks", None)
    settings = pd.DataFrame({"setting": list(recipe), "value": map(_in_words, recipe.values())})
    parts.append(page.table(settings))
    if given is not None:
        parts.append(_long_table("Benchmarks", _named(pd.DataFrame(given))))
    if (runs := report.runs) is not None and len(runs):
        parts.append(_long_table("The sampler's runs, and the settings that each used", runs))
    if report.priors is not None:
        parts.append(_long_table("Priors", report.priors))
    parts.append(_long_table("Parameters", report.parameters))
    return page.document(report.title, parts)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    if "unit" not in table:
        return table
    labels = table["unit"].astype(str)
    units = list(labels.unique())
    return table.assign(unit=labels.map(dict(zip(units, as_countries(units)[1], strict=True))))


def _assumptions(table: pd.DataFrame, checks: pd.DataFrame) -> list[str]:
    of_priors = table[
        (table["quantity"] == "shadow") & ~table["component"].isin(["all priors", "likelihood"])
    ]
    moving = of_priors[of_priors["verdict"] != DATA]
    sentences = [
        element("p", "A prior is what the model assumes about a number before it sees the data.")
    ]
    if moving.empty:
        sentences.append(
            element(
                "p",
                "Giving any one prior a little more or less weight barely moves the estimate. "
                "That says nothing of the assumptions that are no priors.",
            )
        )
    for row in moving.itertuples():
        how = "disagrees with the data, and moves" if row.verdict == CONFLICT else "shapes"
        sentences.append(
            element("p", f"The prior for {row.component} {how} the estimate. {row.note}")
        )
    signs = checks.query("check == 'sign_assumption'")["message"]
    return sentences + [
        element("p", f"The direction of each effect is an assumption too. {message}")
        for message in signs
    ]


def _long_table(title: str, rows: pd.DataFrame) -> str:
    cut = f" (the first {_MOST_ROWS:,} of {len(rows):,} rows)" if len(rows) > _MOST_ROWS else ""
    return folded(title + cut, page.table(rows.head(_MOST_ROWS)))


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
        return (
            ", ".join(
                key if item is None else f"{key} ({_in_words(item)})" for key, item in value.items()
            )
            or "none"
        )
    if isinstance(value, list):
        return ("; " if value and isinstance(value[0], dict) else ", ").join(
            map(_in_words, value)
        ) or "none"
    return "none" if value is None else str(value)
