"""Draws with their model, data and checks: the base of fits and of the world estimate."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data.columns import require_columns, texts
from bayes_shadow.errors import CheckWarning, InputError, require_choice
from bayes_shadow.files import PathLike, replacing
from bayes_shadow.report import display, page
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.checks import Check
from bayes_shadow.results.coefficients import coefficient_table, with_labels
from bayes_shadow.results.doubts import shown, warn_of_failures
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.record import pooled, with_columns
from bayes_shadow.results.reporting import Report, report_page
from bayes_shadow.results.storage import write_record
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.summary import summary_of
from bayes_shadow.shared_state import filtered
from bayes_shadow.specification import Fitted, named_columns, steps_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimate(Fitted):
    """What every result has, whether it comes from `fit`, `from_draws` or ``bs.world()``.

    Print it for a summary, and then call `shadow`, `plot` or `table`. Tables of estimates give the
    posterior `mean`, the posterior standard deviation `sd`, and the `lower` and `upper` ends of an
    equal-tailed credible interval.
    """

    _posterior: Posterior

    def __init__(self, posterior: Any) -> None:
        self._posterior = posterior

    @abstractmethod
    def shadow(self, prob: float = 0.9) -> pd.DataFrame:
        """The estimate of the shadow economy, with its credible interval.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            The `mean`, standard deviation `sd`, and interval from `lower` to `upper`.
        """

    @abstractmethod
    def plot(self, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw the main chart of the result.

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

    def parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """Every estimated parameter, with its convergence diagnostics.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `parameter` and `term`, with its `mean`, standard deviation `sd`,
            interval from `lower` to `upper`, `r_hat` (near 1 if the chains agree) and effective
            sample size `ess`. Fixed values are left out.
        """
        posterior = self._posterior
        draws = np.hstack([pooled(values) for values in posterior.record.draws.values()])
        diagnostics = posterior.diagnostics
        table = labelled(diagnostics[["parameter", "term"]], draws[:, diagnostics.index], prob)
        table[["r_hat", "ess"]] = diagnostics[["r_hat", "ess"]].to_numpy()
        return shown(posterior, table, ())

    def table(self, labels: Mapping[str, str] | None = None, prob: float = 0.9) -> pd.DataFrame:
        """The coefficients and the estimate, as a paper prints them.

        Parameters
        ----------
        labels : dict, optional
            Your own names for columns of the data, or for any term or heading of the table.
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            By section and term, the `mean`, standard deviation `sd`, and interval from `lower` to
            `upper`, in full precision. An average over specifications adds `inclusion`, the
            probability that a term is in the model. It prints rounded, with the size of the sample
            and any warnings, and `write_table` exports it so.
        """
        posterior = self._posterior
        estimate = posterior.key_term()
        terms = posterior.coefficients() | estimate
        table = coefficient_table(terms, labels, prob, is_averaged=posterior.is_averaged)
        notes = ["The data are simulated."] if posterior.simulated_label else []
        notes += posterior.table_notes()
        notes += [verdict.text for verdict in posterior.verdicts() if verdict.status != "ok"]
        notes = [with_labels(note, labels) for note in notes]
        warn_of_failures(posterior, ALL)
        table.attrs = {"prob": prob, "samples": {"": posterior.sample()}}
        table.attrs |= {"has_estimate": bool(estimate), "notes": notes, "note": " ".join(notes)}
        return table

    def checks(self) -> pd.DataFrame:
        """The diagnostics of the sampler, the model and the data.

        Returns
        -------
        DataFrame
            A row for each diagnostic, with its name in `check`, its `status` ("ok", "warn" or
            "fail"), its statistic in `value`, and a `message`. `affects` lists the answers that are
            in doubt if it does not pass: level, ranking, change or scenario.
        """
        rows = [(*check[:4], ", ".join(check.undermines)) for check in self._posterior.checks]
        return display.readable(pd.DataFrame(rows, columns=[*Check._fields[:4], "affects"]))

    @property
    def model(self) -> Any:
        """The model that gave this result, to fit again or to change with `replace`."""
        return self._posterior.model

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data as they were given, including the rows that were left out."""
        return self._posterior.record.data.copy()

    def dropped(self) -> pd.DataFrame:
        """Count the rows that were left out, by reason.

        Returns
        -------
        DataFrame
            Each reason in `cause`, with its number of `rows`. A row counts under its first reason.
        """
        return pd.DataFrame(list(self._posterior.design.dropped.items()), columns=["cause", "rows"])

    def report(self, path: PathLike, *, outside: pd.DataFrame | None = None) -> None:
        """Write one self-contained HTML page for a reader who is no statistician.

        Parameters
        ----------
        path : str or Path
            The HTML file to write.
        outside : DataFrame, optional
            Other estimates to draw over the paths, with the columns `time` and `value`, and
            optionally `unit` and `source`.
        """
        # The page itself shows the checks.
        with replacing(path) as scratch, filtered(CheckWarning), self._posterior.waiting("report"):
            scratch.write_text(report_page(self._report(outside)), encoding="utf-8")

    def save(self, path: PathLike, *, columns: str | Sequence[str] = "all") -> None:
        """Write the result to one netCDF file, which ``bs.load`` reads.

        Parameters
        ----------
        path : str or Path
            The file to write.
        columns : {"all", "used"} or list of str, default "all"
            The columns of the data to keep: all, only those that the model uses, or those and the
            ones listed.
        """
        record = self._posterior.record
        if not isinstance(columns, list | tuple):
            require_choice("columns", columns, ("all", "used"))
        if columns != "all":
            others = [] if isinstance(columns, str) else list(columns)
            require_columns(record.data, others)
            record = with_columns(record, {*texts(named_columns(self._posterior.model)), *others})
        write_record(record, path)

    def __repr__(self) -> str:
        return summary_of(self._posterior).as_text()

    def _repr_html_(self) -> str:
        picture = display.image(self._thumbnail(), self._posterior.title())
        return summary_of(self._posterior).as_html(picture)

    def _thumbnail(self) -> "Figure":
        return self.plot()

    def _reference(self) -> dict[str, Any]:
        record = self._posterior.record
        digest = hashlib.sha256(next(iter(record.draws.values())).tobytes()).hexdigest()
        return {"fit": record.model, "settings": record.settings, "draws": digest}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables that are this method's results, the main one first."""
        return {"shadow": self.shadow()}

    def _report_pictures(self, outside: Any) -> list[str]:
        if outside is not None:
            raise InputError(
                "This fit has no path over time, so outside estimates cannot be plotted with it. "
                "Leave outside= out."
            )
        return [page.picture(self.plot(), self._posterior.title())]

    def _report(self, outside: Any) -> Report:
        return Report(
            posterior=self._posterior,
            estimate=next(iter(self._tables().values()), None),
            pictures=self._report_pictures(outside),
            parameters=self.parameters(),
        )


def posterior_of(result: Estimate) -> Any:
    """What a result holds, for the rest of the package."""
    return result._posterior


def result_from(posterior: Posterior) -> Any:
    """What users get, for a posterior that another one was built on."""
    return steps_of(posterior.model).result(posterior)
