"""A fitted scale equation."""

from collections.abc import Callable
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_shadow.errors import DataWarning, InputError, warn
from bayes_shadow.estimators.scale.design import ScaleDesign
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results import checks
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.coefficients import ESTIMATE, Terms
from bayes_shadow.results.conversions import gdp_by_row, tax_rates
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.observations import Observations
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.summaries import labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Output(Observations):
    def __init__(self, design: ScaleDesign, values: Callable[..., Values]) -> None:
        self._design, self._values = design, values
        self.observed, self.rows = {"log_output": np.log(design.output)}, design.panel.row_names()

    def errors(self, picked: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        values, design = self._values(picked), self._design
        argument = values["alpha"][:, 1:] @ design.x.T - design.consumption
        return -values["alpha"][:, :1] - np.log(argument), np.sqrt(values["error_variance"])

    def terms(self) -> tuple[Values, list[str]]:
        error, sd = self.errors()
        return {"log_output": stats.norm.logpdf(error, 0, sd)}, self.rows

    def replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        error, sd = self.errors(picked)
        return {"log_output": rng.normal(self.observed["log_output"] - error, sd)}


class ScalePosterior(Posterior):
    name = "Scale equation"
    measure = "% of market output"
    sections = MappingProxyType({"alpha": "Coefficients of equation 63"})
    design: ScaleDesign

    def estimates(self) -> np.ndarray:
        return self.values()["ratio"]

    def headline_draws(self) -> tuple[str, np.ndarray]:
        return f"long-run shadow economy, {self.measure}", self.estimates()[:, 0]

    def title(self) -> str:
        return f"Scale equation: {len(self.design.panel)} periods{self.simulated_label}"

    def headline(self) -> str:
        figure = display.with_interval(self.estimates(), self.measure)
        return f"In the long run the shadow economy is {figure}."

    @property
    def observations(self) -> Output:
        return Output(self.design, self.values)

    def model_checks(self) -> list[Check]:
        return [self._consumption_sign(), self._autocorrelation()]

    def _consumption_sign(self) -> Check:
        basis, consumption = self.design.basis[0], self.design.consumption
        ones, spending = (v - basis @ (basis.T @ v) for v in (np.ones(len(basis)), consumption))
        slope, freedom = ones @ spending / (spending @ spending), len(basis) - basis.shape[1] - 1
        error = np.linalg.norm(ones - slope * spending) / np.linalg.norm(spending) / freedom**0.5
        finding = (
            f"Left free, the coefficient on consumption is {slope:.3g} (standard error {error:.2g})"
        )
        problem = (
            f"{finding}. The model needs it clearly negative, so this ratio comes from the prior "
            "and the constraint, not from the data."
        )
        doubtful, wrong = slope > -4 * error, slope > -2 * error
        return verdict("consumption_sign", slope / error, f"{finding}.", problem, doubtful, wrong)

    def _autocorrelation(self) -> Check:
        errors, panel = self.observations.errors(self.some_draws(100))[0], self.design.panel
        value, clear = checks.lag_correlation(errors, panel.gap == panel.step)
        finding = f"The errors' autocorrelation is {value:.2f}"
        problem = f"{finding}, so the interval is too {'narrow' if value > 0 else 'wide'}."
        is_severe = clear and value > 0.5
        return verdict("autocorrelation", value, f"{finding}.", problem, clear, is_severe)

    def key_term(self) -> Terms:
        return {(ESTIMATE, f"long-run shadow economy, {self.measure}"): self.estimates()[:, 0]}


class ScaleFit(Fit):
    """What ``ScaleEquation.fit`` returns: one long-run figure, in percent of market output.

    Print it first, since its diagnostics say whether the data identify the figure. Then call
    `shadow`, or `benchmarks` to calibrate a MIMIC.
    """

    _posterior: ScalePosterior

    def shadow(self, prob: float = 0.9) -> pd.DataFrame:
        """Long-run shadow output, in percent of market output.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            One row, with the name of the `measure`, its `mean`, standard deviation `sd`, and
            interval from `lower` to `upper`.
        """
        posterior = self._posterior
        return shown(posterior, labelled(posterior.design.labels(), posterior.estimates(), prob))

    def money(self, prob: float = 0.9, *, gdp: Any = None) -> pd.DataFrame:
        """Shadow output in money, which comes on top of official GDP.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        gdp : float or str
            Official GDP in the currency that you want. A column stands for its average.

        Returns
        -------
        DataFrame
            The row of `shadow`, with its `mean`, `sd`, `lower` and `upper` in that currency.
        """
        return self.tax_lost(100, prob, gdp=gdp)

    def tax_lost(self, rate: Any, prob: float = 0.9, *, gdp: Any = None) -> pd.DataFrame:
        """The tax on shadow output, if all of it would still be produced once it was taxed.

        Parameters
        ----------
        rate : float or str
            The tax rate in percent, or the name of its column.
        prob : float, default 0.9
            The probability of the credible intervals.
        gdp : float or str
            Official GDP in the currency that you want. Columns are averaged over the periods.

        Returns
        -------
        DataFrame
            The row of `shadow`, with its `mean`, `sd`, `lower` and `upper` in that currency.
        """
        posterior = self._posterior
        panel = posterior.design.panel
        amounts = gdp_by_row(gdp, panel) * tax_rates(rate, panel)
        if lacking := np.isnan(amounts).sum():
            warn(f"{lacking:,} row(s) have no GDP or tax rate, and are left out.", DataWarning)
        draws = posterior.estimates() * np.nanmean(amounts) / 100
        return shown(posterior, labelled(posterior.design.labels(), draws, prob))

    def benchmarks(self) -> pd.DataFrame:
        """The estimate as a benchmark for ``bs.calibrate``.

        Returns
        -------
        DataFrame
            One row, whose `time` is "average" since it holds for the average over all periods, with
            the estimate's mean (`value`) and standard deviation (`sd`).
        """
        ratio = self.shadow().iloc[0]
        if ratio["mean"] >= 100:
            raise InputError(
                f"The estimated ratio is {ratio['mean']:.0f}%, and a benchmark must be below 100%. "
                "See fit.checks() for the likely cause."
            )
        return pd.DataFrame({"time": ["average"], "value": ratio["mean"], "sd": ratio["sd"]})

    def plot(self, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw the estimate's 90% interval before and after seeing the data.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.plots import interval_plot

        posterior = self._posterior
        prior = posterior.record.priors[0]
        table = labelled({"label": ["posterior"]}, posterior.estimates(), 0.9)
        table.loc[1] = {"label": "prior (at its median)", **prior, "mean": prior["median"]}
        axis = f"{posterior.measure}, with 90% interval"
        return interval_plot(
            Canvas(ax, labels), table, posterior.title(), axis, display.notice(posterior.checks)
        )
