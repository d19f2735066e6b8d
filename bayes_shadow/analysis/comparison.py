"""Comparing specifications by cross-validation, and averaging over them."""

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_shadow import limits
from bayes_shadow.analysis.jobs import checked_executor, describe_error, run_jobs
from bayes_shadow.data import columns
from bayes_shadow.data.panel import Panel, Time
from bayes_shadow.design import PanelDesign
from bayes_shadow.errors import CheckWarning, InputError, listing, require_choice, warn
from bayes_shadow.estimators import base
from bayes_shadow.estimators.base import Estimator, require_model
from bayes_shadow.inference.importance import RELIABLE_K, leave_one_out
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.report import display
from bayes_shadow.results.checks import brief_status
from bayes_shadow.results.summaries import bands, labelled, thinned
from bayes_shadow.specification import named_columns, outcomes_of_lags, steps_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEPT_DRAWS = 2000
_LEAST_CLUSTERS = 10


@dataclass(frozen=True)
class _Scored:
    scores: np.ndarray
    unreliable: float
    observed: Hashable
    clusters: np.ndarray
    estimates: np.ndarray
    measure: str
    status: str
    message: str


def compare(
    models: Mapping[str, Estimator[Any]] | Sequence[Estimator[Any]],
    data: pd.DataFrame,
    unit: str | None = None,
    time: Time = None,
    *,
    weights: str = "predictive",
    seed: int | None = None,
    executor: Any = None,
    draws: int = base.DRAWS,
    chains: int = base.CHAINS,
    tune: int = base.TUNE,
    progress: bool = True,
) -> "Comparison":
    """Compare models by cross-validation, and average their estimates.

    Each model is fitted to the observations that all can use. In a panel, each observation is
    predicted from its country's earlier ones, with that prediction left out of the posterior.
    Hybrids are scored by their cash equation.

    Parameters
    ----------
    models : dict or list of estimators
        Two or more models of the same variables. The keys of a dict name them.
    data : DataFrame
        The data, as for ``model.fit``.
    unit : str, optional
        The column of countries. Leave it out for a single country or a household survey.
    time : str or list of str, optional
        The column of periods, or two columns such as ``["year", "quarter"]``.
    weights : {"predictive", "equal"}, default "predictive"
        Whether the average weights the models by predictive performance, or equally.
    seed : int, optional
        The random seed. Give one for reproducible results.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the fits in parallel. By default they run one after another.
    draws : int, default 1000
        The number of posterior draws in each chain.
    chains : int, default 4
        The number of Markov chains in each fit.
    tune : int, default 400
        The number of warm-up iterations in each chain.
    progress : bool, default True
        Whether to show a progress bar.

    Returns
    -------
    Comparison
        The models' scores and weights, and the averaged estimate.

    Examples
    --------
    >>> data = bs.simulate.panel(6, 20, seed=0)
    >>> model = bs.CurrencyDemand(
    ...     "cash_m1",
    ...     {"unemployment": "+", "tax_time": "+", "rule_of_law": "-"},
    ...     {"cards_per_capita": "-"},
    ...     ["gdp_per_capita", "real_deposit_rate", "inflation", "domestic_credit"],
    ... )
    >>> quick = {"draws": 200, "chains": 2, "progress": False}
    >>> models = {"full": model, "no controls": model.replace(controls=[])}
    >>> comparison = bs.compare(models, data, "country", "quarter", **quick)
    >>> print(comparison.table()["weight"].sum().round(2))
    1.0
    >>> comparison.shadow().columns.tolist()
    ['unit', 'time', 'mean', 'sd', 'lower', 'upper']
    >>> figure = comparison.plot("Simulated 1")
    """
    require_choice("weights", weights, ("predictive", "equal"))
    if not isinstance(models, Mapping | list | tuple) or len(models) < 2:
        raise InputError(
            "compare takes two or more models, as a list or as a dict of names and models."
        )
    if not isinstance(models, Mapping):
        models = {f"model {k + 1}": model for k, model in enumerate(models)}
    named = dict(models)
    sampler = Settings.checked(seed, draws, chains, tune, base.TARGET_ACCEPT, False)
    executor, table = checked_executor(executor), _common_rows(named, data, unit, time)
    first = next(iter(named.values()))
    design = steps_of(first).checked_design(table, unit, time)
    labels = design.labels()
    for name, model in named.items():
        if not steps_of(model).design(table, unit, time).labels().equals(labels):
            raise InputError(
                f"The model {name!r} estimates different observations or measures from the first "
                "model, so they cannot be compared. If they differ in lags or differences, "
                "compute those columns beforehand."
            )
    kept = len(named) * len(labels) * _KEPT_DRAWS
    limits.require_within(kept, limits.PATH_VALUES, "values to keep", "Compare fewer models.")

    jobs = {name: (model, table, unit, time, sampler) for name, model in named.items()}
    results = dict(run_jobs(_scored, jobs, executor, progress))
    errors = {n: describe_error(r) for n, r in results.items() if isinstance(r, BaseException)}
    scored = {name: results[name] for name in named if name not in errors}
    if not scored:
        reason = next(iter(errors.values()))
        raise InputError(f"No model could be fitted. The first error was: {reason}")
    if len({result.observed for result in scored.values()}) > 1:
        raise InputError(
            "The models explain different variables, so their scores are not comparable. Give "
            "them the same dependent variables."
        )
    panel = design.panel if isinstance(design, PanelDesign) and "time" in labels else None
    label = display.simulated_label(table)
    return Comparison(scored, errors, labels, panel, weights, sampler, label)


def _common_rows(named: Mapping[str, Any], data: Any, unit: str | None, time: Time) -> pd.DataFrame:
    wanted = [named_columns(require_model(model)) for model in named.values()]
    table = columns.as_table(data, [unit, time, wanted]).reset_index(drop=True)
    used = [set(steps_of(model).design(table, unit, time).index) for model in named.values()]
    lagged = [name for model in named.values() for name in outcomes_of_lags(model)]
    if lost := set.union(*used) - set.intersection(*used):
        warn(
            f"{len(lost):,} rows that only some models can use were left out of every fit, so "
            "that the scores are comparable."
        )
    if lagged:
        # A lost row must stay, as the earlier period of the next.
        return table.assign(**{name: table[name].mask(table.index.isin(lost)) for name in lagged})
    return table.drop(index=sorted(lost))


def _scored(
    model: Estimator[Any], table: pd.DataFrame, unit: Any, time: Any, sampler: Settings
) -> _Scored:
    steps = steps_of(model)
    result = steps.sampled(steps.design(table, unit, time), sampler)
    pointwise, estimates = result.judged().observations.pointwise(), result.estimates()
    scores, ks = leave_one_out(pointwise.terms)
    return _Scored(
        scores,
        float((ks > RELIABLE_K).mean()),
        pointwise.observed,
        pointwise.clusters,
        estimates[thinned(len(estimates), _KEPT_DRAWS)].astype(np.float32),
        result.measure,
        *brief_status(result.checks),
    )


class Comparison:
    """The models' cross-validated scores, and an averaged estimate that allows for model choice.

    `compare` returns it, and has an example.
    """

    def __init__(
        self,
        scored: Mapping[str, _Scored],
        errors: Mapping[str, str],
        labels: pd.DataFrame,
        panel: Panel | None,
        weighting: str,
        sampler: Settings,
        label: str,
    ) -> None:
        self._labels, self._panel, self._label = labels, panel, label
        results, rng = list(scored.values()), sampler.rng("comparison")
        self._measure = results[0].measure
        scores = np.array([result.scores for result in results])
        totals = _cluster_totals(scores, results[0].clusters)
        count = totals.shape[1]
        # The Bayesian bootstrap keeps a lead that is within its error from taking all the weight.
        resampled = count * rng.dirichlet(np.ones(count), 4000) @ totals.T
        weights = softmax(resampled, axis=1).mean(axis=0)
        if weighting == "equal":
            weights = np.full(len(results), 1 / len(results))
        behind = totals - totals[totals.sum(axis=1).argmax()]
        table = {
            "model": list(scored),
            "score": totals.sum(axis=1),
            "difference": behind.sum(axis=1),
            "difference_se": np.sqrt(count) * behind.std(axis=1, ddof=1),
            "weight": weights,
            "unreliable": [result.unreliable for result in results],
            "status": [result.status for result in results],
            "message": [result.message for result in results],
        }
        failed = [
            {"model": n, "weight": 0.0, "status": "error", "message": m} for n, m in errors.items()
        ]
        ranked = pd.DataFrame(table).sort_values("score", ascending=False).to_dict("records")
        self._table = pd.DataFrame([*ranked, *failed])
        size = len(results[0].estimates)
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(size) + 0.5) / size)
        mixed = [results[k].estimates[draw] for draw, k in enumerate(rng.permutation(chosen))]
        self._draws = np.array(mixed, dtype=float)

    def table(self) -> pd.DataFrame:
        """Tabulate the score and the weight of each model.

        Returns
        -------
        DataFrame
            One row per `model`, the best first. `score` is the cross-validated log predictive
            density (higher is better), `difference` is the gap to the best score, and
            `difference_se` is the standard error of that gap. `weight` is the model's weight in the
            average. `unreliable` is the share of observations with a Pareto k above 0.7, whose
            scores are poorly approximated. `status` is the worst result of the diagnostics, or
            ``"error"`` if the fit failed; `message` names them or gives the error.
        """
        return display.readable(self._table.copy())

    def shadow(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the shadow economy under the weighted mixture of the models.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            The columns of ``fit.shadow()``. For a panel these are `unit` (the country), `time`, the
            posterior `mean` and `sd`, and the interval from `lower` to `upper`.
        """
        failed = self._counted.query("status in ('fail', 'error')")["model"]
        if len(failed):
            message = f"These models failed a diagnostic or could not be fitted: {listing(failed)}."
            warn(f"{message} See .table().", CheckWarning)
        return display.readable(labelled(self._labels, self._draws, prob))

    def plot(
        self, unit: Any = None, *, prob: float = 0.9, ax: Any = None, labels: Any = None
    ) -> "Figure":
        """Plot the averaged estimate over time.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries to show. The default is all.
        prob : float, default 0.9
            The probability of the credible intervals.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            A fan chart for each country.
        """
        from bayes_shadow.report.fan_chart import Fans, fan_charts
        from bayes_shadow.report.figure import Canvas

        if self._panel is None:
            raise InputError(
                "These estimates are not a time series, so they cannot be plotted. Use .shadow()."
            )
        rows = np.flatnonzero(self._panel.select(unit))
        draws = self._draws[:, rows]
        return fan_charts(
            Canvas(ax, labels),
            Fans(self._panel.take(rows), draws.mean(axis=0), bands(draws, prob)),
            title=f"Average of {len(self._table)} models{self._label}",
            measure=self._measure,
            notice=display.notice_of_many(list(self._counted["status"]), "models with weight"),
        )

    @property
    def _counted(self) -> pd.DataFrame:
        return self._table.query("weight > 0.01 or status == 'error'")

    def _answer(self) -> str:
        best, *others = self._table.query("status != 'error'").itertuples()
        if not others:
            return f"Only {best.model!r} could be fitted. The column 'message' gives the reasons."
        lead, error = abs(others[0].difference), others[0].difference_se
        failed = ", but it failed a diagnostic" * (best.status == "fail")
        unclear = ", which is too little to tell them apart" * bool(lead <= 2 * error)
        return (
            f"The model {best.model!r} predicts best and has {best.weight:.0%} of the weight in "
            f"the average{failed}. Its log score is {lead:.1f} above that of {others[0].model!r} "
            f"(standard error {error:.1f}){unclear}."
        )

    def __repr__(self) -> str:
        table = self._table.to_string(float_format="{:.2f}".format)
        return f"{textwrap.fill(self._answer(), 100)}\n\n{table}{self._label}"

    def _repr_html_(self) -> str:
        return display.table_html(f"Comparison{self._label}", self._table, self._answer())


def _cluster_totals(scores: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Scores summed by unit, whose rows go together; with few units, by stretches of rows."""
    if len(np.unique(clusters)) < _LEAST_CLUSTERS:
        rows = len(clusters)
        clusters = np.arange(rows) * min(2 * _LEAST_CLUSTERS, rows) // rows
    _, code = np.unique(clusters, return_inverse=True)
    return np.array([np.bincount(code, row) for row in scores])
