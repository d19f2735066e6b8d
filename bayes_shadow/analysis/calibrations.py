"""Every calibration that suits a fit, side by side."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.errors import CheckWarning, DataWarning, InputError, listing, warn
from bayes_shadow.estimators.calibrate import calibrate
from bayes_shadow.estimators.calibration.fit import CalibratedFit
from bayes_shadow.estimators.calibration.methods import METHODS
from bayes_shadow.report import display
from bayes_shadow.results.checks import brief_status
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.summaries import labelled, summarise
from bayes_shadow.shared_state import filtered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibrations(fit: Any, benchmarks: Any) -> "Calibrations":
    """Calibrate a MIMIC index by every method that suits the model and the benchmarks.

    Parameters
    ----------
    fit : fit of a Mimic or a DynamicMimic
        The fit whose index is to be converted to percent of GDP.
    benchmarks : DataFrame or Series
        Outside estimates in percent of GDP: a DataFrame with the columns `time`, `value`, and
        optionally `unit` (the country) and `sd`, or a Series indexed by period.

    Returns
    -------
    Calibrations
        The calibrated fits, with a table and a plot that compare them.

    Examples
    --------
    >>> data = bs.simulate.mimic(2, 60, seed=0)
    >>> model = bs.Mimic(
    ...     ["tax_burden", "unemployment", "regulation"], ["cash", "participation", "electricity"]
    ... )
    >>> fit = model.fit(data, "country", "quarter", draws=200, chains=2, progress=False)
    >>> benchmarks = data.set_index(["country", "quarter"])["true_shadow"].iloc[::10]
    >>> result = bs.calibrations(fit, benchmarks)
    >>> result.table().query("status != 'not applicable'")["method"].tolist()
    ['giles_tedds', 'dellanno_1', 'dellanno_2', 'mean_variance']
    >>> len(result.paths()), len(result["mean_variance"].shadow())
    (480, 120)
    >>> figure = result.plot("Simulated 2")
    """
    table, fits, refusals = benchmark_table(benchmarks), {}, {}
    with filtered(DataWarning):
        for method in METHODS:
            try:
                fits[method] = calibrate(fit, table, method)
            except InputError as error:
                refusals[method] = str(error)
    if not fits:
        reasons = " ".join(dict.fromkeys(refusals.values()))
        raise InputError(f"No calibration method applies. {reasons}")
    for caution in posterior_of(next(iter(fits.values()))).design.all_cautions:
        warn(caution)
    return Calibrations(fits, refusals)


class Calibrations:
    """One MIMIC fit, calibrated by each method that applies.

    `calibrations` returns it, and has an example. ``result[method]`` is that method's fit.
    """

    def __init__(self, fits: dict[str, CalibratedFit], refusals: dict[str, str]) -> None:
        self._fits, self._refusals = fits, refusals
        self._results = {method: posterior_of(fit) for method, fit in fits.items()}
        self._first = next(iter(self._results.values()))

    def __getitem__(self, method: str) -> CalibratedFit:
        if method not in self._fits:
            unknown = f"The method {method!r} is unknown. Use one of {listing(self._fits)}."
            raise InputError(self._refusals.get(method, unknown))
        return self._fits[method]

    def table(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the average shadow economy under each method.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            One row per `method`. `mean`, `sd`, `lower` and `upper` are the posterior mean, standard
            deviation and interval, in percent of GDP. `status` is the worst result of the
            diagnostics, or ``"not applicable"``; `message` names them or gives the reason.
        """
        rows = []
        for method, result in self._results.items():
            status, message = brief_status(result.checks)
            figures = summarise(result.headline_draws()[1][:, None], prob).iloc[0]
            rows.append({"method": method, **figures, "status": status, "message": message})
        for method, reason in self._refusals.items():
            rows.append({"method": method, "status": "not applicable", "message": reason})
        return display.readable(pd.DataFrame(rows))

    def paths(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the estimates for every country and period under each method.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            `method`, then the columns of ``fit.shadow()``: `unit` (the country), `time`, the
            posterior `mean` and `sd`, and the interval from `lower` to `upper`.
        """
        if failed := [m for m, r in self._results.items() if brief_status(r.checks)[0] == "fail"]:
            message = f"These calibrations failed a diagnostic: {listing(failed)}. See .table()."
            warn(message, CheckWarning)
        parts = {
            m: labelled(result.as_paths().panel.labels(), result.estimates(), prob)
            for m, result in self._results.items()
        }
        table = pd.concat(parts, names=["method"]).reset_index(level=0)
        return display.readable(table.reset_index(drop=True))

    def plot(
        self, unit: Any = None, *, prob: float = 0.9, ax: Any = None, labels: Any = None
    ) -> "Figure":
        """Plot one country's shadow economy under each method.

        Parameters
        ----------
        unit : str, optional
            The country to show. The default is the first.
        prob : float, default 0.9
            The probability of the credible intervals.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            A fan chart for each method, with the benchmarks.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.plots import calibration_plot

        first = self._first.as_paths()
        panel = first.panel
        number = panel.code[panel.select(unit)][0]
        rows, benchmarks = panel.slices[number], first.benchmarks[number]
        drawn = {
            m: (result.estimates()[:, rows], display.notice(result.checks))
            for m, result in self._results.items()
        }
        points = (benchmarks.places @ panel.years[rows], benchmarks.value, benchmarks.sd)
        who = "" if panel.unit_names == ["all"] else f" for {panel.unit_names[number]}"
        title = f"Calibrations{who}, with {100 * prob:g}% intervals{self._first.simulated_label}"
        shown = panel.take(np.arange(rows.start, rows.stop))
        return calibration_plot(Canvas(ax, labels), shown, drawn, points, prob, title)

    def _answer(self) -> str:
        table = self.table().set_index("method").loc[list(self._fits)]
        means, measure = table["mean"], self._first.measure + self._first.simulated_label
        answer = (
            f"Across the {len(means)} methods that apply, the average shadow economy ranges from "
            f"{means.min():.1f} ({means.idxmin()}) to {means.max():.1f} ({means.idxmax()}), in "
            f"{measure}."
            if len(means) > 1
            else f"Only {means.index[0]} applies. It puts the average shadow economy at "
            f"{means.iloc[0]:.1f}{measure}."
        )
        failed = table.index[table["status"] == "fail"]
        return answer + f" Diagnostics failed for {listing(failed)}." * bool(len(failed))

    def __repr__(self) -> str:
        table = self.table().to_string(float_format="{:.2f}".format)
        return f"{textwrap.fill(self._answer(), 100)}\n\n{table}"

    def _repr_html_(self) -> str:
        title = f"Calibrations{self._first.simulated_label}"
        return display.table_html(title, self.table(), self._answer())
