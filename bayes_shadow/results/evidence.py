"""What each method or source says of one country."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import UnitBenchmarks, country_codes
from bayes_shadow.data.concepts import SCOPES
from bayes_shadow.data.countries import iso3_in_any_language, spelt_as
from bayes_shadow.data.panel import SINGLE_UNIT, Panel
from bayes_shadow.errors import InputError
from bayes_shadow.results.estimate import Estimate, posterior_of
from bayes_shadow.results.path_posterior import PathPosterior
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.summaries import summarise, time_label
from bayes_shadow.results.verdicts import verdicts

FIGURES = ["mean", "sd", "lower", "upper"]
PAID_IN_CASH = "hidden activity paid in cash"
_NO_INTERVAL = "Offices publish no interval. A share of value added is converted to a share of GDP."


class Series(NamedTuple):
    """`figures` has the FIGURES by period, for a 90% interval. `note` says how far they hold."""

    source: str
    measures: str
    times: list[str]
    years: np.ndarray
    figures: np.ndarray
    note: str = ""


def of_draws(source: str, measures: str, panel: Panel, draws: np.ndarray, note: str = "") -> Series:
    """For the `panel` of one unit."""
    times = [time_label(time) for time in panel.time]
    return Series(source, measures, times, panel.years, summarise(draws, 0.9).to_numpy(), note)


def of_offices(given: UnitBenchmarks, years: np.ndarray) -> list[Series]:
    """One for each source and scope. A share of non-farm value added is no share of GDP."""
    series = []
    for source, scope in dict.fromkeys(zip(given.sources, given.concepts, strict=True)):
        own = given.take((np.array(given.sources) == source) & (np.array(given.concepts) == scope))
        words = SCOPES[scope].words + ", % of non-farm value added" * (scope == "nonfarm_gva")
        figures = np.pad(own.value[:, None], ((0, 0), (0, 3)), constant_values=np.nan)
        name = source[:1].upper() + source[1:] or "Benchmark"
        series.append(Series(name, words, own.times, own.places @ years, figures, _NO_INTERVAL))
    return series


def of_fit(fit: Any, label: str | None, country: str, code: str | None) -> Series:
    """A user's fit, for the country with that name and ISO code."""
    if not isinstance(fit, Estimate):
        raise InputError(
            f"evidence takes fits, and not a {type(fit).__name__}. Give what a model's fit() or "
            "bs.load() returns, and give a period as time=."
        )
    posterior: Posterior = posterior_of(fit)
    source = (label or f"Your fit: {posterior.name}") + posterior.simulated_label
    if not posterior.measure.startswith("%"):
        raise InputError(
            f"{source} gives an index, and not a share of GDP. Use bs.calibrate on it first."
        )
    if not isinstance(posterior, PathPosterior):
        measures, draws = posterior.headline_draws()
        figures = summarise(draws[:, None], 0.9).to_numpy()
        note = _doubts(source, posterior.checks)
        return Series(source, measures, [""], np.zeros(1), figures, note)
    rows = rows_of_country(posterior.panel, source, country, code)
    is_cash = posterior.measure == PathPosterior.measure
    measures = f"{PAID_IN_CASH}, {posterior.measure}" if is_cash else SCOPES["total"].words
    note = _doubts(source, [check.about(rows) for check in posterior.checks])
    panel = posterior.panel.take(np.flatnonzero(rows))
    return of_draws(source, measures, panel, posterior.draws()[:, rows], note)


def rows_of_country(panel: Panel, source: str, country: str, code: str | None) -> np.ndarray:
    """A single series that names no country is taken to be for this one."""
    names, codes = panel.unit_names, country_codes(panel)
    (spelt,) = spelt_as([country], names)
    for number, (name, own) in enumerate(zip(names, codes, strict=True)):
        is_unnamed = name == SINGLE_UNIT and not own
        if is_unnamed or name == spelt or (code and code == (own or iso3_in_any_language(name))):
            return np.asarray(panel.code == number)
    raise InputError(f"{source} has no estimate for {country}. Give a fit whose data include it.")


def _doubts(source: str, checks: Sequence[Any]) -> str:
    found = verdicts(checks, ["level"], f"the row {source!r}")
    return " ".join(text for status, text in found if status != "ok")


def evidence_table(sources: Sequence[Series], year: float) -> pd.DataFrame:
    """Each source in its period that is nearest to `year`, or the later of two."""
    rows = []
    for series in sources:
        away = np.abs(series.years - min(year, series.years.max()))
        k = np.flatnonzero(away == away.min())[-1]
        rows.append((series.source, series.measures, series.times[k], *series.figures[k]))
    table = pd.DataFrame(rows, columns=["source", "measures", "time", *FIGURES])
    table.attrs["note"] = " ".join(dict.fromkeys(filter(None, (s.note for s in sources))))
    return table
