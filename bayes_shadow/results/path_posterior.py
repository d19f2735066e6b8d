"""The numbers behind an estimate for each country and period."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.data import columns
from bayes_shadow.data.benchmarks import UnitBenchmarks, points_of
from bayes_shadow.data.countries import as_countries, spelt_as
from bayes_shadow.data.panel import SINGLE_UNIT, Panel, read_panel
from bayes_shadow.data.transforms import looks_back, operands, with_available_transforms
from bayes_shadow.design import PanelDesign
from bayes_shadow.errors import InputError, listing, require_choice, require_probability
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check, out_of_range
from bayes_shadow.results.coefficients import Terms
from bayes_shadow.results.conversions import gdp_by_row, included_by_row, tax_rates, to_official_gdp
from bayes_shadow.results.inference_data import by_observation
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.record import pooled
from bayes_shadow.results.summaries import bands, span_of, time_label
from bayes_shadow.specification import transforms_of

if TYPE_CHECKING:
    from bayes_shadow.report.fan_chart import Fans

KINDS = ("posterior", "fitted", "predictive")


class Paths(NamedTuple):
    """Draws by (draw, row), each row's flag, and benchmarks by the number of their unit."""

    panel: Panel
    draws: np.ndarray
    flags: np.ndarray
    benchmarks: dict[int, UnitBenchmarks]


class PathPosterior(Posterior):
    measure = "% of GDP including unrecorded output"
    kinds: ClassVar[tuple[str, ...]] = KINDS
    design: PanelDesign
    concept = "total"
    # Why `official=` does not apply, if it does not.
    why_not_converted = ""

    # The draws.

    @property
    def panel(self) -> Panel:
        return self.design.panel

    def paths(self, kind: str) -> np.ndarray:
        """(draw, row) values of the shadow economy."""
        assert self.record.paths is not None
        return pooled(self.record.paths)

    def scaled(self, paths: np.ndarray) -> np.ndarray:
        """From the paths that a model keeps to the estimate, where an assumption lies between."""
        return paths

    def draws(self, kind: str = "posterior", official: Any = None) -> np.ndarray:
        require_choice("kind", kind, self.kinds)
        return self.in_official_gdp(self.scaled(self.paths(kind)), official, self.panel)

    def estimates(self) -> np.ndarray:
        return self.draws()

    def headline_draws(self) -> tuple[str, np.ndarray]:
        return f"average shadow economy, {self.measure}", self.draws().mean(axis=1)

    def overall_change(self) -> tuple[str, np.ndarray]:
        """What stands for an index, which averages to zero."""
        draws, panel = self.draws(), self.panel
        change = draws[:, panel.starts + panel.sizes - 1] - draws[:, panel.starts]
        return f"change from first period to last, {self.measure}", change.mean(axis=1)

    def as_estimates(self, draws: np.ndarray | None) -> xr.Dataset:
        draws = self.draws().reshape(*self.record.shape, -1) if draws is None else draws
        return by_observation({self.estimate_name: draws}, self.panel.row_names())

    def as_paths(self) -> Paths:
        return Paths(self.panel, self.draws(), self.objections(), self.benchmarks())

    def fans(
        self, unit: Any = None, prob: float = 0.9, kind: str = "posterior", official: Any = None
    ) -> "Fans":
        from bayes_shadow.report.fan_chart import Fans

        require_probability(prob)
        rows = np.flatnonzero(self.panel.select(unit))
        draws, sources = self.draws(kind, official), self.sources()
        draws = draws if unit is None else draws[:, rows]
        return Fans(
            self.panel.take(rows),
            draws.mean(axis=0),
            bands(draws, prob),
            set_apart=None if sources is None else sources[rows] == "cda",
            flagged=self.objections()[rows] != "",
            points=self.benchmark_points() if official is None else {},
        )

    def sources(self) -> np.ndarray | None:
        """The model behind each row, where more than one can be."""
        return None

    def benchmarks(self) -> dict[int, UnitBenchmarks]:
        """The benchmarks that the fit was given, by the number of their unit."""
        return {}

    def benchmark_points(self) -> dict[str, np.ndarray]:
        return points_of(self.benchmarks(), self.panel)

    def cash_ratio(self) -> np.ndarray | None:
        return None

    def row_weights(self, selection: Any, column: str | None) -> np.ndarray:
        selection = selection if isinstance(selection, Mapping) else {"unit": selection}
        if not set(selection) <= {"unit", "time"}:
            raise InputError(f"The selection {selection!r} may only have the keys unit and time.")
        weights = self.panel.select(**selection).astype(float)
        if column is not None:
            weights = np.where(weights > 0, self.panel.as_given(column), 0.0)
            bad = ~(weights >= 0)
            if bad.any() or not weights.any():
                where = columns.rows_named(self.panel.table, bad) if bad.any() else "every row"
                where += f" ({listing(np.array(self.panel.row_names())[bad], 3)})" * bool(bad.any())
                raise InputError(
                    f"The weights {column!r} are missing or not positive in {where}. Give positive "
                    "values."
                )
        return np.asarray(weights / weights.sum())

    def examined(self, unit: Any, time: Any) -> tuple[str, np.ndarray, np.ndarray]:
        weights = self.row_weights({"unit": unit, "time": time}, None)
        scope = self.scope(weights > 0).removesuffix(self.simulated_label)
        is_whole = unit is None and time is None
        return scope, self.headline_draws()[1] if is_whole else self.draws() @ weights, weights

    # Other units.

    def in_official_gdp(self, draws: np.ndarray, official: Any, panel: Panel) -> np.ndarray:
        if official is None:
            return draws
        if self.why_not_converted:
            raise InputError(self.why_not_converted)
        return to_official_gdp(draws, included_by_row(official, panel))

    def of_official_gdp(self, official: Any) -> np.ndarray:
        is_on_top = self.measure == PathPosterior.measure
        return self.draws(official=0 if is_on_top and official is None else official)

    def gdp(self, gdp: Any) -> np.ndarray:
        return gdp_by_row(gdp, self.panel)

    def tax_rates(self, rate: Any) -> np.ndarray:
        return tax_rates(rate, self.panel)

    # New rows.

    def predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, np.ndarray | None]:
        """The usable rows of new data, draws for them, and their sources."""
        raise NotImplementedError

    @property
    def drivers(self) -> list[str]:
        """The columns that move the path."""
        return list(self.model.causes)

    @property
    def inputs(self) -> list[str]:
        """The columns that a prediction reads."""
        return self.drivers

    def prepared(self, data: Any) -> pd.DataFrame:
        """New rows with their transforms, whose lags may reach back into the fitted data."""
        table, old = self.new_table(data), self.record.data
        unit, time = self.record.settings["unit"], self.record.settings["time"]
        steps = {k: recipe for k, recipe in transforms_of(self.model).items() if k in self.inputs}
        for name in steps.keys() & self.drivers:
            columns.require_columns(table, operands(name, steps[name]))
        if not any(map(looks_back, steps.values())):
            return with_available_transforms(table, steps, unit, time)
        new, known = self.new_panel(table, []), read_panel(old, unit, time)
        earlier = known.table[~known.keys.isin(new.keys)].reindex(columns=table.columns)
        both = with_available_transforms(pd.concat([table, earlier]), steps, unit, time)
        return both.iloc[: len(table)]

    def new_table(self, data: Any) -> pd.DataFrame:
        settings = self.record.settings
        table = columns.as_table(data, [self.inputs, transforms_of(self.model), settings])
        if (unit := settings["unit"]) in table:
            given = [name for name in table[unit].unique() if isinstance(name, str)]
            names = dict(zip(given, spelt_as(given, self.panel.unit_names), strict=True))
            if any(name != spelling for name, spelling in names.items()):
                table[unit] = table[unit].astype(object).replace(names)
        return table

    def new_panel(self, table: pd.DataFrame, required: list[str]) -> Panel:
        settings = self.record.settings
        return read_panel(table, settings["unit"], settings["time"], required, self.panel.per_year)

    # Parts.

    def explained_parts(self, weights: np.ndarray) -> Values:
        """Draws of each term's part in a weighted sum of the rows."""
        return {}

    def uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        """(draw, row) parts of a unit's path, by source of uncertainty, that sum to it."""
        return {"all sources": self.draws()[:, self.panel.slices[unit]]}

    def scaled_parts(self, parts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """As `scaled` does for the paths."""
        return parts

    def parts_of(self, weights: np.ndarray) -> Values:
        total, parts = self.draws() @ weights, self.scaled_parts(self.explained_parts(weights))
        rest = total - sum(parts.values())
        if not np.allclose(rest, 0, atol=1e-9):
            parts["unexplained"] = rest
        return parts | {"total": total}

    def covariances(self, unit: int, selected: np.ndarray) -> dict[str, float]:
        """Each source's covariance with a unit's path, summed over its `selected` rows."""
        draws = self.draws()[:, self.panel.slices[unit]]
        centred = (draws - draws.mean(axis=0)) * selected
        parts = self.scaled_parts(self.uncertain_parts(unit))
        return {name: (part * centred).sum() for name, part in parts.items()}

    # The checks.

    def range_checks(self) -> list[Check]:
        ceiling, rows = self.cash_ratio(), self.panel.row_names()
        below = (self.draws() < 0).mean(axis=0)
        found = [out_of_range("below_zero", below, rows, "below zero", self.if_negative)]
        if ceiling is not None:
            above = (self.paths("posterior") > ceiling).mean(axis=0)
            found.append(out_of_range("above_cash_ratio", above, rows, "above the cash ratio", ""))
        return found

    @property
    def if_negative(self) -> str:
        return "Report those observations as indistinguishable from zero."

    def objections(self) -> np.ndarray:
        marks = {c.check: c.marked for c in self.checks if c.marked is not None}
        flags = np.full(len(self.panel), "", dtype=object)
        for name, rows in marks.items():
            flags[rows] = [f"{earlier}, {name}".removeprefix(", ") for earlier in flags[rows]]
        return flags

    def filled_rows(self) -> np.ndarray:
        return np.full(len(self.panel), "", dtype=object)

    def flags(self) -> np.ndarray:
        """For each row, the checks that object to it in particular, and how it was filled in."""
        both = self.objections() + ", " + self.filled_rows()
        return np.array([text.strip(", ") for text in both], dtype=object)

    def checks_of(self, rows: np.ndarray) -> list[Check]:
        """Without the warnings that concern other rows alone."""
        return [c for c in self.checks if not c.local or c.marked is None or c.marked[rows].any()]

    def left_out_of_change(self, weights: np.ndarray) -> str | None:
        """What the interval for this change leaves out, if anything."""
        return self.change_note

    # The words.

    def title(self) -> str:
        return f"{self.subject()}: {self.scope()}"

    def subject(self) -> str:
        return self.name

    def scope(self, rows: np.ndarray | None = None) -> str:
        panel = self.panel if rows is None else self.panel.take(np.flatnonzero(rows))
        who = f"{len(panel.units)} {self.unit_word}"
        if len(panel.units) == 1:
            names = as_countries(self.panel.unit_names)[1]
            who = names[self.panel.unit_names.index(panel.unit_names[0])]
        scope = span_of(panel) if who == SINGLE_UNIT else f"{who}, {span_of(panel)}"
        return scope + self.simulated_label

    def headline(self) -> str:
        draws, panel = self.draws(), self.panel
        if len(panel.units) > 1:
            average = display.with_interval(draws.mean(axis=1), "% of GDP")
            scope = f"On average over all {self.unit_word} and periods"
            return f"{scope}, the shadow economy was {average}."
        return (
            f"In {time_label(panel.time[-1])} the shadow economy was "
            f"{display.with_interval(draws[:, -1], '% of GDP')}. Over the whole sample it averaged "
            f"{display.with_interval(draws.mean(axis=1), '%', '')}."
        )

    def definition(self) -> str:
        return (
            "This counts only hidden activity paid in cash, as a share of GDP including unrecorded "
            "output."
        )

    def unanswered(self) -> dict[str, str]:
        return {} if len(self.panel.units) > 1 else {"ranking": ""}

    def key_term(self) -> Terms:
        draws, panel = self.draws(), self.panel
        rows = {"sample average": draws.mean(axis=1)}
        if len(panel.units) == 1:
            rows[f"in {time_label(panel.time[-1])}"] = draws[:, -1]
        return {("Shadow economy, % of GDP", term): row for term, row in rows.items()}

    def table_notes(self) -> list[str]:
        definition = re.sub("^(This|It) ", "The estimate ", self.definition())
        return [definition] * bool(definition) + super().table_notes()
