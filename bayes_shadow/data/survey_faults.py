"""What a survey's amounts give away: logarithms, repeated households, waves in other units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_shadow.data.amounts import LOG_NAME, unit_cautions
from bayes_shadow.data.groupings import Grouping, column_of_waves
from bayes_shadow.data.panel import SINGLE_UNIT, Panel
from bayes_shadow.errors import Remark

# Logs of money stay below the first. Their own logs have quartiles closer than the second, while
# households' incomes and spending have them about twice as far apart, in any unit.
_MOST_LOG, _NARROW = 25, 0.3
# The share of rows that may repeat another's amounts, beyond what rounding explains.
_MOST_REPEATS = 0.1
_INCOME_BANDS = 20
# For waves that are not named by their years.
_YEARS_APART = 5
# A smaller wave's median is too noisy.
_LEAST_IN_WAVE = 100


def log_cautions(amounts: Mapping[str, np.ndarray]) -> list[str]:
    logs = [
        name
        for name, values in amounts.items()
        for low, high, top in [np.quantile(values, [0.25, 0.75, 0.99])]
        if top < _MOST_LOG and (np.log(high / low) < _NARROW or LOG_NAME.search(name))
    ]
    if not logs:
        return []
    low, high = np.quantile(amounts[logs[0]], [0.25, 0.75])
    return [
        f"The amounts in {' and '.join(map(repr, logs))} look like logarithms: half of the "
        f"households have {logs[0]!r} between {low:.3g} and {high:.3g}. The model takes logarithms "
        "itself, so in that case this estimate is meaningless. Give the amounts in money, as in "
        f"np.exp(data[{logs[0]!r}])."
    ]


def repeat_cautions(
    table: pd.DataFrame, amounts: Mapping[str, np.ndarray], clusters: np.ndarray
) -> list[str]:
    """A file with a row for each member repeats the household's consumption and income."""
    consumption, income = amounts.values()

    def distinct(*keys: np.ndarray) -> int:
        return len(table) - int(pd.DataFrame(dict(enumerate(keys))).duplicated().sum())

    # Rounded amounts coincide by chance, as often as when households of like income swap theirs.
    band = np.searchsorted(np.quantile(income, np.linspace(0, 1, _INCOME_BANDS)), income)
    in_order = np.argsort(band, kind="stable")
    swapped = np.lexsort((np.random.default_rng(0).random(len(table)), band))
    households = distinct(consumption, income)
    if households > (1 - _MOST_REPEATS) * distinct(consumption[swapped], income[in_order]):
        return []
    codes = {name: pd.factorize(column.astype(str))[0] for name, column in table.items()}
    identifiers = (
        name
        for name, code in codes.items()
        if name not in amounts and code.max() + 1 == distinct(code, consumption, income) < len(code)
    )
    key = min(identifiers, key=lambda name: -codes[name].max(), default=None)
    households = households if key is None else codes[key].max() + 1
    finding = (
        f"Households seem to repeat, as in a file with a row for each member: the {len(table):,} "
        f"rows hold about {households:,} households with their own "
        f"{' and '.join(map(repr, amounts))}."
    )
    remedy = (
        "Keep one row for each household, such as its head's, as in "
        f"data.drop_duplicates({list(amounts) if key is None else key!r})."
    )
    if distinct(clusters, consumption, income) < (households + len(table)) / 2:
        effect = "The clusters allow for that in the intervals, but large households count more."
        return [Remark(f"{finding} {effect} {remedy}")]
    effect = "Each row counts as a household, so the intervals are too narrow."
    return [f"{finding} {effect} {remedy}"]


def wave_unit_cautions(
    table: pd.DataFrame, amounts: Mapping[str, np.ndarray], waves: Grouping | None
) -> list[str]:
    """Also of waves that the model pools, if a column is named as waves are."""
    if waves is None:
        table = table.loc[:, ~table.columns.duplicated()]
        if (column := column_of_waves(table)) is None:
            return []
        waves = Grouping.read(table, column)
    large = np.flatnonzero(np.bincount(waves.codes) >= _LEAST_IN_WAVE)
    if len(large) < 2:
        return []
    medians = pd.DataFrame(amounts).groupby(waves.codes).median().iloc[large]
    years = pd.Series(waves.labels).str.extract(r"((?:19|20)\d\d)")[0].astype(float).to_numpy()
    period = years[large] if (np.diff(years[large]) > 0).all() else _YEARS_APART * large
    units, names = np.full(len(large), SINGLE_UNIT, object), pd.Index(waves.names)[large]
    panel = Panel(medians, units, names, period.astype(int), period.astype(float), {})
    return unit_cautions(panel, {name: medians[name].to_numpy() for name in amounts}, amounts)
