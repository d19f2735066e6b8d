"""Which of a fit's parameters a reader cares about, under headings and with the user's labels."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.errors import InputError
from bayes_shadow.report.coefficients import CoefficientTable
from bayes_shadow.report.display import checked_labels
from bayes_shadow.results.summaries import summarise

ESTIMATE = "Estimate"
# How a term reads, for the parameters whose terms are no columns of the user's.
_TERMS = {
    "trend": "{} trend",
    "natural_level": "natural level, % of GDP",
    "payment_split": "shadow economy's share of the payment effect",
    "velocity_ratio": "velocity of hidden cash over M1's",
    "pass_through": "pass-through",
    "persistence": "persistence, {}",
    "shift": "at average covariates",
    "elasticity": "income elasticity",
    "log_multiplier": "log of true over reported income, {}",
    "correlation": "among those {}",
}
# Period dummies, and the contrasts between a survey's groups.
_NUISANCE = re.compile(r"^period=| against those before$")

# Draws by section and term.
Terms = dict[tuple[str, str], np.ndarray]


def chosen_terms(
    sections: Mapping[str, str],
    values: Mapping[str, np.ndarray],
    terms: Mapping[str, Sequence[str]],
) -> Terms:
    """`sections` gives each parameter's heading. Fixed values are left out."""
    return {
        (section, _TERMS.get(name, "{}").format(term).removesuffix(", ") or name): draws
        for name, section in sections.items()
        if name in terms
        for term, draws in zip(terms[name], values[name].T, strict=True)
        if not _NUISANCE.search(term) and (np.ptp(draws) > 0 or name == "coefficient")
    }


def coefficient_table(
    terms: Terms, labels: Any, prob: float, *, is_averaged: bool
) -> CoefficientTable:
    labels = checked_labels(labels)
    draws = np.column_stack(list(terms.values()))
    table = CoefficientTable(summarise(draws, prob))
    if is_averaged:
        first = [section == next(iter(terms))[0] for section, _ in terms]
        table["inclusion"] = np.where(first, (draws != 0).mean(axis=0), np.nan)
    named = [[_relabelled(text, labels) for text in key] for key in terms]
    table.index = pd.MultiIndex.from_tuples(named, names=["section", "term"])
    if not table.index.is_unique:
        repeated = table.index[table.index.duplicated()][0][1]
        raise InputError(f"labels gives two terms the name {repeated!r}. Give each its own.")
    return table


def _relabelled(text: str, labels: Mapping[Any, Any]) -> str:
    """A column's label also stands in for it within a term such as "log gdp" or "region=North"."""
    if text in labels or not labels:
        return str(labels.get(text, text))
    names = {str(name): str(label) for name, label in labels.items()}
    anyone = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = rf"(^|^log |: | ~ )({anyone})(?=$|=|, lag |, change$| ~ )"
    return re.sub(pattern, lambda match: match[1] + names[match[2]], text)


def with_labels(note: str, labels: Mapping[Any, Any] | None) -> str:
    """Only names such as tax_rate are replaced, since a plain word may be meant as a word."""
    names = labels or {}
    return re.sub(r"\w+_\w+", lambda match: str(names.get(match[0], match[0])), note)


def side_by_side(fits: Any, labels: Any = None, prob: float = 0.9) -> pd.DataFrame:
    """Several fits' coefficients in one table, with a column for each fit.

    Parameters
    ----------
    fits : dict or list of fits
        The keys are the columns' headings. The fits in a list are numbered.
    labels : dict, optional
        Your own names for columns of the data, or for any term or heading of the table.
    prob : float
        The probability of the credible intervals.

    Returns
    -------
    DataFrame
        The columns of each `fit.table()`, under the fit's name. It prints as a table for a paper,
        and `write_table` exports it so.

    Examples
    --------
    >>> data = bs.simulate.currency_economy(1, 60, seed=0)
    >>> tanzi = bs.Tanzi("currency", {"tax": "+"}, "gdp", ["interest_rate"])
    >>> run = {"time": "year", "seed": 1, "progress": False}
    >>> fits = {"Trend": tanzi.fit(data, **run)}
    >>> fits["No trend"] = tanzi.replace(trend=False).fit(data, **run)
    >>> table = bs.side_by_side(fits, labels={"tax": "Tax rate"})
    >>> list(table.columns.unique(0))
    ['Trend', 'No trend']
    >>> bs.write_table(table, "table.docx")
    """
    if isinstance(fits, list | tuple):
        fits = {f"({k + 1})": fit for k, fit in enumerate(fits)}
    given = fits.values() if isinstance(fits, Mapping) else []
    if not (given and all(hasattr(fit, "_posterior") for fit in given)):
        raise InputError("side_by_side takes fits, as in {'Plain': fit, 'Averaged': other_fit}.")
    return in_columns({str(name): fit.table(labels, prob) for name, fit in fits.items()}, prob)


def in_columns(tables: Mapping[str, pd.DataFrame], prob: float) -> pd.DataFrame:
    keys = list(dict.fromkeys(key for table in tables.values() for key in table.index))
    sections = list(dict.fromkeys(section for section, _ in keys))
    last = {table.index[-1][0] for table in tables.values() if table.attrs["has_estimate"]}
    keys.sort(key=lambda key: (key[0] in last, sections.index(key[0])))
    whole = CoefficientTable(pd.concat({k: v.reindex(keys) for k, v in tables.items()}, axis=1))
    having: dict[str, list[str]] = {}
    for name, table in tables.items():
        for note in table.attrs["notes"]:
            having.setdefault(note, []).append(name)
    grouped: dict[str, list[str]] = {"": []}
    for note, names in having.items():
        grouped.setdefault(f"{', '.join(names)}: " * (len(names) < len(tables)), []).append(note)
    notes = [whose + " ".join(sentences) for whose, sentences in grouped.items() if sentences]
    whole.attrs = {
        "prob": prob,
        "samples": {name: table.attrs["samples"][""] for name, table in tables.items()},
        "note": " ".join(notes),
    }
    return whole
