"""Several fits' paths for one country, on one chart."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayes_shadow.data.countries import as_countries, iso3_in_any_language
from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.errors import InputError, listing
from bayes_shadow.report import display
from bayes_shadow.results.estimate import Estimate, posterior_of
from bayes_shadow.results.evidence import rows_of_country
from bayes_shadow.results.path_posterior import PathPosterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_together(
    fits: Any, unit: Any = None, *, prob: float = 0.9, ax: Any = None, labels: Any = None
) -> "Figure":
    """Draw several fits' estimates for one country on one chart, each with its credible interval.

    Each line is that fit's `shadow`. The lines differ in their dashes, so they can be told apart in
    greyscale. If the fits measure different things, a note beneath the chart says so.

    Parameters
    ----------
    fits : dict or list of fits
        Any results with a path over time, ``bs.world()`` included. The keys name the lines, and the
        fits in a list are named after their methods.
    unit : str, optional
        The country, by name or ISO code. It is needed if a fit has more than one. A single series
        that names no country is taken to be for this one.
    prob : float, default 0.9
        The probability of the credible intervals.
    ax : matplotlib.axes.Axes, optional
        Your own axes; by default, a new figure is made.
    labels : dict, optional
        Your own names for the country, or for any text of the plot.

    Returns
    -------
    matplotlib.figure.Figure
        The chart, which `savefig` writes to a file.

    Examples
    --------
    >>> data = bs.simulate.currency_economy(1, 60, seed=0)
    >>> tanzi = bs.Tanzi("currency", {"tax": "+"}, "gdp", ["interest_rate"])
    >>> run = {"time": "year", "seed": 1, "progress": False}
    >>> fits = {"Trend": tanzi.fit(data, **run)}
    >>> fits["No trend"] = tanzi.replace(trend=False).fit(data, **run)
    >>> bs.plot_together(fits).savefig("both.pdf")
    """
    from bayes_shadow.report.fan_chart import fans_together
    from bayes_shadow.report.figure import Canvas

    canvas, posteriors = Canvas(ax, labels), _with_paths(fits)
    measure, differences = _measure(posteriors, canvas)
    unit = _only_unit(posteriors) if unit is None else unit
    if isinstance(unit, list | tuple | set):
        raise InputError("plot_together draws one country. Call it for each, with its own ax.")
    fans, notices, names = {}, {}, []
    for name, posterior in posteriors.items():
        rows = rows_of_country(posterior.panel, name, str(unit), iso3_in_any_language(str(unit)))
        number = posterior.panel.code[rows][0]
        fans[name] = posterior.fans(posterior.panel.unit_names[number], prob)
        names.append(as_countries(posterior.panel.unit_names)[1][number])
        notices[name] = display.notice(posterior.checks_of(rows))
    country = next((name for name in names if name != SINGLE_UNIT), str(unit))
    canvas.also_called({str(unit): country})
    simulated = max(posterior.simulated_label for posterior in posteriors.values())
    title = "The shadow economy" + f": {country}" * (country != SINGLE_UNIT) + simulated
    having: dict[tuple[str, str], list[str]] = {}
    for name, notice in notices.items():
        if notice:
            having.setdefault(notice, []).append(canvas(name))
    notes = [text.replace(":", f" for {' and '.join(who)}:") for (text, _), who in having.items()]
    text = " ".join(filter(None, [differences, *notes]))
    colour = display.COLOURS["fail" if display.FAILED in text else "warn"]
    return fans_together(canvas, fans, prob, title, measure, (text, colour) if text else None)


def _with_paths(fits: Any) -> dict[str, PathPosterior]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not (isinstance(given, list | tuple) and given) or not all(
        isinstance(fit, Estimate) for fit in given
    ):
        raise InputError("plot_together takes fits, as in {'Cash': fit, 'Calibrated': total}.")
    posteriors = list(map(posterior_of, given))
    names = list(map(str, fits)) if isinstance(fits, Mapping) else [p.name for p in posteriors]
    if len(set(names)) < len(names):
        names = [f"({k}) {name}" for k, name in enumerate(names, start=1)]
    for name, posterior in zip(names, posteriors, strict=True):
        if not isinstance(posterior, PathPosterior) or posterior.design.time is None:
            raise InputError(
                f"{name} has no path of the shadow economy over time. Leave it out, and draw it "
                "with its own plot(ax=...)."
            )
    return dict(zip(names, posteriors, strict=True))


def _only_unit(posteriors: Mapping[str, PathPosterior]) -> str:
    every = [as_countries(p.panel.unit_names) for p in posteriors.values()]
    units = {code or name for both in every for code, name in zip(*both, strict=True)}
    if len(named := units - {SINGLE_UNIT}) > 1:
        raise InputError(
            f"These fits cover several countries. Choose one, as in unit={min(named)!r}."
        )
    return min(named, default=SINGLE_UNIT)


def _measure(posteriors: Mapping[str, PathPosterior], renamed: Any) -> tuple[str, str]:
    """The vertical axis, and a sentence if the fits do not all measure the same."""
    measures = {posterior.measure for posterior in posteriors.values()}
    if len(measures) == 1:
        return measures.pop(), ""
    if indices := [name for name, p in posteriors.items() if not p.measure.startswith("%")]:
        raise InputError(
            f"{listing(indices)} gives an index, which cannot share an axis with a share of GDP. "
            "Use bs.calibrate on it first."
        )
    of_cash = [renamed(k) for k, p in posteriors.items() if p.measure == PathPosterior.measure]
    return "% of GDP", (
        f"{' and '.join(of_cash)}: only activity paid in cash, in {PathPosterior.measure}."
    )
