"""Reading annual, quarterly and monthly time labels."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.errors import InputError, is_number

_QUARTER = re.compile(r"(\d{4})[-:\s]?Q([1-4])", re.IGNORECASE)
_MONTH = re.compile(r"(\d{4})(?:[-:\s]?M|-)(0?[1-9]|1[0-2])", re.IGNORECASE)
_DATE = re.compile(r"(\d{4})[-/](0?[1-9]|1[0-2])[-/]\d{1,2}(?:[ T].*)?")
_YEAR_LAST = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4})(?: .*)?")
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_REMEDY = "Write periods as 2005, 2005Q1, 2005M01 or 2005-01-31, in one form throughout."


@dataclass(frozen=True)
class Periods:
    """Each label's place in time: `count` rises by one a period, `per_year` times a year."""

    count: np.ndarray
    per_year: int

    @property
    def years(self) -> np.ndarray:
        return self.count / self.per_year


def read_periods(labels: pd.Series, at_least: int = 1) -> Periods:
    """Dates are read as `at_least` this many a year, since a few cannot show their frequency."""
    codes, distinct = pd.factorize(labels)
    read = [_read_label(label, labels.name) for label in _year_first(list(distinct))]
    forms = {form: label for (form, _), label in zip(read, distinct, strict=True)}
    if len(forms) > 1:
        first, second = list(forms.values())[:2]
        raise InputError(f"Column {labels.name!r} mixes {first!r} and {second!r}. {_REMEDY}")
    values = np.array([value for _, value in read])
    match next(iter(forms)):
        case "number":
            count, per_year = _from_numbers(values, labels.name, at_least)
        case "date":
            count, per_year = _from_months(values, at_least)
        case form:
            count, per_year = values, {"quarter": 4, "month": 12}[form]
    return Periods(count.astype(np.int64)[codes], per_year)


def join_year_and_part(year: np.ndarray, part: np.ndarray, part_name: str) -> list[str]:
    """Labels such as 2005Q1 from a year column and a quarter or month column."""
    monthly = part.max() > 4 or part_name.casefold().startswith("m")
    if not np.isin(part, np.arange(1, 13)).all() or (year % 1).any():
        raise InputError(
            f"Give whole years, and in {part_name!r} quarters from 1 to 4 or months from 1 to 12."
        )
    form = "{:.0f}M{:02.0f}" if monthly else "{:.0f}Q{:.0f}"
    return [form.format(*pair) for pair in zip(year, part, strict=True)]


def _year_first(labels: list[Any]) -> list[Any]:
    """Dates like 01/04/2005 in ISO order: in periodic data, the day is the part that stays put."""
    found = [_YEAR_LAST.fullmatch(str(label).strip()) for label in labels]
    parts = np.array([[int(number) for number in match.groups()] for match in found if match])
    if len(parts) < len(labels):
        return labels
    for day, month in ((0, 1), (1, 0)):
        if parts[:, month].max() <= 12 and (
            np.ptp(parts[:, day]) == 0 or parts[:, day].min() >= 28
        ):
            return [f"{row[2]}-{row[month]}-{row[day]}" for row in parts]
    return labels


def _read_label(label: Any, column: Any) -> tuple[str, float]:
    if is_number(label):
        return "number", float(label)
    text = str(label).strip()
    if _NUMBER.fullmatch(text):
        return "number", float(text)
    if found := _QUARTER.fullmatch(text):
        return "quarter", 4 * int(found[1]) + int(found[2]) - 1
    for form, pattern in (("month", _MONTH), ("date", _DATE)):
        if found := pattern.fullmatch(text):
            return form, 12 * int(found[1]) + int(found[2]) - 1
    raise InputError(f"Column {column!r} holds {label!r}, which is not a period. {_REMEDY}")


def _from_months(months: np.ndarray, at_least: int) -> tuple[np.ndarray, int]:
    spacing = np.gcd.reduce(months - months[0])
    step = next(step for step in (12, 3, 1) if spacing % step == 0 and step * at_least <= 12)
    return months // step, 12 // step


def _from_numbers(values: np.ndarray, column: Any, at_least: int) -> tuple[np.ndarray, int]:
    if (values % 1).any():
        for per_year in (4, 12):
            if np.allclose(values * per_year, np.round(values * per_year), atol=0.07, rtol=0):
                return np.round(values * per_year), per_year
        raise InputError(f"Column {column!r} holds fractions that are no periods. {_REMEDY}")
    whole = values.astype(np.int64)
    # Read as plain counters, 20054 and 200512 would put a long gap at every new year.
    for digits, per_year in ((10, 4), (100, 4), (100, 12)):
        year, part = np.divmod(whole, digits)
        if ((year >= 1800) & (year <= 2200) & (part >= 1) & (part <= per_year)).all():
            return year * per_year + part - 1, per_year
    year, month = np.divmod(whole // 100, 100)
    if ((year >= 1800) & (year <= 2200) & (month >= 1) & (month <= 12)).all():
        return _from_months(12 * year + month - 1, at_least)
    return whole, 1
