"""Priors and assumptions, ranked by how far each moves the estimate."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.inference.importance import RELIABLE_K, smoothed_weights
from bayes_shadow.inference.priors import Prior
from bayes_shadow.report import display, page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXACT, REWEIGHTED, REFITTED, UNRELIABLE = "exact", "reweighted", "refitted", "rough"
# A normal prior raised to these powers has its variance doubled and halved.
_POWERS = {"half its weight": 0.5, "twice its weight": 2.0}
_MOST_SHOWN = 8


class Alternative(NamedTuple):
    """`change` is in the estimate's units. With a `setting`, a refit with that would give it."""

    assumption: str
    as_given: str
    alternative: str
    change: float = np.nan
    method: str = EXACT
    setting: Mapping[str, Any] | None = None


def of_priors(
    estimate: np.ndarray, log_priors: Mapping[str, np.ndarray], priors: Mapping[str, Prior | None]
) -> Iterator[Alternative]:
    """By reweighting. Where that is unsound and the prior is normal, a refit is asked for."""
    for key, log_prior in log_priors.items():
        prior = priors.get(key)
        for words, power in _POWERS.items() if np.ptp(log_prior) else ():
            weights, k = smoothed_weights((power - 1) * log_prior)
            change, method = weights @ estimate - estimate.mean(), REWEIGHTED
            setting = None
            if k > RELIABLE_K:
                method, given = UNRELIABLE, {} if prior is None else prior._as_dict()
                if given.pop("family", None) == "Normal":
                    given["sigma"] /= np.sqrt(power)
                    setting = {key: Prior("Normal", **given)}
            yield Alternative(f"prior of {key}", "full weight", words, change, method, setting)


class Assumptions:
    """What an estimate rests on, as ``fit.assumptions()`` returns it.

    Print it for the assumptions that matter most, or call `table` for all.
    """

    def __init__(
        self, alternatives: Iterable[Alternative], estimate: float, subject: str, measure: str
    ) -> None:
        table = pd.DataFrame(list(alternatives), columns=list(Alternative._fields)).drop(
            columns="setting"
        )
        table = table.dropna(subset="change")
        table.insert(4, "estimate", estimate + table["change"])
        size = table["change"].abs().groupby(table["assumption"]).transform("max")
        self._table = table.iloc[np.argsort(-size.to_numpy(), kind="stable")].reset_index(drop=True)
        self._estimate, self._subject, self._measure = estimate, subject, measure

    def table(self) -> pd.DataFrame:
        """Every alternative that was tried, the assumption that matters most first.

        Returns
        -------
        DataFrame
            Each `assumption`, its value `as_given`, the `alternative`, the `change` that this
            makes, and the resulting `estimate`. `method` is "exact", "reweighted", "refitted", or
            "rough" where reweighting is unreliable and no refit was made.
        """
        return display.readable(self._table.copy())

    def plot(self) -> "Figure":
        """Draw the estimate under each alternative, for the assumptions that matter most.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.sweep_plots import alternatives_plot

        title = f"What the estimate rests on: {self._subject}"
        return alternatives_plot(self._largest(), self._estimate, title, self._measure)

    def __repr__(self) -> str:
        shown = self._shown().to_string(index=False) if len(self._table) else ""
        blocks = textwrap.fill(self._sentence(), 100), shown, textwrap.fill(self._legend(), 100)
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(self._pieces())}</div>'

    def _pieces(self) -> list[str]:
        pieces = [page.element("p", self._sentence())]
        if len(self._table):
            pieces += [page.table(self._shown()), page.element("p", self._legend())]
            pieces.append(display.image(self.plot(), self._subject))
        return pieces

    def _largest(self) -> pd.DataFrame:
        names = self._table["assumption"]
        return self._table[names.isin(names.unique()[:_MOST_SHOWN])]

    def _shown(self) -> pd.DataFrame:
        table = self._largest()
        return table.assign(
            change=table["change"].map("{:+z.2f}".format),
            estimate=table["estimate"].map("{:.2f}".format),
        ).rename(columns={"as_given": "as given"})

    def _legend(self) -> str:
        return (
            "Giving a prior twice its weight makes it tighter: it halves a normal one's variance."
            * any(self._largest()["alternative"].isin(_POWERS))
        )

    def _sentence(self) -> str:
        unit = self._measure.partition(" including")[0] * self._measure.startswith("%")
        message = f"The estimate for {self._subject} is {self._estimate:.1f}{unit}."
        if self._table.empty:
            return message
        row = self._table.loc[self._table["change"].abs().idxmax()]
        return (
            f"{message} Of the assumptions tried, it depends most on the {row['assumption']}. With "
            f"{row['alternative']} in place of {row['as_given']}, it would be "
            f"{row['estimate']:.1f}."
        )
