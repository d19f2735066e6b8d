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
from bayes_shadow.estimators.mimic.index_fit import IndexFit
from bayes_shadow.estimators.state_space import system as state_space
from bayes_shadow.estimators.state_space.fit import SmoothedFit
from bayes_shadow.estimators.state_space.layout import states_of
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.checks import Check
from bayes_shadow.results.summaries import bands, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DynamicFit(IndexFit, SmoothedFit):
    """What ``DynamicMimic.fit`` returns: an index, which is no share of GDP.

    Print it, and then call `index`. For a level, give it to ``bs.calibrate``; until then the
    methods that need one, such as `shadow` and `money`, raise an `InputError`. `predict` runs the
    index on from its smoothed values before the new rows.
    """

    _name = "Dynamic MIMIC"
    _score_kind = "posterior"
    _model: DynamicSpecification
    _design: DynamicDesign

    @cached_property
    def _smoother(self) -> state_space.Smoother:
        return likelihood.smoother(self._design)

    @cached_property
    def _centre(self) -> np.ndarray:
        """Each unit's mean smoothed state, by draw."""
        on_rows = self._record.extras["states"][:, self._design.layout.states.of_row]
        return self._panel.means(on_rows.T).T

    def _simulated(self, values: Values, kind: str) -> np.ndarray:
        design, states = self._design, self._design.layout.states
        unknown = np.full_like(self._record.extras["states"], np.nan)
        path = likelihood.simulate(
            design,
            values,
            states,
            design.arrays,
            unknown,
            self._rng(kind),
            noisy=kind == "predictive",
        )
        return self._panel.within(path[:, states.of_row].T).T

    def _paths(self, kind: str) -> np.ndarray:
        if kind != "posterior":
            return self._simulated(self._values(), kind)
        on_rows = self._record.extras["states"][:, self._design.layout.states.of_row]
        return np.asarray(on_rows - self._centre[:, self._panel.code])

    def _index_origin(self) -> np.ndarray:
        values, means = self._values(), self._panel.means(self._design.x)
        long_run = values["cause"] @ np.tile(means, self._design.cause_lags + 1).T
        return np.asarray(
            self._centre + long_run / (1 - values["persistence"].sum(axis=1, keepdims=True))
        )

    def _forecast(
        self, panel: Panel, new: np.ndarray, rng: np.random.Generator, kind: str
    ) -> np.ndarray:
        design, fitted_panel, smoothed = self._design, self._panel, self._record.extras["states"]
        numbers, states = (
            self._unit_numbers(panel),
            states_of(panel, design.lags, fitted_panel.step),
        )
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
        causes = cause_inputs(
            states,
            panel.numbers(self._drivers) - fitted_panel.means(design.x)[numbers],
            design.cause_lags,
        )
        path = likelihood.simulate(design, self._values(), states, causes, known, rng, noisy=True)
        return np.asarray(path[:, states.of_row] - self._centre[:, numbers])

    def _uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        rows = self._panel.slices[unit]
        fitted = self._fitted[:, rows]
        return {"MIMIC parameters": fitted, "latent error": self._draws()[:, rows] - fitted}

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self._draws("fitted")

    def _explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        values, names = self._values(), self._drivers
        owner = np.arange(values["cause"].shape[1]) % len(names)
        return {
            name: self._simulated(values | {"cause": values["cause"] * (owner == k)}, "fitted")
            @ weights
            for k, name in enumerate(names)
        }

    def _cause_columns(self) -> np.ndarray:
        return self._design.arrays["inputs"][self._design.layout.states.of_row]

    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        return self._as_indicators(self._fresh_errors(picked, rng))

    def _model_checks(self) -> list[Check]:
        richer = None if self._model.autocorrelated else {"autocorrelated": True}
        leftover = self._leftover_autocorrelation(self._model.lags, richer)
        return [leftover, *state_space.root_checks(self._values()), *self._specification_checks()]


class StructuralFit(DynamicFit):
    """What ``DynamicStructural.fit`` returns: an index, and its effect on growth.

    Print it, and then call `impulse_response`, `hypotheses` or `granger`, each of which allows for
    the index's uncertainty. The index is no share of GDP, so the methods that need a level raise an
    `InputError`.
    """

    _name = "Dynamic structural model"
    _model: StructuralSpecification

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
        labels = pd.MultiIndex.from_product(
            [responses, range(horizon + 1)], names=["response", "horizon"]
        )
        return self._on_growth(
            labelled(labels.to_frame(), np.hstack(list(responses.values())), prob)
        )

    def plot_impulse_response(self, horizon: int = 12, prob: float = 0.9) -> "Figure":
        """Draw the responses of the index and of growth to a shock to the shadow economy.

        Parameters
        ----------
        horizon : int, default 12
            The number of periods after the shock.
        prob : float, default 0.9
            The probability of the wider band; the narrower is 50%.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.plots import response_plot

        responses = self._responses(require_count("horizon", horizon, 1, 1000))
        drawn = {k: (v.mean(axis=0), [*bands(v, prob).values()]) for k, v in responses.items()}
        return response_plot(drawn, prob, self._title(), display.notice(self._checks))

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
        values, rows = self._values(), []
        for label, argument, name in (
            ("H1", "interest_rate", interest_rate),
            ("H2", "inflation", inflation),
        ):
            if name is not None:
                require_choice(argument, name, self._drivers)
                total = values["cause"][:, self._drivers.index(name) :: len(self._drivers)].sum(
                    axis=1
                )
                rows.append((label, f"{name} lowers the shadow economy", (total < 0).mean()))
        lowers = (values["growth_effect"].sum(axis=1) < 0).mean()
        rows.append(("H3", "the shadow economy lowers growth, summed over all lags", lowers))
        return self._on_growth(
            pd.DataFrame(rows, columns=["hypothesis", "statement", "probability"])
        )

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
        effects = self._values()["growth_effect"][:, 1:]
        mean = effects.mean(axis=0)
        distance = mean @ np.linalg.solve(np.atleast_2d(np.cov(effects.T)), mean)
        level = stats.chi2.cdf(distance, mean.size)
        return self._on_growth(
            pd.DataFrame({"lags": [mean.size], "level": level, "causes_growth": level > prob})
        )

    def _on_growth(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self._model.direct_growth:
            table.attrs["note"] = (
                "If a cause acts on growth directly, this fit counts that as an effect of the "
                "shadow economy. Use direct_growth=True."
            )
            warn(table.attrs["note"], CheckWarning)
        return self._shown(table)

    def _responses(self, horizon: int) -> dict[str, Any]:
        values, lags = self._values(), self._design.lags
        index, growth = np.zeros((2, len(values["cause"]), lags + horizon + 1))
        index[:, lags] = np.sqrt(self._design.structure.latent_variance(values)[:, 0])
        for t in range(lags, lags + horizon + 1):
            back = t - np.arange(lags + 1)
            index[:, t] += (values["persistence"] * index[:, back[1:]]).sum(axis=1)
            growth[:, t] = (values["growth_coefficient"][:, :lags] * growth[:, back[1:]]).sum(
                axis=1
            )
            growth[:, t] += (values["growth_effect"] * index[:, back]).sum(axis=1)
        return {"index": index[:, lags:], "growth": growth[:, lags:]}
