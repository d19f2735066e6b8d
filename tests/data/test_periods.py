import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_shadow.data.panel import read_panel
from bayes_shadow.data.periods import read_periods

WRITTEN = {
    "Y": [
        lambda p: p.year,
        lambda p: float(p.year),
        lambda p: str(p.year),
        lambda p: f"FY{p.year}",
        lambda p: f"{p.year}-{(p.year + 1) % 100:02d}",
        lambda p: f"{p.year}/{(p.year + 1) % 100:02d}",
        lambda p: f"FY {p.year}-{p.year + 1}",
    ],
    "Q": [
        lambda p: f"{p.year}-Q{p.quarter}",
        lambda p: f"{p.year}q{p.quarter}",
        lambda p: p.year + (p.quarter - 1) / 4,
        lambda p: 10 * p.year + p.quarter,
    ],
    "M": [
        lambda p: f"{p.year}M{p.month:02d}",
        lambda p: 100 * p.year + p.month,
        lambda p: round(p.year + (p.month - 1) / 12, 3),
    ],
}
ANY_FREQUENCY = [lambda p: p, str, lambda p: p.start_time, lambda p: p.end_time.date()]


@pytest.mark.parametrize("frequency", WRITTEN)
@given(st.integers(1950, 2020), st.sets(st.integers(0, 60), max_size=12))
def test_every_way_to_write_periods_gives_the_same_gaps(frequency, year, offsets):
    offsets = sorted(offsets | {5, 6})
    periods = [pd.Period(str(year), frequency) + offset for offset in offsets]
    for write in WRITTEN[frequency] + ANY_FREQUENCY:
        read = read_periods(pd.Series([write(period) for period in periods]))
        assert read.per_year == {"Y": 1, "Q": 4, "M": 12}[frequency]
        assert list(read.count - year * read.per_year) == offsets


def test_a_label_is_a_fiscal_year_or_a_month_as_its_neighbours_are():
    for labels, per_year in ((["2010-11", "2011-12"], 1), (["2011-11", "2011-12"], 12)):
        panel = read_panel(pd.DataFrame({"t": labels}), None, "t")
        assert (panel.per_year, list(panel.gap)) == (per_year, [0, 1])
    months = read_panel(pd.DataFrame({"t": ["2011M11", "2011M12"]}), None, "t")
    assert list(months.at("2011-12")) == [False, True]


def test_year_and_month_columns():
    table = pd.DataFrame({"year": [2006, 2005, 2005], "month": [1, 12, 9]})
    panel = read_panel(table, None, ["year", "month"])
    assert list(panel.time) == ["2005M09", "2005M12", "2006M01"]
    assert list(panel.gap) == [0, 3, 1]


@given(st.permutations(range(9)))
def test_within_transform_matches_pandas_in_any_row_order(order):
    table = pd.DataFrame({"unit": list("aabbbbccc"), "t": range(9), "x": np.arange(9.0) ** 2})
    panel = read_panel(table.iloc[order], "unit", "t")
    expected = table.x - table.groupby("unit").x.transform("mean")
    np.testing.assert_allclose(panel.within(panel.numbers(["x"]))[:, 0], expected)
