"""Tables and charts from a user's own draws of a generative model, which may have been altered."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.design import Design, SurveyDesign
from bayes_shadow.errors import InputError
from bayes_shadow.inference.own_model import OwnModel
from bayes_shadow.report import display
from bayes_shadow.results.doubts import noted, shown
from bayes_shadow.results.estimate import Estimate
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.own_draws import OwnDraws, OwnIndex, OwnMeasures, OwnPaths
from bayes_shadow.results.path_estimate import PathEstimate
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.prior_study import with_prior_study
from bayes_shadow.results.record import Record
from bayes_shadow.results.reporting import Report
from bayes_shadow.results.summaries import labelled, summarise
from bayes_shadow.results.survey_money import population_weights
from bayes_shadow.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawn(Estimate):
    """What ``model.from_draws`` returns: a result made from your own draws of the PyMC model.

    Print it, and then call `table`, `plot`, `save` or `report`. Its diagnostics cover the sampler
    and the data, but not your equations. `sensitivity` and `assumptions` need ``model=``.
    """

    _posterior: Any
    sensitivity, assumptions = Fit.sensitivity, Fit.assumptions

    def _report(self, outside: Any) -> Report:
        report, posterior = super()._report(outside), self._posterior
        return with_prior_study(report, posterior) if posterior.record.log_prior else report


class DrawnPaths(Drawn, PathEstimate):
    """What ``model.from_draws`` returns for a share of GDP by country and period.

    Print it, and then call `shadow` or `plot`. The only `kind` of path is "posterior". `predict`
    and `contributions` are for currency demand and the hybrid, and need ``model=``.
    """

    predict, contributions = PathFit.predict, PathFit.contributions


class DrawnIndex(DrawnPaths):
    """What ``model.from_draws`` returns for a MIMIC. Call `index` or `plot` first.

    An index is no share of GDP, so the methods that need a level raise an `InputError`.
    """

    def index(self, prob: float = 0.9) -> pd.DataFrame:
        """The index of the shadow economy, as a deviation from each country's mean.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`.
        """
        return shown(
            self._posterior, labelled(self._posterior.panel.labels(), self._posterior.draws(), prob)
        )

    def _refused(self, *arguments: Any, **options: Any) -> Any:
        """Not available, since an index is no share of GDP; use `index`.

        Parameters
        ----------
        *arguments, **options
            Ignored.

        Raises
        ------
        InputError
            Always.
        """
        raise InputError("A MIMIC alone gives an index, not a share of GDP. Use index().")

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"index": self.index()}

    shadow = bounds = against = plot_map = money = tax_lost = _refused


class DrawnMeasures(Drawn):
    """What ``model.from_draws`` returns for a survey or the scale equation.

    Print it, and then call `shadow`. A survey's intervals take the sample as given, and so are too
    narrow for the population.
    """

    def shadow(self, prob: float = 0.9) -> pd.DataFrame:
        """The estimate by each of the model's measures, in percent.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `measure` that the model's own fit has, with the `mean`, standard
            deviation `sd`, and interval from `lower` to `upper`.
        """
        return shown(
            self._posterior,
            labelled(self._posterior.design.labels(), self._posterior.estimates(), prob),
        )

    def money(self, prob: float = 0.9, *, households: Any = None) -> pd.DataFrame:
        """The income that the population's households hide, in the survey's currency and period.

        It is hidden over reported income, times all reported income, averaged over any waves.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.
        households : float or dict, optional
            The population's number of households, or a mapping by wave. By default it is the sum of
            the weights of the households that were used.

        Returns
        -------
        DataFrame
            The `mean`, standard deviation `sd`, interval from `lower` to `upper`, and the number of
            `households` that the row stands for.
        """
        posterior = self._posterior
        if not isinstance(design := posterior.design, SurveyDesign):
            raise InputError("This estimate is in percent of market output. Multiply it by GDP.")
        weights, cautions = population_weights(design.survey, None, households)
        reported = weights @ np.exp(design.survey.log_income)
        table = summarise(posterior.estimates()[:, [1]] / 100 * reported, prob)
        return noted(posterior, table.assign(households=weights.sum()), cautions, ["level"])

    def plot(self, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw each measure with its 90% credible interval.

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
        table = labelled(
            {"label": posterior.design.labels()["measure"]}, posterior.estimates(), 0.9
        )
        message = "percent, with 90% interval"
        return interval_plot(
            Canvas(ax, labels), table, posterior.title(), message, display.notice(posterior.checks)
        )


def drawn_result(
    model: Specification,
    record: Record,
    design: Design,
    like: type[Posterior],
    with_model: type[OwnDraws] | None,
    own: OwnModel | None = None,
) -> Drawn:
    """`like` is the class of the estimator's own posterior."""
    classes: tuple[type[OwnDraws], type[Drawn]] = OwnMeasures, DrawnMeasures
    if like.estimate_name == "index":
        classes = OwnIndex, DrawnIndex
    elif "measure" not in design.labels():
        classes = with_model if with_model and record.log_prior else OwnPaths, DrawnPaths
    posterior = classes[0](model, record, design)
    posterior.measure, posterior.change_note = like.measure, like.change_note
    posterior.sections, posterior.own = like.sections, own
    return classes[1](posterior)


def refittable(source: Any) -> Any:
    """The specification of a model or of a fit, to be fitted anew."""
    if isinstance(source, Drawn):
        raise InputError(
            "That needs a refit of your own model, which only you can do. Change it, sample it, "
            "and give it to from_draws again."
        )
    return source.model if isinstance(source, Estimate) else source
