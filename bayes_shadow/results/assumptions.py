"""Priors and assumptions, ranked by how far each moves the estimate."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.errors import listing
from bayes_shadow.inference.importance import RELIABLE_K, power_ratios, smoothed_weights
from bayes_shadow.inference.priors import Prior, raised_to
from bayes_shadow.report import display, page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXACT, REWEIGHTED, REFITTED, ROUGH = "exact", "reweighted", "refitted", "rough"
UNKNOWN = "needs a refit"
# A normal prior raised to these powers has its variance doubled and halved.
_POWERS = {"half its weight": 0.5, "twice its weight": 2.0}
_MOST_SHOWN, _BATCHES = 8, 20
# A Monte Carlo error below this does not show in two decimals.
_VISIBLE_ERROR = 0.02


class Change(NamedTuple):
    """How far the estimate moves, in its own units, with the Monte Carlo error of that figure."""

    size: float
    error: float = 0.0
    method: str = EXACT


class Alternative(NamedTuple):
    """A refit with `setting` gives its effect, and so does `change` if the draws at hand can."""

    assumption: str
    as_given: str
    alternative: str
    setting: Mapping[str, Any]
    change: Callable[[], Change] | None = None


def _error_of_mean(draws: np.ndarray) -> float:
    """By batch means, which allow for autocorrelation."""
    means = [batch.mean() for batch in np.array_split(draws, min(_BATCHES, len(draws)))]
    return float(np.std(means, ddof=1) / np.sqrt(len(means)))


def refitted(estimate: np.ndarray, other: np.ndarray) -> Change:
    error = np.hypot(_error_of_mean(estimate), _error_of_mean(other))
    return Change(other.mean() - estimate.mean(), error, REFITTED)


def reweighted(estimate: np.ndarray, log_ratios: np.ndarray, moved: Any = 0.0) -> Change:
    """Each draw is `moved`, and then weighted by the ratio of the two posteriors."""
    (weights, k), other = smoothed_weights(log_ratios), estimate + moved
    mean, count = weights @ other, len(weights)
    error = _error_of_mean(count * weights * (other - mean) - estimate)
    # Nearly even weights have no tail for Pareto's k to judge.
    is_sound = k <= RELIABLE_K or 1 / (weights**2).sum() > count / 2
    method = EXACT if np.ptp(log_ratios) < 1e-9 else REWEIGHTED if is_sound else ROUGH
    return Change(mean - estimate.mean(), error, method)


def of_priors(
    estimate: np.ndarray, log_priors: Mapping[str, np.ndarray], priors: Mapping[str, Prior]
) -> Iterator[Alternative]:
    for key, log_prior in log_priors.items():
        for words, power in _POWERS.items() if np.ptp(log_prior) else ():
            other = raised_to(priors[key], power) if key in priors else None
            change = partial(reweighted, estimate, power_ratios(log_prior, power))
            setting = {} if other is None else {key: other}
            yield Alternative(f"prior of {key}", "full weight", words, setting, change)


def _may_be_noise(table: pd.DataFrame) -> pd.Series:
    return (table["change"].abs() < 2 * table["mc_error"]) & (table["mc_error"] >= _VISIBLE_ERROR)


def _sizes(table: pd.DataFrame) -> pd.Series:
    """The changes for ranking. One that may be only the sampler's noise comes after the others."""
    return table["change"].abs() * np.where(_may_be_noise(table), 1e-6, 1)


class Assumptions:
    """What an estimate rests on, as ``fit.assumptions()`` returns it.

    Print it for the assumptions that matter most, or call `table` for all.
    """

    def __init__(
        self,
        changes: Iterable[tuple[Alternative, Change]],
        estimate: float,
        subject: str,
        measure: str,
    ) -> None:
        names = [
            "assumption",
            "as_given",
            "alternative",
            "change",
            "estimate",
            "method",
            "mc_error",
        ]
        rows = [(*a[:3], c.size, estimate + c.size, c.method, c.error) for a, c in changes]
        table = pd.DataFrame(rows, columns=names)
        size = _sizes(table).groupby(table["assumption"]).transform("max")
        self._table = table.iloc[np.argsort(-size.to_numpy(), kind="stable")].reset_index(drop=True)
        self._estimate, self._subject, self._measure = estimate, subject, measure

    def table(self) -> pd.DataFrame:
        """Every alternative that was tried, the assumption that matters most first.

        Returns
        -------
        DataFrame
            Each `assumption`, its value `as_given`, the `alternative`, the `change` that this
            makes, and the resulting `estimate`. `method` is "exact", "reweighted", "refitted", or
            "rough" for an approximation that needs a refit to confirm it. For your own model it can
            also be "needs a refit", with no figure. `mc_error` is the Monte Carlo standard error of
            the change.
        """
        return display.readable(self._table.copy())

    def plot(self, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw the estimate under each alternative, for the assumptions that matter most.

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
        from bayes_shadow.report.sweep_plots import alternatives_plot

        title = f"What the estimate rests on: {self._subject}"
        return alternatives_plot(
            Canvas(ax, labels), self._largest(), self._estimate, title, self._measure
        )

    def __repr__(self) -> str:
        shown = self._shown().to_string(index=False) if len(self._largest()) else ""
        blocks = textwrap.fill(self._sentence(), 100), shown, textwrap.fill(self._legend(), 100)
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(self._pieces())}</div>'

    def _pieces(self) -> list[str]:
        pieces = [page.element("p", self._sentence())]
        if len(self._largest()):
            pieces += [page.table(self._shown()), page.element("p", self._legend())]
            pieces.append(display.image(self.plot(), self._subject))
        return pieces

    def _largest(self) -> pd.DataFrame:
        known = self._table[self._table["method"] != UNKNOWN]
        names = known["assumption"]
        clear = names[~_may_be_noise(known)]
        return known[names.isin((clear if len(clear) else names).unique()[:_MOST_SHOWN])]

    def _shown(self) -> pd.DataFrame:
        table = self._largest()
        changes = [
            f"{change:+z.2f}" + f" ({error:.2f})" * (error >= _VISIBLE_ERROR)
            for change, error in zip(table["change"], table["mc_error"], strict=True)
        ]
        shown = table.assign(change=changes, estimate=table["estimate"].map("{:.2f}".format))
        return shown.drop(columns="mc_error").rename(columns={"as_given": "as given"})

    def _legend(self) -> str:
        table = self._largest()
        unknown = self._table["assumption"][self._table["method"] == UNKNOWN].drop_duplicates()
        sentences = {
            "Giving a prior twice its weight tightens it: a normal one's variance is halved.": (
                table["alternative"].isin(_POWERS)
            ),
            "Monte Carlo standard errors are in parentheses: a change of less than twice its error "
            "may be only the sampler's noise.": table["mc_error"] >= _VISIBLE_ERROR,
            "A rough change is an approximation that needs a refit to confirm it.": (
                table["method"] == ROUGH
            ),
            f"The effect of the {listing(unknown)} is not known: that needs a refit of your own "
            "model.": unknown.notna(),
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies.any())

    def _sentence(self) -> str:
        unit = self._measure.partition(" including")[0] * self._measure.startswith("%")
        message = f"The estimate for {self._subject} is {self._estimate:.1f}{unit}."
        return f"{message} {self._most_important('it')}".strip()

    def _rests_on(self) -> str:
        """For the top of a report, whose headline may be for one period and not the average."""
        natural = self._table["as_given"][self._table["assumption"] == "natural level"]
        assumed = [
            f"About {float(level):.2f} points of it are assumed, as the natural level."
            for level in natural.head(1)
        ]
        subject = f"the estimate for {self._subject}, which is {self._estimate:.1f},"
        return " ".join([self._most_important(subject), *assumed]).strip()

    def _most_important(self, subject: str) -> str:
        if self._largest().empty:
            return ""
        # A rough change can have either sign from one run to the next, so it gives no headline.
        sizes = _sizes(self._table)
        sound = sizes * np.where(self._table["method"] == ROUGH, 1e-12, 1)
        row, largest = (self._table.loc[by.idxmax()] for by in (sound, sizes))
        message = (
            f"Of the assumptions tried, {subject} depends most on the {row['assumption']}. With "
            f"{row['alternative']} in place of {row['as_given']}, it would be "
            f"{row['estimate']:.1f}."
        )
        more = f" The {largest['assumption']} may matter more, but its effect is only rough."
        return message + more * (largest["assumption"] != row["assumption"])
