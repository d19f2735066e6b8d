"""A household survey: its usable rows, their logarithms, regressors and weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import answers, columns
from bayes_shadow.data.sampling_plan import SamplingPlan
from bayes_shadow.errors import InputError, Remark, listing

MEASURES = ("log_gap", "share_of_reported", "share_of_total")
_ROWS_PER_TERM = 10
_LEAST_IN_GROUP = 10
# One household's share of all weight is suspect beyond this, and beyond so many times the mean.
_HEAVY_SHARE, _HEAVY_TIMES = 0.05, 20


class Group(NamedTuple):
    """A column that says which households are in a group, and `whom` it marks, for messages.

    If `is_signed`, its regressor is 1 for that group, whatever the order of its labels.
    """

    column: str
    whom: str
    is_signed: bool = False


@dataclass(frozen=True)
class Survey:
    """`z` holds the regressors less their `centre`, and `origins` the column behind each term.

    The weights sum to Kish's effective sample size, so their scale cannot fake precision.
    `has_design` says whether weights, clusters or strata were given, and `labels` names the
    columns of the last two. `members` marks the households of the model's Group, if it has one.
    """

    table: pd.DataFrame
    log_consumption: np.ndarray
    log_income: np.ndarray
    z: np.ndarray
    centre: np.ndarray
    terms: list[str]
    origins: list[str]
    weights: np.ndarray
    dropped: dict[str, int]
    plan: SamplingPlan
    has_design: bool
    labels: list[str]
    members: np.ndarray | None
    answer_cautions: list[str]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def shares(self) -> np.ndarray:
        return np.asarray(self.weights / self.weights.sum())

    @property
    def is_binary(self) -> np.ndarray:
        return np.asarray(((self.z == self.z.min(0)) | (self.z == self.z.max(0))).all(axis=0))

    @property
    def spans(self) -> np.ndarray:
        """A large change in each regressor: its range if binary, else two sds."""
        return np.where(self.is_binary, np.ptp(self.z, axis=0), 2 * self.z.std(axis=0))

    @property
    def own_shares(self) -> np.ndarray:
        """The part of each regressor's sd that the others do not explain."""
        correlation = np.atleast_2d(np.corrcoef(self.z.T))
        return np.asarray(np.diag(np.linalg.inv(correlation)) ** -0.5)

    @property
    def cautions(self) -> list[str]:
        heavy = self.shares > max(_HEAVY_SHARE, _HEAVY_TIMES / len(self))
        uneven = (
            f"The weights give {self.shares[heavy].sum():.0%} of the say to "
            f"{columns.rows_named(self.table, heavy)}, so {len(self):,} households count as "
            f"{self.weights.sum():,.0f}. Check those weights, or trim them."
        )
        twins = columns.category_cautions(self.table, [*self.origins, *self.labels])
        return self.answer_cautions + [uneven] * bool(heavy.any()) + self.plan.cautions + twins

    def count(self, names: Sequence[str]) -> int:
        """How many terms come from these columns."""
        return sum(origin in names for origin in self.origins)


def read_survey(
    table: pd.DataFrame,
    consumption: str,
    income: str,
    names: Sequence[str],
    weights: str | None,
    clusters: str | None,
    strata: str | None,
    group: Group | None,
) -> Survey:
    limits.require_within(len(table), limits.HOUSEHOLDS, "households", "Use a subsample.")
    positive = [consumption, income, *([] if weights is None else [weights])]
    labels = [name for name in (clusters, strata) if name is not None]
    columns.require_columns(table, [*positive, *names, *labels])
    values = {name: columns.numbers(table, name) for name in positive}
    if weights is not None and (values[weights] < 0).any():
        where = columns.rows_named(table, values[weights] < 0)
        raise InputError(f"The weights {weights!r} are negative in {where}. Correct them.")
    rows = columns.RowFilter(len(table))
    for name, amounts in values.items():
        rows.drop(np.isnan(amounts), f"missing {name}")
        rows.drop(amounts == 0, f"zero {name}")
        rows.drop(amounts < 0, f"negative {name}")
    rows.drop_missing(table, [*names, *labels])
    if group and (said := answers.yes_or_no(table[group.column])) is not None:
        for label in table[group.column][said.isna().to_numpy() & rows.keep].unique():
            rows.drop(table[group.column].isin([label]), f"{group.column} is {str(label)!r}")
    rows.require_some()
    used = table[rows.keep]

    cautions = [
        caution
        for name in (consumption, income, *names)
        for caution in answers.code_cautions(table, name, rows.keep)
    ]
    members, parts = None, [columns.regressors(used, [name]) for name in names]
    if group:
        members = _members(used, group)
        cautions += answers.order_cautions(used, group.column, group.whom)
        if group.is_signed and columns.is_categorical(column := used[group.column]):
            term = f"{group.column}={min(column[members].astype(str))}"
            parts[names.index(group.column)] = members[:, None].astype(float), [term]
    z = np.hstack([np.empty((len(used), 0)), *(matrix for matrix, _ in parts)])
    terms = [term for _, own in parts for term in own]
    limits.require_within(len(terms), limits.SURVEY_REGRESSORS, "regressors", "Merge categories.")
    needed = _ROWS_PER_TERM * (len(terms) + 3)
    if len(used) < needed:
        raise InputError(
            f"Too few households: {len(terms)} regressor(s) need at least {needed} usable rows, "
            f"and there are {len(used)}. Add households, or use fewer regressors."
        )
    raw = np.ones(len(used)) if weights is None else values[weights][rows.keep]
    raw = raw / raw.max()
    centre = np.average(z, axis=0, weights=raw) if terms else np.empty(0)
    for term, flat in zip(terms, columns.is_flat(z - centre, z), strict=True):
        if flat:
            raise InputError(f"Column {term!r} is constant in the usable rows. Remove it.")
    logs = [np.log(values[name][rows.keep]) for name in (consumption, income)]
    gap = logs[0] - logs[1]
    if np.ptp(gap) < 1e-9:
        raise InputError(f"{consumption!r} is a fixed share of {income!r}. Check the two columns.")
    with_gap = np.column_stack([z - centre, gap - np.average(gap, weights=raw)])
    columns.require_independent(
        with_gap, [*terms, f"log({consumption}/{income})"], "with a constant"
    )
    origins = [name for name, (_, own) in zip(names, parts, strict=True) for _ in own]
    scaled = raw * raw.sum() / (raw**2).sum()
    plan, has_design = SamplingPlan.read(used, clusters, strata), bool(labels or weights)
    return Survey(
        used,
        logs[0],
        logs[1],
        z - centre,
        centre,
        terms,
        origins,
        scaled,
        rows.dropped,
        plan,
        has_design,
        labels,
        members,
        cautions,
    )


def _members(table: pd.DataFrame, group: Group) -> np.ndarray:
    try:
        flags = answers.flags(table, group.column)
    except InputError:
        flags = np.empty(0)
    if set(flags) != {0, 1} or min(flags.sum(), (1 - flags).sum()) < _LEAST_IN_GROUP:
        counts = table[group.column].astype(str).value_counts()
        raise InputError(
            f"Column {group.column!r} must be 1 for {group.whom} and 0 for the rest, or yes and "
            f"no, with at least {_LEAST_IN_GROUP} usable households of each. It holds "
            f"{listing(f'{label!r} ({count:,})' for label, count in counts.items())}."
        )
    return np.asarray(flags == 1)


def period_cautions(survey: Survey, least: float, most: float) -> list[str]:
    """Warn if the median ratio of consumption to income is outside its usual range."""
    ratio = float(np.exp(np.median(survey.log_consumption - survey.log_income)))
    if least <= ratio <= most:
        return []
    caution = (
        f"The median household's consumption is {ratio:.3g} times its income, so the two seem to "
        "cover different periods, or consumption is only a part such as food. A factor common to "
        "all households does not change the estimate, but a short spending period adds noise."
    )
    return [Remark(caution)]
