"""A fit whose result is an index, with no level or unit of its own."""

from abc import abstractmethod
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.data.panel import Panel, read_panel
from bayes_shadow.data.transforms import differences
from bayes_shadow.errors import InputError, listing
from bayes_shadow.estimators.mimic.design import IndexDesign, transformed_panel
from bayes_shadow.estimators.mimic.specification import IndexSpecification
from bayes_shadow.estimators.state_space.measurement import error_shares
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check, variance_at_zero, verdict
from bayes_shadow.results.coefficients import Terms
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.path_posterior import PathPosterior
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.summaries import labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_SHARE = (
    "A MIMIC alone gives an index with no level or scale, not a share of GDP. Use fit.index(), "
    "or bs.calibrate(fit, benchmarks, method)."
)


def as_indicators(observed: Values, panel: Panel, replicates: np.ndarray) -> Values:
    """(draw, row, indicator) replicates about the observed means, with the same holes."""
    y = np.column_stack(list(observed.values()))
    masked = np.moveaxis(replicates + 0 * y, 0, -1)
    placed = panel.within_observed(masked.reshape(len(y), -1)).reshape(masked.shape)
    placed += (y - panel.within_observed(y))[..., None]
    return {name: placed[:, k].T for k, name in enumerate(observed)}


class IndexPosterior(PathPosterior):
    measure = "index (not a share of GDP)"
    signable = ("loading", "cause")
    # The kind of path that a calibration scales.
    score_kind: str
    estimate_name = "index"
    why_not_converted = _NO_SHARE
    sections = MappingProxyType(
        {
            "cause": "Effect on the index",
            "persistence": "Effect on the index",
            "loading": "Response of each indicator to the index",
            "direct": "Direct effects (indicator ~ cause)",
            "growth_effect": "Effect of the index on growth",
        }
    )
    model: IndexSpecification
    design: IndexDesign

    @abstractmethod
    def index_origin(self) -> np.ndarray:
        """By (draw, unit), what centring the causes took away from the index."""

    @abstractmethod
    def forecast(
        self, panel: Panel, new: np.ndarray, rng: np.random.Generator, kind: str
    ) -> np.ndarray:
        """The index on a panel of the fit's earlier rows and then the `new` ones."""

    def of_official_gdp(self, official: Any) -> np.ndarray:
        raise InputError(_NO_SHARE)

    def unanswered(self) -> dict[str, str]:
        level = "For a level in percent of GDP, give the fit and some benchmarks to bs.calibrate."
        apart = "Each country's index is centred on its own mean, so countries cannot be compared."
        lacking = {"level": level, "ranking": apart if len(self.panel.units) > 1 else ""}
        if self.design.time is None:
            lacking = {"level": level, "change": ""}
        if self.design.from_covariance:
            lacking |= dict.fromkeys(("ranking", "scenario"), "")
        return lacking

    def prepared(self, data: Any) -> pd.DataFrame:
        """The transforms come later, beside the fit's earlier rows."""
        return self.new_table(data)

    def with_history(self, table: pd.DataFrame) -> tuple[Panel, np.ndarray]:
        """New rows after the fit's own earlier ones, which their lags need, and a mask of them."""
        design, names = self.design, self.drivers
        if design.time is None:
            panel = transformed_panel(self.model, table, None, None, names)
            return panel, np.ones(len(panel), dtype=bool)
        new, old = (read_panel(rows, design.unit, design.time) for rows in (table, design.table))
        unknown = [name for name in new.unit_names if name not in self.panel.unit_names]
        if unknown:
            raise InputError(f"The fit has no {listing(unknown)}. Leave those countries out.")
        begins = pd.Series(new.years[new.starts], new.unit_names)
        earlier = old.table[old.years < begins.reindex(old.unit.astype(str)).to_numpy()]
        both = pd.concat([earlier, table], ignore_index=True) if len(earlier) else table
        panel = transformed_panel(self.model, both, design.unit, design.time, names)
        is_new = panel.keys.isin(new.keys)
        if not is_new.any():
            raise InputError(
                "No new row has all causes, and the earlier periods that their lags need."
            )
        lost = len(table) - int(is_new.sum())
        return panel.counting({"missing a cause or its earlier period": lost}), is_new

    def unit_numbers(self, panel: Panel) -> np.ndarray:
        numbers = np.array([self.panel.unit_names.index(name) for name in panel.unit_names])
        return numbers[panel.code]

    def predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, None]:
        panel, new = self.with_history(table)
        paths = self.forecast(panel, new, rng, "predictive")
        return panel.take(np.flatnonzero(new)), paths[:, new], None

    @property
    def indicators(self) -> Values:
        return dict(zip(self.model.indicators, self.design.y.T, strict=True))

    def as_estimates(self, draws: np.ndarray | None) -> xr.Dataset:
        return xr.Dataset() if self.design.from_covariance else super().as_estimates(draws)

    def title(self) -> str:
        if self.design.time is not None:
            return super().title()
        source = "a covariance matrix" if self.design.from_covariance else "a cross-section"
        return f"{self.name}: {source}, N = {len(self.panel):,}{self.simulated_label}"

    def cause_columns(self) -> np.ndarray:
        """The centred columns that `cause` multiplies."""
        return self.panel.within(self.design.x)

    def _explained_share(self) -> np.ndarray:
        values, x = self.values(), self.cause_columns()
        explained = ((values["cause"] @ (x.T @ x / len(x))) * values["cause"]).sum(axis=1)
        return 100 * explained / (explained + self.design.structure.latent_variance(values)[:, 0])

    def examined(self, unit: Any, time: Any) -> tuple[str, np.ndarray, np.ndarray]:
        """An index averages to zero, so the whole is judged by its headline."""
        judge = Posterior if unit is None and time is None else PathPosterior
        return judge.examined(self, unit, time)

    def headline_draws(self) -> tuple[str, np.ndarray]:
        if self.design.time is None:
            return "explained by the causes, % of the index's variance", self._explained_share()
        return self.overall_change()

    def headline(self) -> str:
        draws = self.headline_draws()[1]
        if self.design.time is None:
            share = display.with_interval(draws, "% of the variance")
            return f"The causes explain {share} of the index."
        average = ", on average over countries" * (len(self.panel.units) > 1)
        change = display.with_interval(draws, "")
        return f"From the first period to the last, the index changed by {change}{average}."

    def definition(self) -> str:
        return "A MIMIC gives an index of the shadow economy, and not a share of GDP."

    def key_term(self) -> Terms:
        return {}

    def remarks(self) -> list[str]:
        structure = self.design.structure
        if structure.reference is None:
            return ["The variance of the index's own error is fixed at 1."]
        return [f"The response of {structure.indicators[0]} is fixed at {structure.reference:g}."]

    def specification_checks(self) -> list[Check]:
        variances = np.nanvar(self.design.centred_y, axis=0)
        shares = error_shares(self.values(), self.model.indicators, variances)
        shares["latent_variance"] = 1 - self._explained_share() / 100
        diagnostics = [variance_at_zero(shares), self._mixed_differencing()]
        return diagnostics + ([self._dominant_cause()] if len(self.model.causes) > 1 else [])

    def _mixed_differencing(self) -> Check:
        names = [*self.model.causes, *self.model.indicators]
        orders = {name: differences(self.model.transforms.get(name, ())) for name in names}
        count = len(set(orders.values()))
        message = "; ".join(
            f"order {order}: {listing(name for name in names if orders[name] == order)}"
            for order in sorted(set(orders.values()))
        )
        problem = (
            f"The variables are differenced to mixed orders ({message}). The coefficients then "
            "belong to no model in levels or in changes. Difference all alike."
        )
        passed = "All variables are differenced alike."
        return verdict("mixed_differencing", count, passed, problem, count > 1)

    def _dominant_cause(self) -> Check:
        cause, x = self.values()["cause"], self.cause_columns()
        parts = cause * (cause @ (x.T @ x))
        by_cause = parts.reshape(len(parts), -1, len(self.model.causes)).sum(axis=1)
        chances = (by_cause / parts.sum(axis=1, keepdims=True) > 0.9).mean(axis=0)
        name, p = list(self.model.causes)[chances.argmax()], chances.max()
        finding = (
            f"The probability that {name} accounts for over 90% of the explained index is {p:.2f}"
        )
        problem = f"{finding}. The index is little more than that one series, rescaled."
        return verdict("dominant_cause", p, f"{finding}.", problem, p > 0.5)


class IndexFit(PathFit):
    """What `fit` returns for any MIMIC: an index with no level or scale. Call `index` first.

    `average`, `contrast`, `predict` and `plot` are in the index's units. `shadow`, `money`,
    `tax_lost`, `bounds`, `against` and `plot_map` raise an `InputError`.
    """

    _posterior: IndexPosterior

    def shadow(
        self,
        prob: float = 0.9,
        *,
        kind: str = "posterior",
        official: Any = None,
        unit: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """Not available, since an index is no share of GDP; use `index` or ``bs.calibrate``.

        Parameters
        ----------
        prob, kind, official, unit, time
            Ignored.

        Raises
        ------
        InputError
            Always.
        """
        raise InputError(_NO_SHARE)

    def bounds(self, *, kind: str = "posterior") -> pd.DataFrame:
        """Not available, since an index has no impossible values.

        Parameters
        ----------
        kind
            Ignored.

        Raises
        ------
        InputError
            Always.
        """
        raise InputError(_NO_SHARE)

    def against(
        self, benchmarks: Any, prob: float = 0.9, *, kind: str | None = None, official: Any = None
    ) -> Any:
        """Not available, since an index has no level to score.

        Parameters
        ----------
        benchmarks, prob, kind, official
            Ignored.

        Raises
        ------
        InputError
            Always.
        """
        raise InputError(_NO_SHARE)

    def plot_map(
        self, time: Any = None, *, prob: float = 0.9, ax: Any = None, labels: Any = None
    ) -> "Figure":
        """Not available, since an index cannot be compared between countries.

        Parameters
        ----------
        time, prob, ax, labels
            Ignored.

        Raises
        ------
        InputError
            Always.
        """
        raise InputError(_NO_SHARE)

    def index(self, prob: float = 0.9, *, kind: str = "posterior") -> pd.DataFrame:
        """The index of the shadow economy, as a deviation from each country's mean.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        kind : {"posterior", "fitted", "predictive"}, default "posterior"
            The index given all the data, from the causes alone, or from the causes and a fresh
            latent error.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`. In a cross-section, `time` identifies the
            row.
        """
        posterior = self._posterior
        return shown(posterior, labelled(posterior.panel.labels(), posterior.draws(kind), prob))

    def plot(
        self,
        unit: Any = None,
        *,
        prob: float = 0.9,
        kind: str = "posterior",
        official: Any = None,
        ax: Any = None,
        labels: Any = None,
    ) -> "Figure":
        """Draw fan charts of the index; for a cross-section, the loadings and the causes' slopes.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries to draw; by default, all.
        prob : float, default 0.9
            The probability of the intervals. A fan chart also has a band of 50%.
        kind : {"posterior", "fitted", "predictive"}, default "posterior"
            The index given all the data, from the causes alone, or from the causes and a fresh
            latent error.
        official : None
            Leave it out: an index is no share of GDP.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        posterior = self._posterior
        if posterior.design.time is not None:
            return super().plot(unit, prob=prob, kind=kind, official=official, ax=ax, labels=labels)
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.plots import interval_plot

        names, terms = ("loading", "cause"), posterior.record.terms
        draws = np.hstack([posterior.values()[name] for name in names])
        rows = [f"{name}: {term}" for name in names for term in terms[name]]
        table = labelled({"label": rows}, draws, prob)
        measure = f"mean and {100 * prob:g}% interval"
        return interval_plot(
            Canvas(ax, labels), table, posterior.title(), measure, display.notice(posterior.checks)
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {} if self._posterior.design.from_covariance else {"index": self.index()}
