"""A fit whose result is a path of the shadow economy for each unit."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.data import columns
from bayes_shadow.data.benchmarks import (
    UnitBenchmarks,
    benchmark_cautions,
    benchmark_table,
    in_units_of,
    place_benchmarks,
)
from bayes_shadow.data.countries import as_countries
from bayes_shadow.data.panel import SINGLE_UNIT, Panel, read_panel
from bayes_shadow.errors import (
    CheckWarning,
    DataWarning,
    InputError,
    listing,
    require_choice,
    require_probability,
    warn,
)
from bayes_shadow.report import display, page
from bayes_shadow.results import checks
from bayes_shadow.results.answers import OF_PATHS
from bayes_shadow.results.checks import Check
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.official import included_by_row, to_official_gdp
from bayes_shadow.results.path_report import path_pictures
from bayes_shadow.results.record import pooled
from bayes_shadow.results.scores import Scores, predictions
from bayes_shadow.results.standings import by_country, period_of, standings
from bayes_shadow.results.summaries import bands, labelled, summarise, thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_shadow.report.fan_chart import Fans

KINDS = ("posterior", "fitted", "predictive")
_THUMBNAIL_UNITS = 12
_MOSTLY_MARKED = 0.25
_IF_NEGATIVE = "Free signs, or best levels that some rows beat, allow them: reconsider those."
_IF_TOO_HIGH = "Lower natural_level=, or set best= nearer to the data."


class PathFit(Fit):
    """Every figure is worked out draw by draw, so that correlations between units count.

    Where a method takes `official`, the result is in percent of official GDP: give the percent
    of it that the office already includes, as a number, a mapping by unit, or a column's name.
    `kind` is "posterior" (given causes and indicators), "fitted" (causes alone) or "predictive"
    (causes and a fresh latent error); without a latent error the three are the same.
    """

    _name: ClassVar[str] = "Estimate"
    _measure = "% of total GDP"
    _kinds: ClassVar[tuple[str, ...]] = KINDS

    def shadow(
        self, prob: float = 0.9, *, kind: str = "posterior", official: Any = None
    ) -> pd.DataFrame:
        """unit, time, mean, sd, lower, upper, in percent of total GDP.

        If a check objects to particular rows, a further column `flag` names it there.
        """
        table = labelled(self._panel.labels(), self._draws(kind, official), prob)
        flags = self._flags()
        table = _marked(table, self._sources())
        return self._shown(table.assign(flag=flags) if any(flags) else table, OF_PATHS)

    def average(
        self,
        unit: Any = None,
        time: Any = None,
        *,
        weights: str | None = None,
        prob: float = 0.9,
        kind: str = "posterior",
        official: Any = None,
    ) -> pd.DataFrame:
        """The average over the given units and periods (default: all), weighted by a column."""
        row_weights = self._row_weights({"unit": unit, "time": time}, weights)
        table = summarise(self._draws(kind, official) @ row_weights[:, None], prob)
        return self._shown_for(table, row_weights, "level")

    def contrast(
        self,
        first: Any,
        second: Any,
        *,
        weights: str | None = None,
        prob: float = 0.9,
        kind: str = "posterior",
        official: Any = None,
    ) -> pd.DataFrame:
        """`first` less `second`, with the probability that the difference is positive.

        Each is a unit, a list of units, or a selection such as {"unit": "POL", "time": 2012};
        a selection of several rows stands for their average. If the interval of a change leaves
        out an error, a CheckWarning says so.
        """
        row_weights = self._row_weights(first, weights) - self._row_weights(second, weights)
        difference = self._draws(kind, official) @ row_weights[:, None]
        table = summarise(difference, prob).assign(probability=(difference > 0).mean())
        return self._shown_for(table, row_weights, "ranking")

    def decomposition(self, prob: float = 0.9, *, kind: str = "posterior") -> pd.DataFrame:
        """The percent of the panel's variance that lies between units and within them."""
        draws, panel = self._draws(kind), self._panel
        means = panel.means(draws.T).T
        between = (means - draws.mean(axis=1, keepdims=True)) ** 2 @ panel.sizes
        within = sum(draws[:, rows].var(axis=1) * (rows.stop - rows.start) for rows in panel.slices)
        shares = 100 * np.column_stack([between, within]) / (between + within)[:, None]
        return self._shown(labelled({"component": ["between", "within"]}, shares, prob))

    def uncertainty(self, unit: Any = None, time: Any = None) -> pd.DataFrame:
        """source, share: the percent of the intervals' variance that comes from each source.

        It covers the given units and periods (default: all). A source's share is its covariance
        with the estimate, so the shares sum to 100, and a small one can be below zero.
        """
        selected = self._panel.select(unit, time)
        covariance: dict[str, float] = {}
        for number, rows in enumerate(self._panel.slices):
            if selected[rows].any():
                for source, part in self._covariances(number, selected[rows]).items():
                    covariance[source] = covariance.get(source, 0.0) + part
        shares = 100 * np.array(list(covariance.values())) / sum(covariance.values())
        return self._shown(pd.DataFrame({"source": list(covariance), "share": shares}))

    def contributions(
        self, unit: Any = None, time: Any = None, *, since: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """term, mean, sd, lower, upper: each determinant's part in a level, and their total.

        The level is the average over the given units and periods. With `since`, a period, the
        parts are those of the change from then to `time`.
        """
        weights = self._row_weights({"unit": unit, "time": time}, None)
        if since is not None:
            if time is None:
                raise InputError("A change needs both ends. Give time= as well as since=.")
            weights = weights - self._row_weights({"unit": unit, "time": since}, None)
        total, parts = self._draws() @ weights, self._explained_parts(weights)
        rest = total - sum(parts.values())
        if not np.allclose(rest, 0, atol=1e-9):
            parts["unexplained"] = rest
        draws = np.column_stack([*parts.values(), total])
        return self._shown_for(labelled({"term": [*parts, "total"]}, draws, prob), weights, "level")

    def bounds(self, *, kind: str = "posterior") -> pd.DataFrame:
        """unit, time, below_zero, above_cash_ratio: the probability of an impossible value."""
        draws, ceiling = self._draws(kind), self._cash_ratio()
        above = np.nan if ceiling is None else (draws > ceiling).mean(axis=0)
        table = self._panel.labels().assign(below_zero=(draws < 0).mean(axis=0))
        return self._shown(table.assign(above_cash_ratio=above))

    def predict(
        self,
        new_data: pd.DataFrame,
        prob: float = 0.9,
        *,
        baseline: pd.DataFrame | None = None,
        official: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predictive paths for later periods or for a scenario, in the columns of `shadow`.

        With `baseline`, a table of the same units and periods, the result is the scenario's
        effect: `new_data` less `baseline`, draw by draw, with the same latent errors.
        """
        require_probability(prob)

        def predicted(data: pd.DataFrame) -> tuple[Panel, np.ndarray, np.ndarray | None]:
            panel, draws, sources = self._predict(
                columns.as_table(data, [self._drivers, self._record.settings]),
                self._rng("new", seed),
            )
            if panel.dropped:
                lost = columns.describe_dropped(panel.dropped)
                warn(f"Rows were left out of the prediction ({lost}).", DataWarning)
            draws = self._official(draws, official, panel)
            return panel, draws, sources

        panel, draws, sources = predicted(new_data)
        if baseline is not None:
            other, reference, _ = predicted(baseline)
            if not panel.keys.equals(other.keys):
                raise InputError("new_data and baseline must hold the same units and periods.")
            draws = draws - reference
            self._warn_of_ignored_changes(panel, other)
        table = _marked(labelled(panel.labels(), draws, prob), sources)
        return self._shown(table, OF_PATHS if baseline is None else ["scenario"])

    def against(
        self, benchmarks: Any, prob: float = 0.9, *, kind: str | None = None, official: Any = None
    ) -> Scores:
        """Score the estimates against direct measurements: error, rank correlation and coverage.

        `benchmarks` is a table of unit, time and value, with optional sd and source. By default
        the paths are of the kind "measured" where the fit has it, else "posterior".
        """
        kind = kind or ("measured" if "measured" in self._kinds else "posterior")
        draws, panel, rng = self._draws(kind, official), self._panel, self._rng("against")
        given = in_units_of(benchmark_table(benchmarks, by_source=True), panel)
        placed, unmatched = place_benchmarks(given, panel)
        if not placed:
            raise InputError(
                f"No benchmark ({listing(unmatched)}) falls in the fit's rows. Use its units "
                f"({listing(panel.unit_names)}) and periods."
            )
        notes = benchmark_cautions(given, placed, panel)
        if unmatched:
            notes.append(f"{len(unmatched)} benchmark(s) have no estimate: {listing(unmatched)}.")
        for note in notes:
            warn(note, DataWarning)
        if seen := len(placed.keys() & self._benchmarks().keys()):
            notes.append(
                f"The fit was given benchmarks for {seen} of these units, so this is no test."
            )
        tables = [
            predictions(panel.units[k], own, draws[:, panel.slices[k]] @ own.places.T, prob, rng)
            for k, own in sorted(placed.items())
        ]
        found = pd.concat(tables, ignore_index=True).assign(test="as fitted", model=self._name)
        return Scores(self._shown(found, ["level", "ranking"]), self._title(), prob, notes)

    def plot_map(self, time: Any = None, *, prob: float = 0.9) -> "Figure":
        """World maps of the estimate and of its interval's width; by default, the latest."""
        from bayes_shadow.report.world_map import world_map

        table = by_country(standings(self, time, prob))
        title = f"{self._name}, {period_of(table)}{display.simulated_label(self._record.data)}"
        return world_map(table, title, self._measure, prob, display.notice(self._checks))

    def plot(
        self, unit: Any = None, *, prob: float = 0.9, kind: str = "posterior", official: Any = None
    ) -> "Figure":
        """Fan charts, one a unit: the mean, and bands of 50% and `prob`."""
        from bayes_shadow.report.fan_chart import fan_charts

        return fan_charts(
            self._fans(unit, prob, kind, official),
            title=self._title(),
            measure=self._measure if official is None else "% of official GDP",
            notice=display.notice(self._checks),
        )

    def _fans(
        self, unit: Any = None, prob: float = 0.9, kind: str = "posterior", official: Any = None
    ) -> "Fans":
        from bayes_shadow.report.fan_chart import Fans

        require_probability(prob)
        rows = np.flatnonzero(self._panel.select(unit))
        draws, sources = self._draws(kind, official), self._sources()
        draws = draws if unit is None else draws[:, rows]
        return Fans(
            self._panel.take(rows),
            draws.mean(axis=0),
            bands(draws, prob),
            set_apart=None if sources is None else sources[rows] == "cda",
            flagged=self._flags()[rows] != "",
            points=self._benchmark_points() if official is None else {},
        )

    def _benchmark_points(self) -> dict[str, np.ndarray]:
        """By unit, the benchmarks' years and values."""
        panel = self._panel
        return {
            panel.unit_names[k]: np.array([own.places @ panel.years[panel.slices[k]], own.value])
            for k, own in self._benchmarks().items()
        }

    @property
    def _panel(self) -> Panel:
        panel: Panel = self._design.panel
        return panel

    def _unanswered(self) -> dict[str, str]:
        return {} if len(self._panel.units) > 1 else {"ranking": "There is only one unit."}

    def _flags(self) -> np.ndarray:
        """For each row, the names of the checks that object to it in particular."""
        marks = {c.check: c.marked for c in self._checks if c.marked is not None}
        flags = np.full(len(self._panel), "", dtype=object)
        for name, rows in marks.items():
            flags[rows] = [f"{earlier}, {name}".removeprefix(", ") for earlier in flags[rows]]
        return flags

    def _left_out_of_change(self, weights: np.ndarray) -> str | None:
        """What the interval for this change leaves out, if anything."""
        return None

    def _shown_for(self, table: pd.DataFrame, weights: np.ndarray, answer: str) -> pd.DataFrame:
        """A table about a weighted sum of rows. If each unit's weights cancel, it is a change."""
        notes, flags = list[str](), self._flags()
        if weights.any() and np.allclose(np.bincount(self._panel.code, weights), 0):
            answer = "change"
            notes += filter(None, [self._left_out_of_change(weights)])
        marked = (flags != "") & (weights != 0)
        if np.abs(weights[marked]).sum() > _MOSTLY_MARKED:
            names = listing(dict.fromkeys(flags[marked]))
            notes.append(f"This figure rests on rows that are marked by {names}. See fit.checks().")
        if notes:
            table.attrs["note"] = " ".join(notes)
            warn(table.attrs["note"], CheckWarning)
        return self._shown(table, [answer])

    @abstractmethod
    def _predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, np.ndarray | None]:
        """The usable rows of new data, draws for them, and their sources."""

    def _warn_of_ignored_changes(self, scenario: Panel, baseline: Panel) -> None:
        """A change in a column that the path does not depend on would pass for 'no effect'."""
        ignored = [
            name
            for name in scenario.table.select_dtypes("number").columns.difference(self._drivers)
            if name in baseline.table
            and not np.array_equal(
                scenario.numbers([name]), baseline.numbers([name]), equal_nan=True
            )
        ]
        if ignored:
            warn(
                f"The scenario changes {listing(ignored)}, but this model's path responds only to "
                f"{listing(self._drivers, 20)}. That change has no effect here by construction.",
                DataWarning,
            )

    @property
    @abstractmethod
    def _drivers(self) -> list[str]:
        """The columns that move the path."""

    def _covariances(self, unit: int, selected: np.ndarray) -> dict[str, float]:
        """Each source's covariance with a unit's path, summed over its `selected` rows."""
        draws = self._draws()[:, self._panel.slices[unit]]
        centred = (draws - draws.mean(axis=0)) * selected
        return {name: (part * centred).sum() for name, part in self._uncertain_parts(unit).items()}

    def _uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        """(draw, row) parts of a unit's path, by source of uncertainty, that sum to it."""
        return {"all sources": self._draws()[:, self._panel.slices[unit]]}

    def _benchmarks(self) -> dict[int, UnitBenchmarks]:
        """The benchmarks that the fit was given, by the number of their unit."""
        return {}

    @property
    def _is_mappable(self) -> bool:
        codes, _ = as_countries(self._panel.unit_names)
        return self._result == "shadow" and sum(map(bool, codes)) > 1

    @abstractmethod
    def _explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Draws of each term's part in a weighted sum of the rows."""

    def _estimates(self) -> np.ndarray:
        return self._draws()

    def _headline_draws(self) -> tuple[str, np.ndarray]:
        return f"average shadow economy, {self._measure}", self._draws().mean(axis=1)

    def _clusters(self, rows: list[str]) -> np.ndarray:
        unit_of = dict(zip(self._panel.row_names(), self._panel.code, strict=True))
        return np.array([unit_of[row] for row in rows])

    def _new_panel(self, table: pd.DataFrame, required: list[str]) -> Panel:
        settings = self._record.settings
        return read_panel(table, settings["unit"], settings["time"], required, self._panel.per_year)

    def _paths(self, kind: str) -> np.ndarray:
        """(draw, row) values of the shadow economy."""
        assert self._record.paths is not None
        return pooled(self._record.paths)

    def _cash_ratio(self) -> np.ndarray | None:
        return None

    def _sources(self) -> np.ndarray | None:
        """The model behind each row, where more than one can be."""
        return None

    def _draws(self, kind: str = "posterior", official: Any = None) -> np.ndarray:
        require_choice("kind", kind, self._kinds)
        return self._official(self._paths(kind), official, self._panel)

    def _official(self, draws: np.ndarray, official: Any, panel: Panel) -> np.ndarray:
        return (
            draws if official is None else to_official_gdp(draws, included_by_row(official, panel))
        )

    def _row_weights(self, selection: Any, column: str | None) -> np.ndarray:
        selection = selection if isinstance(selection, Mapping) else {"unit": selection}
        if not set(selection) <= {"unit", "time"}:
            raise InputError(f"The selection {selection!r} may only have the keys unit and time.")
        weights = self._panel.select(**selection).astype(float)
        if column is not None:
            columns.require_columns(self._panel.table, [column])
            weights = np.where(weights > 0, columns.numbers(self._panel.table, column), 0.0)
            bad = ~(weights >= 0)
            if bad.any() or not weights.any():
                where = columns.rows_named(self._panel.table, bad) if bad.any() else "every row"
                raise InputError(f"Give the weights {column!r} positive values; see {where}.")
        return np.asarray(weights / weights.sum())

    def _range_checks(self) -> list[Check]:
        draws, ceiling, rows = self._draws(), self._cash_ratio(), self._panel.row_names()
        ranges = {"below_zero": (draws < 0, "below zero", _IF_NEGATIVE)}
        if ceiling is not None:
            ranges["above_cash_ratio"] = (draws > ceiling, "above the cash ratio", _IF_TOO_HIGH)
        return [
            checks.out_of_range(name, outside.mean(axis=0), rows, where, remedy)
            for name, (outside, where, remedy) in ranges.items()
        ]

    def _estimate_draws(self) -> xr.Dataset:
        by_chain = self._draws().reshape(*self._record.shape, -1)
        return self._by_observation({"shadow": by_chain}, self._panel.row_names())

    def _title(self) -> str:
        return f"{self._name}: {self._scope()}"

    def _scope(self) -> str:
        panel = self._panel
        first, last = panel.time[panel.period.argmin()], panel.time[panel.period.argmax()]
        names = as_countries(panel.unit_names)[1]
        who = f"{len(names)} units" if len(names) > 1 else names[0]
        span = f"{_label(first)} to {_label(last)}"
        scope = span if who == SINGLE_UNIT else f"{who}, {span}"
        return scope + display.simulated_label(self._record.data)

    def _headline(self) -> str:
        draws, panel = self._draws(), self._panel
        scope = "all units and periods" if len(panel.units) > 1 else "all periods"
        average = display.with_interval(draws.mean(axis=1), self._measure)
        text = f"Shadow economy, averaged over {scope}: {average}."
        if len(panel.units) == 1:
            latest = display.with_interval(draws[:, -1], self._measure)
            text += f" In {_label(panel.time[-1])}: {latest}."
        return text

    def _report_pictures(self, outside: Any) -> list[str]:
        if self._design.time is None:
            return super()._report_pictures(outside)
        return path_pictures(self, outside)

    def _report_sources(self) -> list[str]:
        if self._design.time is None:
            return []
        shares = (
            self.uncertainty().round(0).query("share > 0").sort_values("share", ascending=False)
        )
        told = "The uncertainty in the intervals comes from these sources:"
        return [
            page.element("p", told),
            page.table(
                shares.rename(columns={"share": "% of the variance", "from_prior": "% assumed"})
            ),
        ]

    def _thumbnail(self) -> "Figure":
        units = self._panel.units
        if len(units) <= _THUMBNAIL_UNITS:
            return self.plot()
        figure = self.plot([units[k] for k in thinned(len(units), _THUMBNAIL_UNITS)])
        shown = f"{self._title()}; {_THUMBNAIL_UNITS} shown, and fit.plot() draws all\n"
        figure.suptitle(shown, parse_math=False)
        return figure


def _label(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00").removesuffix(".0")


def _marked(table: pd.DataFrame, sources: np.ndarray | None) -> pd.DataFrame:
    mixed = sources is not None and (sources == "cda").any()
    return table.assign(source=sources) if mixed else table
