"""Fitted dynamic MIMICs."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import (
    CheckWarning,
    InputError,
    require_choice,
    require_count,
    require_probability,
    warn,
)
from bayes_shadow.estimators.dynamic import likelihood
from bayes_shadow.estimators.dynamic.design import DynamicDesign, cause_inputs
from bayes_shadow.estimators.dynamic.specification import (
    DynamicSpecification,
    StructuralSpecification,
)
from bayes_shadow.estimators.mimic.index_fit import IndexFit, IndexPosterior, as_indicators
from bayes_shadow.estimators.state_space import system as state_space
from bayes_shadow.estimators.state_space.fit import SmoothedObservations
from bayes_shadow.estimators.state_space.layout import states_of
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.summaries import bands, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CentredObservations(SmoothedObservations):
    def replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        replicates = np.stack(list(super().replicate(picked, rng).values()), axis=-1)
        return as_indicators(self.observed, self.panel, replicates)


class DynamicPosterior(IndexPosterior):
    name = "Dynamic MIMIC"
    score_kind = "posterior"
    model: DynamicSpecification
    design: DynamicDesign

    @cached_property
    def smoother(self) -> state_space.Smoother:
        return likelihood.smoother(self.design)

    @cached_property
    def _centre(self) -> np.ndarray:
        """Each unit's mean smoothed state, by draw."""
        on_rows = self.record.extras["states"][:, self.design.layout.states.of_row]
        return self.panel.means(on_rows.T).T

    def _simulated(self, values: Values, kind: str) -> np.ndarray:
        noisy = kind == "predictive"
        return likelihood.fresh_index(self.design, values, self.rng(kind), noisy=noisy)

    def paths(self, kind: str) -> np.ndarray:
        if kind != "posterior":
            return self._simulated(self.values(), kind)
        on_rows = self.record.extras["states"][:, self.design.layout.states.of_row]
        return np.asarray(on_rows - self._centre[:, self.panel.code])

    def index_origin(self) -> np.ndarray:
        values, means = self.values(), self.panel.means(self.design.x)
        long_run = values["cause"] @ np.tile(means, self.design.cause_lags + 1).T
        return self._centre + long_run / (1 - values["persistence"].sum(axis=1, keepdims=True))

    def forecast(
        self, panel: Panel, new: np.ndarray, rng: np.random.Generator, kind: str
    ) -> np.ndarray:
        design, fitted_panel, smoothed = self.design, self.panel, self.record.extras["states"]
        numbers, states = self.unit_numbers(panel), states_of(panel, design.lags, fitted_panel.step)
        known = np.full((len(smoothed), len(states.unit)), np.nan)
        for k, rows in enumerate(panel.slices):
            number, first_new = numbers[rows.start], np.argmax(np.r_[new[rows], True])
            if panel.period[rows.start] != fitted_panel.period[fitted_panel.starts[number]]:
                raise InputError(
                    "New rows must not begin before the fit's, and must have its frequency."
                )
            past = smoothed[:, design.layout.states.unit == number]
            places = np.flatnonzero(states.unit == k)
            if first_new < panel.sizes[k]:
                places = places[places < states.of_row[rows.start + first_new]]
            known[:, places[: past.shape[1]]] = past[:, : len(places)]
        x = panel.numbers(self.drivers) - fitted_panel.means(design.x)[numbers]
        causes = cause_inputs(states, x, design.cause_lags)
        path = likelihood.simulate(design, self.values(), states, causes, known, rng, noisy=True)
        return np.asarray(path[:, states.of_row] - self._centre[:, numbers])

    def uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        rows = self.panel.slices[unit]
        fitted = self._fitted[:, rows]
        return {"MIMIC parameters": fitted, "latent error": self.draws()[:, rows] - fitted}

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self.draws("fitted")

    def explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        values, names = self.values(), self.drivers
        owner = np.arange(values["cause"].shape[1]) % len(names)
        return {
            name: self._simulated(values | {"cause": values["cause"] * (owner == k)}, "fitted")
            @ weights
            for k, name in enumerate(names)
        }

    def cause_columns(self) -> np.ndarray:
        return self.design.arrays["inputs"][self.design.layout.states.of_row]

    @property
    def observations(self) -> SmoothedObservations:
        return CentredObservations(self.smoother, self.indicators, self.panel, self.values)

    def model_checks(self) -> list[Check]:
        richer = None if self.model.autocorrelated else {"autocorrelated": True}
        leftover = self.observations.autocorrelation(self, self.model.lags, richer)
        return [leftover, *state_space.root_checks(self.values()), *self.specification_checks()]


class DynamicFit(IndexFit):
    """What ``DynamicMimic.fit`` returns: an index, which is no share of GDP.

    Print it, and then call `index`. For a level, give it to ``bs.calibrate``; until then the
    methods that need one, such as `shadow` and `money`, raise an `InputError`. `predict` runs the
    index on from its smoothed values before the new rows.
    """


class StructuralPosterior(DynamicPosterior):
    name = "Dynamic structural model"
    model: StructuralSpecification


class StructuralFit(DynamicFit):
    """What ``DynamicStructural.fit`` returns: an index, and its effect on growth.

    Print it, and then call `impulse_response`, `hypotheses` or `granger`, each of which allows for
    the index's uncertainty. The index is no share of GDP, so the methods that need a level raise an
    `InputError`.
    """

    _posterior: StructuralPosterior

    def impulse_response(self, horizon: int = 12, prob: float = 0.9) -> pd.DataFrame:
        """The responses to a shock of one standard deviation to the shadow economy.

        Parameters
        ----------
        horizon : int, default 12
            The number of periods after the shock.
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `response` ("index" or "growth") and `horizon` from 0, with the `mean`,
            standard deviation `sd`, and interval from `lower` to `upper`.
        """
        responses = self._responses(require_count("horizon", horizon, 1, 1000))
        levels = [responses, range(horizon + 1)]
        labels = pd.MultiIndex.from_product(levels, names=["response", "horizon"]).to_frame()
        return self._on_growth(labelled(labels, np.hstack(list(responses.values())), prob))

    def plot_impulse_response(
        self, horizon: int = 12, prob: float = 0.9, *, ax: Any = None, labels: Any = None
    ) -> "Figure":
        """Draw the responses of the index and of growth to a shock to the shadow economy.

        Parameters
        ----------
        horizon : int, default 12
            The number of periods after the shock.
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
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.plots import response_plot

        responses = self._responses(require_count("horizon", horizon, 1, 1000))
        drawn = {k: (v.mean(axis=0), [*bands(v, prob).values()]) for k, v in responses.items()}
        notice = display.notice(self._posterior.checks)
        return response_plot(Canvas(ax, labels), drawn, prob, self._posterior.title(), notice)

    def hypotheses(
        self, interest_rate: str | None = None, inflation: str | None = None
    ) -> pd.DataFrame:
        """The posterior probabilities of Gillman and Cziráky's three hypotheses.

        H3, that the shadow economy lowers growth, is always given.

        Parameters
        ----------
        interest_rate : str, optional
            The cause that is the interest rate, for H1: it lowers the shadow economy.
        inflation : str, optional
            The cause that is inflation, for H2: it lowers the shadow economy.

        Returns
        -------
        DataFrame
            Each `hypothesis`, its `statement` and its `probability`, with effects summed over lags.
        """
        causes, values, rows = self._posterior.drivers, self._posterior.values(), []
        for label, argument, name in (
            ("H1", "interest_rate", interest_rate),
            ("H2", "inflation", inflation),
        ):
            if name is not None:
                require_choice(argument, name, causes)
                total = values["cause"][:, causes.index(name) :: len(causes)].sum(axis=1)
                rows.append((label, f"{name} lowers the shadow economy", (total < 0).mean()))
        lowers = (values["growth_effect"].sum(axis=1) < 0).mean()
        rows.append(("H3", "the shadow economy lowers growth, summed over all lags", lowers))
        table = pd.DataFrame(rows, columns=["hypothesis", "statement", "probability"])
        return self._on_growth(table)

    def granger(self, prob: float = 0.95) -> pd.DataFrame:
        """Test whether the past shadow economy helps to predict growth (Granger causality).

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the credible region of the lagged effects.

        Returns
        -------
        DataFrame
            One row, with the number of `lags`, the probability (`level`) of the smallest credible
            ellipsoid that holds zero, and `causes_growth`, which is whether that exceeds `prob`.
        """
        require_probability(prob)
        effects = self._posterior.values()["growth_effect"][:, 1:]
        mean = effects.mean(axis=0)
        distance = mean @ np.linalg.solve(np.atleast_2d(np.cov(effects.T)), mean)
        level = stats.chi2.cdf(distance, mean.size)
        table = pd.DataFrame({"lags": [mean.size], "level": level, "causes_growth": level > prob})
        return self._on_growth(table)

    def _on_growth(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self._posterior.model.direct_growth:
            table.attrs["note"] = (
                "If a cause acts on growth directly, this fit counts that as an effect of the "
                "shadow economy. Use direct_growth=True."
            )
            warn(table.attrs["note"], CheckWarning)
        return shown(self._posterior, table)

    def _responses(self, horizon: int) -> dict[str, Any]:
        posterior = self._posterior
        values, lags = posterior.values(), posterior.design.lags
        index, growth = np.zeros((2, len(values["cause"]), lags + horizon + 1))
        index[:, lags] = np.sqrt(posterior.design.structure.latent_variance(values)[:, 0])
        of_growth = values["growth_coefficient"][:, :lags]
        for t in range(lags, lags + horizon + 1):
            back = t - np.arange(lags + 1)
            index[:, t] += (values["persistence"] * index[:, back[1:]]).sum(axis=1)
            growth[:, t] = (of_growth * growth[:, back[1:]]).sum(axis=1)
            growth[:, t] += (values["growth_effect"] * index[:, back]).sum(axis=1)
        return {"index": index[:, lags:], "growth": growth[:, lags:]}
