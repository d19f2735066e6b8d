"""One country of an estimate in parts, with its tables, chart and page."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data.concepts import CONCEPTS, SCOPES
from bayes_shadow.files import PathLike, replacing
from bayes_shadow.report import display, page
from bayes_shadow.results import evidence
from bayes_shadow.results.country_summary import WORDS, CountrySummary
from bayes_shadow.results.doubts import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "source": "Source",
    "measures": "What it measures",
    "time": "Period",
    "mean": "% of GDP",
    "lower": "90% interval from",
    "upper": "to",
}


class Country(CountrySummary):
    """One country's estimate, as ``bs.world().country(name)`` returns it.

    Print it for a summary that can be quoted. An anchored fit with concepts gives one too.

    Examples
    --------
    >>> poland = bs.world().country("Poland")
    >>> list(poland.table()["concept"])
    ['total', 'informal_sector', 'underground']
    """

    def table(self, prob: float = 0.9) -> pd.DataFrame:
        """The latest period's figures, for the total and its two parts.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `concept`, with the period (`time`) and the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`, in percent of official GDP. If GDP in
            dollars is known for one of the periods, `dollars`, `dollars_lower` and `dollars_upper`
            give the amounts in the year `dollars_year`.
        """
        return self._table(prob)

    def benchmarks(self) -> pd.DataFrame:
        """The statistical office's own figures, as it published them.

        Returns
        -------
        DataFrame
            Each figure's period (`time`), its `value` in percent of the `denominator`, the
            `concept` that it measures, and its `source`. It is empty if there are none.
        """
        return self._figures.copy()

    def evidence(self, *fits: Any, time: Any = None) -> pd.DataFrame:
        """What each method or source says of this country, and what it measures.

        Parameters
        ----------
        *fits
            Fits of your own to add, or a mapping from a label to each. A survey, and a single
            series that names no country, are taken to be for this one.
        time : int or str, optional
            The period; by default, the latest. A source that lacks it gives its nearest one.

        Returns
        -------
        DataFrame
            A row for each `source`, with what it `measures` and its period (`time`). The `mean`,
            standard deviation `sd`, and 90% interval from `lower` to `upper` are in percent of
            official GDP, unless `measures` says otherwise. The rows are this estimate, the office's
            figures, for ``bs.world()`` the hybrid from cash before and after calibration, and your
            fits.

        Examples
        --------
        >>> bs.world().country("Poland").evidence()["source"].unique().tolist()
        ['World estimate', 'GUS', 'Hybrid from cash', 'Calibrated hybrid from cash']
        """
        estimate, panel = self._estimate, self._panel
        given = estimate.placed_benchmarks().get(self._number)
        # A part is shown where an office measures it, so that the two can be compared.
        measured = {"total", *(SCOPES[name].concept for name in (given.concepts if given else ()))}
        sources = [
            evidence.of_draws(estimate.name, WORDS[concept].lower(), panel, draws)
            for concept, draws in self._shares.items()
            if concept in measured
        ]
        sources += evidence.of_offices(given, panel.years) if given else []
        sources += estimate.other_estimates(self._number)
        for fit in fits:
            for label, one in fit.items() if isinstance(fit, Mapping) else [(None, fit)]:
                sources.append(evidence.of_fit(one, label and str(label), self._name, self._code))
        year = np.inf if time is None else panel.years[panel.select(time=time)].mean()
        table = evidence.evidence_table(sources, year).rename_axis(columns=self._name)
        return shown(estimate, table, ["level"], rows=estimate.panel.code == self._number)

    def plot(self, prob: float = 0.9, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw the total and its two parts over time, with the other sources' figures.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the wider band; the narrower is 50%.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.fan_chart import fans_side_by_side
        from bayes_shadow.report.figure import Canvas

        estimate, unit = self._estimate, self._panel.units[0]
        fans = {WORDS[c]: estimate.of(c).fans(unit, prob) for c in CONCEPTS}
        title = f"The shadow economy: {self._name}{estimate.simulated_label}"
        others = {
            s.source: (s.years, s.figures[:, 0]) for s in estimate.other_estimates(self._number)
        }
        notice = display.notice(self._checks)
        return fans_side_by_side(Canvas(ax, labels), fans, title, notice, others)

    def report(self, path: PathLike) -> None:
        """Write the summary, the chart and the office's figures as one offline HTML page.

        Parameters
        ----------
        path : str or Path
            The HTML file to write.
        """
        title = f"The shadow economy: {self._name}"
        with replacing(path) as scratch:
            scratch.write_text(page.document(title, self._pieces()), encoding="utf-8")

    def __repr__(self) -> str:
        table = self._shown_table().set_index("").rename_axis(None).to_string()
        headline, *rest = (textwrap.fill(t, 100) for t in (self._headline(), *self._paragraphs()))
        return "\n\n".join([headline, table, *rest])

    def _repr_html_(self) -> str:
        return f'<div class="{display.NO_MATH}">{"".join(self._pieces(brief=True))}</div>'

    def _pieces(self, *, brief: bool = False) -> list[str]:
        pieces = [page.element("p", self._headline(), "lead"), page.table(self._shown_table())]
        pieces.append(page.picture(self.plot(), f"{self._name}: the estimate over time"))
        pieces += [page.element("p", text) for text in self._paragraphs()]
        if not brief and len(table := self.evidence()) > 1:
            sources = display.rounded(table)[list(_HEADINGS)].rename(columns=_HEADINGS)
            pieces += [page.element("h2", "What each source says"), page.table(sources)]
            pieces += [page.element("p", text) for text in display.notes_of(table)]
        if not brief and len(figures := self._office_table):
            pieces += [page.element("h2", "The office's own figures"), page.table(figures)]
        return pieces
