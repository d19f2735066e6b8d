"""What a user says about benchmarks, causes and indicators."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.data.countries import spelt_as
from bayes_shadow.errors import InputError, is_number
from bayes_shadow.estimators import arguments
from bayes_shadow.inference.priors import Prior
from bayes_shadow.specification import Specification


class AnchoredSpecification(Specification):
    """The shadow economy of every unit and period, on the scale of direct measurements.

    benchmarks: a DataFrame of unit, time and value in percent of official GDP, with optional sd and
        source. With a column concept, such as "total" or "informal_sector", the informal sector and
        the underground economy are estimated apart; docs/anchored.md lists the concepts.
    causes, indicators: lists of columns, or mappings from each to the sign that theory gives it.
        Indicators may be missing almost everywhere.
    transforms: as for CurrencyDemand.
    extrapolation: the relative sd of a cause's slope beyond the range that benchmarks cover.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    causes: Mapping[str, str | None]
    indicators: Mapping[str, str | None]
    transforms: Mapping[str, tuple[Any, ...]]
    extrapolation: float

    def __init__(
        self,
        benchmarks: pd.DataFrame,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None] | None = None,
        *,
        transforms: Mapping[str, Any] | None = None,
        extrapolation: float = 0.5,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        x = arguments.signed_columns("causes", causes, sign_needed=False)
        y = arguments.signed_columns("indicators", indicators, sign_needed=False)
        arguments.require_some("causes", x)
        arguments.require_distinct([*x, *y])
        limits.require_within(len(y), limits.INDICATORS, "indicators", "Use fewer.")
        if not is_number(extrapolation) or not 0 <= extrapolation <= 10:
            raise InputError(f"extrapolation={extrapolation!r}: give a number from 0 to 10.")
        self._set(
            benchmarks=benchmark_table(benchmarks, by_source=True),
            causes=x,
            indicators=y,
            transforms=arguments.transforms(transforms, [*x, *y]),
            extrapolation=float(extrapolation),
            priors=arguments.prior_mapping(priors),
        )

    @property
    def benchmarks(self) -> pd.DataFrame:
        return self._arguments["benchmarks"].copy()

    def _without_unit(self, unit: str) -> Self:
        table = self.benchmarks
        if "unit" not in table:
            return self
        others = [name != unit for name in spelt_as(list(table["unit"]), [unit])]
        return self.replace(benchmarks=table[others])
