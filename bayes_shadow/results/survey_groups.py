"""Comparing groups of a survey's households, and saying when a comparison misleads."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayes_shadow.data.groupings import Grouping, selected
from bayes_shadow.data.sampling_plan import LEAST_FREEDOM
from bayes_shadow.data.survey import Survey
from bayes_shadow.design import SurveyDesign
from bayes_shadow.errors import listing
from bayes_shadow.report import display
from bayes_shadow.results.survey_measures import Evasion, Totals

_LEAST_HOUSEHOLDS = 30


def group_totals(
    design: SurveyDesign,
    evasion: Iterable[Evasion],
    groups: Sequence[np.ndarray],
    selections: Sequence[Mapping[str, Any]],
) -> Totals:
    """Bad years differ by wave and region, so a group is netted by the placebo of its own.

    `selections` give the `groups` by the values of their columns.
    """
    survey, placebo = design.survey, design.placebo
    varied = [grouping.column for grouping in survey.groupings]
    shared = [
        {name: v for name, v in selection.items() if name in varied} for selection in selections
    ]
    if placebo is None or not any(shared):
        return Totals(survey, evasion, groups, placebo)
    everywhere = np.flatnonzero(placebo)
    members = [
        selected(survey.table, selection) if selection else everywhere for selection in shared
    ]
    placebos = [rows[placebo[rows]] if placebo[rows].any() else everywhere for rows in members]
    return Totals(survey, evasion, groups, placebos)


def differing_columns(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    return [
        name
        for name in {**first, **second}
        if not (name in first and name in second and np.array_equal(first[name], second[name]))
    ]


def composition_cautions(survey: Survey, varied: Sequence[str], names: Sequence[str]) -> list[str]:
    """The model lets hiding differ by the columns `varied`, and groups are compared by `names`.

    A column that follows from one in `varies_by`, as a decade from a year, is passed too.
    """
    fixed = [
        name
        for name in names
        if name not in varied
        and not any(
            survey.table[name].groupby(codes).nunique(dropna=False).max() == 1
            for codes in (survey.kinds, *(grouping.codes for grouping in survey.groupings))
        )
    ]
    if not fixed:
        return []
    wanted = [*(grouping.column for grouping in survey.groupings), *fixed]
    argument = repr(wanted[0] if len(wanted) == 1 else wanted)
    message = (
        f"The model does not let hiding vary by {listing(map(repr, fixed))}, so the differences "
        "come from the groups' composition alone, and can even have the wrong sign. To compare "
        f"them, fit model.replace(varies_by={argument})."
    )
    return [message]


def interaction_cautions(
    survey: Survey, first: Mapping[str, Any], second: Mapping[str, Any]
) -> list[str]:
    varied = [
        grouping.column for grouping in survey.groupings if grouping.column in {**first, **second}
    ]
    if len(varied) < 2 or not set(varied) & set(differing_columns(first, second)):
        return []
    message = (
        f"The model adds up the effects of {listing(map(repr, varied))}, so it cannot see a change "
        f"that happened in one {varied[-1]} only, and may give it the wrong sign. To see one, fit "
        f"each {varied[-1]}'s households by themselves."
    )
    return [message]


def thin_cautions(survey: Survey, groups: Mapping[str, np.ndarray], column: str = "") -> list[str]:
    thin = [
        name
        for name, rows in groups.items()
        if len(rows) < _LEAST_HOUSEHOLDS or survey.plan.freedom_of(rows) < LEAST_FREEDOM
    ]
    message = (
        f"There are too few households or clusters in {column} {listing(thin)} to show the "
        "sampling error, so the intervals are too narrow. Merge those groups."
    )
    return [message.replace("  ", " ")] if thin else []


def wave_in_words(waves: Grouping, number: int) -> str:
    label = waves.labels[number]
    return label if re.search("[a-zA-Z]{3}", label) else f"{waves.column} {label}"


def change_in_words(waves: Grouping, change: np.ndarray) -> str:
    """`change` holds draws of the last wave's share of total income less the first's."""
    lower, upper = np.quantile(change, [0.05, 0.95])
    span = f"From {wave_in_words(waves, 0)} to {waves.labels[-1]}"
    if lower <= 0 <= upper:
        figure = display.with_interval(change, " points")
        return (
            f"{span} there is no clear change in the share of income that is hidden: the "
            f"difference is {figure}."
        )
    figure = display.with_interval(change * np.sign(upper), " points")
    return (
        f"{span} the share of income that is hidden {'rose' if upper > 0 else 'fell'} by {figure}."
    )
