"""Dybka's restricted likelihood (equations 14 to 17): the paper's own point estimates.

Each unit's variance of the shadow economy is taken as known, and var(eps_n) is what the causes
leave of it. That, and the indicators' error variances, may not fall below zero.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime, minimize

from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import CheckWarning, InputError, listing
from bayes_shadow.estimators.currency_demand.level import at_velocity
from bayes_shadow.estimators.hybrid.first_stage import Anchor
from bayes_shadow.estimators.hybrid.specification import HybridSpecification
from bayes_shadow.estimators.mimic.design import mimic_design
from bayes_shadow.estimators.mimic.maximum_likelihood import (
    MaximumLikelihood,
    cause_slopes,
    classic_estimates,
)
from bayes_shadow.estimators.mimic.specification import MimicSpecification
from bayes_shadow.report.display import readable, simulated_label
from bayes_shadow.shared_state import filtered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST = 1e-6
_STARTS, _AGREEING = 8, 1e-5
_PATHS = {
    "estimate": "restricted hybrid",
    "unrestricted": "classic MIMIC",
    "cda": "currency demand",
}


class HybridEstimates(MaximumLikelihood):
    """What ``Hybrid.maximum_likelihood`` returns: the paper's restricted point estimates.

    Print it for the parameters, and call `shadow` or `plot` for the paths.
    """

    def __init__(self, model: HybridSpecification, anchor: Anchor) -> None:
        design, names = anchor.design, list(model.indicators)
        self._model, self._anchor = model, anchor
        self._x = design.x[:, : len(model.causes)]
        self._series = [design.cash_indicator, *names] if design.cash_indicator else names
        self._level, self._sd = anchor.level.mean(axis=0), np.median(anchor.sd, axis=0)
        if design.published is not None:
            self._level, self._sd = design.published.T
        is_pooled = model.cause_covariance == "pooled"
        terms = {"cause": list(model.causes), "loading": self._series}
        orient = -1.0 if model.indicators.get(self._series[0]) == "-" else 1.0
        data = design.sample, self._x, anchor.indicators, self._sd**2
        super().__init__(*_restricted_estimates(*data, is_pooled, terms, orient))

    def shadow(self) -> pd.DataFrame:
        """The three paths of Dybka's Figure 3 and Tables 12 to 14.

        The paper's specification has ``cause_covariance="pooled"`` and
        ``cash_indicator="cda_estimate"``, which are not the defaults.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with point estimates in percent of
            GDP including unrecorded output. `estimate` is the restricted hybrid's (equation 8).
            `unrestricted` is a classic MIMIC's index, standardised over the whole panel, times the
            country's standard deviation from the first stage, plus its mean. It is empty if that
            model cannot be estimated. `cda` is the first stage's own path, and is empty for a
            published table.
        """
        anchor, sample = self._anchor, self._anchor.design.sample
        level, (index, note) = self._level[sample.code], self._unrestricted_index()
        # The paper does not say how it standardises the index. By country, each path would have the
        # first stage's sd, but in Table 12 the Czech one has three times that, the Swiss a third.
        paths = {
            "estimate": level + sample.within(self._x) @ self._causes,
            "unrestricted": level + index / index.std(ddof=1) * self._sd[sample.code],
            "cda": np.full(len(sample), np.nan),
        }
        if (first := anchor.first.posterior).record.draws:
            means = {name: draws.mean() for name, draws in first.values().items()}
            if first.level is not None:
                paths = {name: at_velocity(path, means) for name, path in paths.items()}
            paths["cda"] = first.draws().mean(axis=0)[first.panel.keys.get_indexer(sample.keys)]
        table = sample.labels().assign(**paths)
        table.attrs |= {"note": note, "simulated": bool(simulated_label(sample.table))}
        return readable(table)

    def plot(self, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw the paths of `shadow`, with a chart for each country, as in Dybka's Figure 3.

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
        from bayes_shadow.report.fan_chart import line_charts
        from bayes_shadow.report.figure import Canvas

        sample, table = self._anchor.design.sample, self.shadow().dropna(axis=1, how="all")
        lines = {label: table[name].to_numpy() for name, label in _PATHS.items() if name in table}
        title = f"Maximum likelihood estimates{simulated_label(sample.table)}"
        return line_charts(
            Canvas(ax, labels), sample, lines, title, "% of GDP including unrecorded output"
        )

    def _unrestricted_index(self) -> tuple[np.ndarray, str]:
        """The classic MIMIC's index on the same rows, and what a reader should know of it."""
        sample, causes = self._anchor.design.sample, list(self._model.causes)
        columns = np.hstack([self._x, self._anchor.indicators]).T
        table = pd.DataFrame(dict(zip([*causes, *self._series], columns, strict=True)))
        table = table.assign(_unit=sample.code, _time=sample.time.to_numpy())
        signs = {name: self._model.indicators.get(name) for name in self._series}
        try:
            mimic = MimicSpecification(causes, signs, scale="unit_variance")
            with filtered(CheckWarning):
                classic = classic_estimates(mimic_design(mimic, table, "_unit", "_time"), False)
        except InputError as error:
            return np.full(len(sample), np.nan), f"There is no unrestricted path. {error}"
        faults = classic.inadmissible
        note = f"The unrestricted MIMIC has inadmissible estimates of {listing(faults)}."
        return sample.within(self._x) @ cause_slopes(classic), note * bool(faults)


def _restricted_estimates(
    sample: Panel,
    x: np.ndarray,
    y: np.ndarray,
    variance: np.ndarray,
    pooled: bool,
    names: dict[str, list[str]],
    orient: float,
) -> tuple[pd.DataFrame, dict[str, float]]:
    """`orient` is the first loading's sign, which picks one of the two mirror solutions."""
    x, y = sample.within(x), sample.within(y)
    x_sd, y_sd, latent_sd = x.std(axis=0), y.std(axis=0), np.sqrt(variance.mean())
    q, p = x.shape[1], y.shape[1]
    products = sample.cross_products(np.hstack([y / y_sd, x / x_sd]))
    phi = products[:, p:, p:] / (sample.sizes - 1)[:, None, None]
    if pooled:
        phi = np.broadcast_to(products[:, p:, p:].sum(axis=0) / (len(sample) - 1), phi.shape)

    def left_over(point: np.ndarray) -> np.ndarray:
        return np.asarray(variance / latent_sd**2 - phi @ point[:q] @ point[:q])

    def left_over_slopes(point: np.ndarray) -> np.ndarray:
        return np.pad(-2 * phi @ point[:q], ((0, 0), (0, 2 * p)))

    def deviance(point: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient, which on the bound is that from inside."""
        cause, loading, error = np.split(point, [q, q + p])
        contrast = np.hstack([np.eye(p), -np.outer(loading, cause)])
        latent = np.maximum(left_over(point), 0)[:, None, None]
        sigma = latent * np.outer(loading, loading) + np.diag(error)
        inverse = np.linalg.inv(sigma)
        weighted = inverse @ contrast @ products
        squares = weighted @ contrast.T
        value = sample.sizes @ np.linalg.slogdet(2 * np.pi * sigma)[1] + np.einsum("npp->", squares)
        of_sigma = sample.sizes[:, None, None] * inverse - squares @ inverse
        of_slopes = -2 * weighted[:, :, p:].sum(axis=0)
        of_loading = of_slopes @ cause + 2 * (latent * of_sigma).sum(axis=0) @ loading
        gradient = np.r_[loading @ of_slopes, of_loading, np.einsum("npp->p", of_sigma)]
        of_latent = (of_sigma @ loading @ loading) * (left_over(point) > -_AGREEING)
        return value / len(sample), (gradient + of_latent @ left_over_slopes(point)) / len(sample)

    rng = np.random.default_rng(0)
    small = 0.2 * np.sqrt(variance.min() / q) / latent_sd
    optima = [
        minimize(
            deviance,
            np.r_[rng.normal(0, small, q), rng.normal(0, 0.6, p), np.full(p, 0.5)],
            method="SLSQP",
            jac=True,
            bounds=[(None, None)] * (q + p) + [(_LEAST, None)] * p,
            constraints={"type": "ineq", "fun": left_over, "jac": left_over_slopes},
            options={"ftol": 1e-12, "maxiter": 1000},
        )
        for _ in range(_STARTS)
    ]
    converged = [result for result in optima if result.success]
    if not converged:
        # Along a bound that binds, the optimiser can crawl at the optimum until its steps run out.
        feasible = [result for result in optima if left_over(result.x).min() > -_AGREEING]
        least = min((result.fun for result in feasible), default=np.nan)
        agreeing = [result for result in feasible if result.fun < least + _AGREEING]
        converged = agreeing * (len(agreeing) > _STARTS // 2)
    if not converged:
        raise InputError("The restricted likelihood does not converge on these data. Use fit().")
    best = min(converged, key=lambda result: result.fun)
    point = best.x * np.r_[np.full(q + p, np.sign(best.x[q] * orient) or 1), np.ones(p)]

    # A curvature says nothing of an estimate that a bound holds in place.
    free = np.r_[
        np.full(q, left_over(point).min() > 1e-5), np.ones(p, dtype=bool), point[-p:] > 10 * _LEAST
    ]
    hessian = approx_fprime(point, lambda at: deviance(at)[1], 1e-6)
    hessian = hessian[np.ix_(free, free)]
    se = np.full(len(point), np.nan)
    with np.errstate(invalid="ignore"):
        se[free] = np.sqrt(np.diag(np.linalg.pinv(len(sample) * (hessian + hessian.T) / 4)))
    to_user = np.r_[latent_sd / x_sd, y_sd / latent_sd, y_sd**2]
    terms = {**names, "error_variance": names["loading"], "latent_variance": sample.unit_names}
    rows = [(name, term) for name, labels in terms.items() for term in labels]
    table = pd.DataFrame(rows, columns=["parameter", "term"])
    table["estimate"] = np.r_[point * to_user, np.maximum(left_over(point), 0) * latent_sd**2]
    table["se"] = np.r_[se * to_user, np.full(len(variance), np.nan)]
    log_likelihood = -len(sample) * (best.fun / 2 + np.log(y_sd).sum())
    return table, {"n": float(len(sample)), "log_likelihood": float(log_likelihood)}
