"""Maximum likelihood for the MIMIC, to set beside published work."""

import textwrap
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize

from bayes_shadow.errors import CheckWarning, DataWarning, InputError, listing, warn
from bayes_shadow.estimators.mimic.design import IndexDesign
from bayes_shadow.estimators.mimic.structure import Structure
from bayes_shadow.inference.parameters import prior_key
from bayes_shadow.report import display
from bayes_shadow.results.checks import p_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STARTS = 12


@dataclass(frozen=True)
class Moments:
    """The unrestricted regression of y on x, with divisor n: the rows less all but one unit."""

    n: int
    xx: np.ndarray
    slopes: np.ndarray
    residual: np.ndarray


def complete_moments(design: IndexDesign) -> Moments | None:
    rows = np.flatnonzero(~np.isnan(design.y).any(axis=1))
    n = len(rows) - len(set(design.panel.code[rows])) + 1
    if n <= design.x.shape[1] + design.y.shape[1] + 1:
        return None
    x, y = (design.panel.take(rows).within(values[rows]) for values in (design.x, design.y))
    sd = np.where(x.std(axis=0) > 0, x.std(axis=0), 1)
    slopes = np.linalg.lstsq(x / sd, y)[0].T / sd
    errors = y - x @ slopes.T
    return Moments(n, x.T @ x / n, slopes, errors.T @ errors / n)


class MaximumLikelihood:
    """What ``model.maximum_likelihood`` returns: point estimates with standard errors.

    Print it, or call `parameters`. A negative variance is reported as inadmissible.
    """

    def __init__(self, table: pd.DataFrame, measures: dict[str, float]) -> None:
        is_variance = table["parameter"].str.endswith("variance")
        too_large = (table["parameter"] == "error_correlation") & (table["estimate"].abs() > 1)
        admissible = ~((is_variance & (table["estimate"] < 0)) | too_large)
        p = 2 * stats.norm.sf((table["estimate"] / table["se"]).abs())
        self._table, self._measures = table.assign(p_value=p, admissible=admissible), measures
        if self.inadmissible:
            warn(self._verdict(), CheckWarning)

    @property
    def inadmissible(self) -> list[str]:
        """The names of the impossible estimates: negative variances, or correlations beyond one."""
        rows = self._table[~self._table["admissible"]]
        return [prior_key(*pair) for pair in zip(rows["parameter"], rows["term"], strict=True)]

    def parameters(self) -> pd.DataFrame:
        """The point estimates, with their standard errors.

        Returns
        -------
        DataFrame
            A row for each `parameter` and `term`, with its `estimate`, standard error `se`,
            two-sided `p_value`, and whether it is `admissible`. An estimate at a bound has no
            standard error.
        """
        return display.readable(self._table.copy())

    def measures(self) -> dict[str, float]:
        """The size of the sample and the statistics of fit.

        Returns
        -------
        dict of str to float
            `n` and `log_likelihood`. A `Mimic` adds `chi_square`, `df`, `p_value`, `rmsea`, `aic`,
            `bic` and `srmr`, as lavaan gives them for a model without means, and LISREL's `gfi`.
        """
        return dict(self._measures)

    @property
    def _causes(self) -> np.ndarray:
        return np.asarray(self._table.loc[self._table["parameter"] == "cause", "estimate"])

    def _verdict(self) -> str:
        if not self.inadmissible:
            return "The solution is admissible."
        return f"The solution is INADMISSIBLE: {listing(self.inadmissible)} is out of range."

    def _summary(self) -> str:
        measures = self._measures
        sentences = [
            f"These are maximum likelihood estimates from {measures['n']:,.0f} observations, with "
            f"a log likelihood of {measures['log_likelihood']:,.1f}.",
            self._verdict(),
        ]
        if "chi_square" in measures:
            test = f" ({p_value(measures['p_value'])})" * bool(measures["df"])
            sentences += [
                "The chi-square test of the model's restrictions gives "
                f"{measures['chi_square']:.1f} on {measures['df']:.0f} degrees of freedom{test}.",
                "The RMSEA is {rmsea:.3f}, the SRMR {srmr:.3f}, the GFI {gfi:.3f}, the AIC "
                "{aic:,.1f} and the BIC {bic:,.1f}.".format(**measures),
            ]
        return " ".join(sentences)

    def __repr__(self) -> str:
        table = display.rounded(self._table).to_string(index=False)
        return f"{textwrap.fill(self._summary(), 100)}\n\n{table}"

    def _repr_html_(self) -> str:
        return display.table_html("", self._table, self._summary())


class MimicEstimates(MaximumLikelihood):
    """What ``Mimic.maximum_likelihood`` returns: the classic point estimates.

    Print it for the parameters and the statistics of fit, and call `index` for the path.
    """

    def __init__(
        self, table: pd.DataFrame, measures: dict[str, float], design: IndexDesign
    ) -> None:
        super().__init__(table, measures)
        self._design = design

    def index(self) -> pd.DataFrame:
        """The index that the causes imply, as a deviation from each country's mean.

        Returns
        -------
        DataFrame
            The `estimate` for each country (`unit`) and period (`time`). It is no share of GDP, and
            has no interval.
        """
        if self._design.from_covariance:
            raise InputError("A covariance matrix has no rows, and so no index. Use parameters().")
        panel = self._design.panel
        return panel.labels().assign(estimate=panel.within(self._design.x) @ self._causes)

    def plot(self, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Draw the index over time.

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

        design, lines = self._design, {"maximum likelihood": self.index()["estimate"].to_numpy()}
        if design.time is None:
            raise InputError("A cross-section has no path to plot. Use index().")
        title = f"MIMIC{display.simulated_label(design.table)}"
        return line_charts(
            Canvas(ax, labels), design.panel, lines, title, "index (not a share of GDP)"
        )


def classic_estimates(design: IndexDesign, restricted: bool) -> MimicEstimates:
    moments, structure = complete_moments(design), design.structure
    if moments is None:
        raise InputError(
            "Too few rows have every indicator. Use fit(), which needs no complete rows."
        )
    if incomplete := int(np.isnan(design.y).any(axis=1).sum()):
        message = f"Maximum likelihood leaves out {incomplete:,} rows that lack an indicator."
        warn(message, DataWarning)
    standard, to_user, log_unit = _standardised(moments, structure)
    names = [(name, term) for name, labels in structure.terms.items() for term in labels]
    is_variance = np.array([name.endswith("variance") for name, _ in names])
    bounds = [(0 if restricted and is_bounded else None, None) for is_bounded in is_variance]
    rng, options = np.random.default_rng(0), {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 2000}
    starts = np.where(is_variance, 0.5, rng.normal(0, 0.6, (_STARTS, len(names))))
    loss = partial(_discrepancy, structure=structure, moments=standard)
    optima = [
        minimize(loss, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        for start in starts
    ]
    best = min(optima, key=lambda result: result.fun)
    point, free = best.x, ~(restricted & is_variance & (best.x <= 0))
    if np.abs(best.jac[free]).max() > 1e-3:
        raise InputError(
            "Maximum likelihood does not converge: the data barely identify this model. Use fit()."
        )
    first = names.index(("loading", structure.terms["loading"][0]))
    is_mirrored = point[first] * design.parameters["loading"].terms[0].start < 0
    if structure.reference is None and is_mirrored:
        point = np.where([name in ("cause", "loading") for name, _ in names], -point, point)

    se = np.full(len(names), np.nan)
    information = _information(point, structure, standard)[np.ix_(free, free)]
    se[free] = np.sqrt(np.diag(np.linalg.pinv(information, hermitian=True)))
    table = pd.DataFrame(names, columns=["parameter", "term"])
    table["estimate"], table["se"] = point * to_user, se * to_user
    n, (p, q) = moments.n, moments.slopes.shape
    chi_square = max(n * (best.fun - np.linalg.slogdet(standard.residual)[1] - p), 0.0)
    df = p * q + p * (p + 1) // 2 - int(free.sum())
    log_likelihood = -n * (0.5 * (best.fun + p * np.log(2 * np.pi)) + log_unit)
    measures = {
        "n": n,
        "log_likelihood": log_likelihood,
        "chi_square": chi_square,
        "df": df,
        "p_value": stats.chi2.sf(chi_square, df) if df else np.nan,
        "rmsea": np.sqrt(max(chi_square - df, 0) / (df * n)) if df else 0.0,
        "aic": 2 * free.sum() - 2 * log_likelihood,
        "bic": np.log(n) * free.sum() - 2 * log_likelihood,
        **_covariance_fit(standard, *structure.reduced_form(structure.unpack(point))),
    }
    return MimicEstimates(table, {name: float(value) for name, value in measures.items()}, design)


def _covariance_fit(standard: Moments, slopes: np.ndarray, omega: np.ndarray) -> dict[str, float]:
    """The SRMR (Bentler 1995) and LISREL's GFI, over the indicators and the causes."""

    def covariance(slopes: np.ndarray, residual: np.ndarray) -> np.ndarray:
        yx = slopes @ standard.xx
        return np.block([[yx @ slopes.T + residual, yx], [yx.T, standard.xx]])

    observed, implied = covariance(standard.slopes, standard.residual), covariance(slopes, omega)
    ratio = np.linalg.solve(implied, observed)
    misfit = ratio - np.eye(len(ratio))
    return {
        "srmr": np.sqrt(np.mean((observed - implied)[np.tril_indices(len(ratio))] ** 2)),
        "gfi": 1 - np.trace(misfit @ misfit) / np.trace(ratio @ ratio),
    }


def _standardised(moments: Moments, structure: Structure) -> tuple[Moments, np.ndarray, float]:
    """Moments of variables with unit variance, and each parameter's factor back to the user's."""
    x_sd = np.sqrt(np.diag(moments.xx))
    y_sd = np.sqrt(np.diag(moments.slopes @ moments.xx @ moments.slopes.T + moments.residual))
    latent_sd = y_sd[0] if structure.reference else 1.0
    factors = {
        "cause": latent_sd / x_sd,
        "loading": y_sd[-len(structure.terms["loading"]) :] / latent_sd,
        "direct": [y_sd[p] / x_sd[q] for p, q in structure.direct],
        "error_variance": y_sd**2,
        "error_correlation": np.ones(len(structure.correlated)),
        "latent_variance": [latent_sd**2],
    }
    standard = replace(
        moments,
        xx=moments.xx / np.outer(x_sd, x_sd),
        slopes=moments.slopes * np.outer(1 / y_sd, x_sd),
        residual=moments.residual / np.outer(y_sd, y_sd),
    )
    to_user = np.concatenate([factors[name] for name in structure.terms])
    return standard, to_user, float(np.log(y_sd).sum())


def _discrepancy(
    point: np.ndarray, structure: Structure, moments: Moments
) -> tuple[float, np.ndarray]:
    """log|Omega| + trace(Omega^-1 S), with S the residuals' covariance, and its gradient."""
    slopes, omega = structure.reduced_form(structure.unpack(point))
    if np.linalg.eigvalsh(omega)[0] <= 1e-10:
        return 1e3, np.zeros_like(point)
    off, precision = slopes - moments.slopes, np.linalg.inv(omega)
    ratio = precision @ (moments.residual + off @ moments.xx @ off.T)
    of_slopes, of_omega = structure.jacobian(point)
    gradient = np.tensordot(of_slopes, 2 * precision @ off @ moments.xx)
    gradient += np.tensordot(of_omega, precision - ratio @ precision)
    return float(np.linalg.slogdet(omega)[1] + np.trace(ratio)), gradient


def _information(point: np.ndarray, structure: Structure, moments: Moments) -> np.ndarray:
    """Expected information, as lavaan uses by default."""
    precision = np.linalg.inv(structure.reduced_form(structure.unpack(point))[1])
    of_slopes, of_omega = structure.jacobian(point)
    in_mean = np.einsum("apq,bpq->ab", precision @ of_slopes @ moments.xx, of_slopes)
    in_covariance = np.einsum("apq,bqp->ab", precision @ of_omega, precision @ of_omega)
    return np.asarray(moments.n * (in_mean + 0.5 * in_covariance))


def cause_slopes(estimates: MaximumLikelihood) -> np.ndarray:
    return estimates._causes
