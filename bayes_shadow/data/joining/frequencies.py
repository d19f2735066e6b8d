"""Bringing a source's series to one frequency."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_shadow.data.joining.losses import LeftOut, Loss

PER_YEAR = {"annual": 1, "quarterly": 4, "monthly": 12}
# A weekend and a holiday may lie between two working days.
_DAYS_OFF = 4
# Markets close for up to ten days, as at Eid or the Chinese New Year.
_LONG_HOLIDAY = 10


def by_month(
    label: str, values: pd.DataFrame, totals: Sequence[str], left_out: LeftOut
) -> pd.DataFrame:
    """Series by country and date as series by month, for the months that they cover."""
    months = {}
    for name, column in values.items():
        seen = column.dropna().sort_index()
        iso3, dates = (seen.index.get_level_values(level) for level in (0, 1))
        steps = pd.Series(dates, iso3).groupby(level=0).diff().dt.days
        reach = max(steps.median(), _DAYS_OFF)
        following = steps.groupby(level=0).shift(-1)
        longest = max(reach, _LONG_HOLIDAY) + 1
        covered = ((steps <= longest).to_numpy() | (dates.day <= reach + 1)) & (
            (following <= longest).to_numpy() | (dates.days_in_month - dates.day < reach)
        )
        monthly = pd.DataFrame({"value": seen.to_numpy(), "covered": covered})
        groups = monthly.groupby([iso3, 12 * dates.year + dates.month - 1])
        whole = groups["covered"].all()
        if not whole.all():
            count = int((~whole).sum())
            left_out.append(Loss(label, f"{count} month(s) of {name}", "incomplete period", count))
        months[name] = groups["value"].agg("sum" if name in totals else "mean")[whole]
    return pd.DataFrame(months)


def at_frequency(
    label: str,
    tables: dict[int, pd.DataFrame],
    wanted: int,
    totals: Sequence[str],
    interpolate: bool,
    left_out: LeftOut,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each country's series from one of the source's frequencies: the wanted, else the nearest.

    A publisher's annual figure may be a year's end and no average, so two are never spliced.
    """
    converted: list[tuple[pd.DataFrame, pd.DataFrame]] = []
    taken = None
    for frequency in sorted(
        tables, key=lambda frequency: (frequency < wanted, abs(frequency - wanted))
    ):
        table = tables[frequency]
        if taken is not None:
            is_taken = taken.reindex(table.index.get_level_values(0), fill_value=False).to_numpy()
            if count := int((table.notna() & is_taken).sum().sum()):
                name = next(name for name, number in PER_YEAR.items() if number == frequency)
                left_out.append(
                    Loss(label, f"{count} {name} value(s)", "given at another frequency too", count)
                )
            table = table.mask(is_taken).dropna(how="all")
        if len(table) or not converted:
            has = table.notna().groupby(level=0).any()
            taken = has if taken is None else pd.concat([taken, has]).groupby(level=0).any()
            converted.append(
                _aligned(label, table, frequency, wanted, totals, interpolate, left_out)
            )
    values, marks = (
        pd.concat(pieces).groupby(level=[0, 1]) for pieces in zip(*converted, strict=True)
    )
    return values.first(), marks.any()


def _aligned(
    label: str,
    table: pd.DataFrame,
    given_frequency: int,
    wanted: int,
    totals: Sequence[str],
    interpolate: bool,
    left_out: LeftOut,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The series at the wanted frequency, and which of their values were interpolated."""
    iso3, period = (table.index.get_level_values(level) for level in (0, 1))
    summed = np.where(table.columns.isin(totals), given_frequency / wanted, 1.0)
    if given_frequency > wanted:
        groups = table.groupby([iso3, period // (given_frequency // wanted)])
        counts = groups.count()
        if partial := int(((counts > 0) & (counts < given_frequency // wanted)).sum().sum()):
            left_out.append(
                Loss(label, f"{partial} value(s) of {label}", "incomplete period", partial)
            )
        table = groups.mean().where(counts == given_frequency // wanted)
    elif given_frequency < wanted:
        # A longer period's value stands in its last part; an interpolated one, at its middle.
        parts = wanted // given_frequency
        table = table.set_axis(pd.MultiIndex.from_arrays([iso3, (period + 1) * parts - 1]))
    if not interpolate:
        return table * (summed if given_frequency > wanted else 1), table.notna() & False
    shift = (max(wanted // given_frequency, 1) - 1) / 2
    filled = {}
    for code, rows in table.groupby(level=0):
        at = rows.index.get_level_values(1).to_numpy()
        every = np.arange(at.min() - int(2 * shift), at.max() + 1)
        lines = {
            name: np.interp(every, seen.index - shift, seen, left=np.nan, right=np.nan)
            for name, column in rows.droplevel(0).sort_index().items()
            if len(seen := column.dropna())
        }
        filled[code] = pd.DataFrame(lines, every, table.columns, float)
    whole = pd.concat(filled) * summed
    return whole, whole.notna() & (table.reindex(whole.index).isna() | (given_frequency < wanted))
