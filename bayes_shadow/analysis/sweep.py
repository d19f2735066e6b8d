"""Refitting a model over a grid of assumptions."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.analysis import grid as grids
from bayes_shadow.analysis.jobs import checked_executor, describe_error, run_jobs
from bayes_shadow.analysis.store import Store, fingerprint
from bayes_shadow.analysis.sweep_result import Outcome, Sweep
from bayes_shadow.data.panel import Time
from bayes_shadow.errors import CheckWarning, InputError, PriorError, require_probability, warn
from bayes_shadow.estimators import base
from bayes_shadow.estimators.base import Estimator, require_model
from bayes_shadow.files import PathLike
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.report.display import simulated_label
from bayes_shadow.results.checks import brief_status
from bayes_shadow.results.summaries import summarise
from bayes_shadow.specification import steps_of, with_setting


def sweep(
    model: Estimator[Any],
    data: pd.DataFrame,
    grid: Mapping[str, Sequence[Any]],
    unit: str | None = None,
    time: Time = None,
    *,
    seed: int | None = None,
    executor: Any = None,
    folder: PathLike | None = None,
    combine: str = "all",
    prob: float = 0.9,
    draws: int = base.DRAWS,
    chains: int = base.CHAINS,
    tune: int = base.TUNE,
    target_accept: float = base.TARGET_ACCEPT,
    progress: bool = True,
) -> Sweep:
    """Refit a model under alternative assumptions, to see how far the estimate moves.

    The model is fitted as given and under each setting of `grid`. Only summaries are kept.

    Parameters
    ----------
    model : estimator
        The specification to vary, such as a `CurrencyDemand`.
    data : DataFrame
        The data, as for ``model.fit``.
    grid : dict of str to list
        The values to try for each constructor argument or prior key. A hybrid also takes the keys
        of its currency demand. The key ``"leave_out"`` takes a list of countries, or ``"each"``,
        and drops one country at a time.
    unit : str, optional
        The column of countries. Leave it out for a single country or a household survey.
    time : str or list of str, optional
        The column of periods, or two columns such as ``["year", "quarter"]``.
    seed : int, optional
        The random seed for every setting. The default is 0, so that a sweep can resume.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the fits in parallel. By default they run one after another.
    folder : str or Path, optional
        A folder for finished settings, from which an interrupted sweep resumes. A result is reused
        only for the same data, settings and code.
    combine : {"all", "one_at_a_time"}, default "all"
        Whether to fit every combination of values, or to vary each key with the rest as given.
    prob : float, default 0.9
        The probability of the credible intervals.
    draws : int, default 1000
        The number of posterior draws in each chain.
    chains : int, default 4
        The number of Markov chains in each fit.
    tune : int, default 400
        The number of warm-up iterations in each chain.
    target_accept : float, default 0.85
        The sampler's target acceptance rate. Raise it if fits have divergent transitions.
    progress : bool, default True
        Whether to show a progress bar.

    Returns
    -------
    Sweep
        The estimate under each setting, with tables and plots.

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
    >>> result = bs.sweep(model, data, {"natural_level": [1, 3]}, "country", "quarter", **quick)
    >>> result.table().columns.tolist()
    ['natural_level', 'mean', 'sd', 'lower', 'upper', 'change', 'status', 'message']
    >>> result.influence()[["key", "range"]].round().values.tolist()
    [['natural_level', 2.0]]
    >>> one_country = result.table("Simulated 1")
    >>> len(result.paths())
    240
    >>> tornado, curve = result.plot_tornado(), result.plot_specification_curve()
    >>> paths = result.plot_paths("Simulated 1")
    """
    require_model(model)
    require_probability(prob)
    seed = 0 if seed is None else seed
    sampler = Settings.checked(seed, draws, chains, tune, target_accept, False)
    table = steps_of(model).table(data, unit, time)
    executor, store = checked_executor(executor), Store(folder)
    settings = [{}, *grids.settings_of(grid, combine, table, unit)]
    models = [grids.applied(model, setting) for setting in settings]
    steps_of(model).checked_design(table, unit, time)

    outcomes: list[Outcome] = []
    names, jobs, results = [], {}, {}
    common = {**asdict(sampler), "unit": unit, "time": time, "prob": prob}
    for setting, variant in zip(settings, models, strict=True):
        rows = grids.rows_for(table, setting, unit)
        name = fingerprint(variant, rows, common)
        names.append(name)
        try:
            outcomes.append(Outcome(setting, steps_of(variant).design(rows, unit, time).labels()))
        except PriorError:
            raise
        except InputError as error:
            outcomes.append(Outcome(setting, None))
            results[name] = {"status": "error", "message": str(error)}
            continue
        if kept := store.get(name):
            results[name] = kept
        else:
            jobs[name] = (variant, table, setting, unit, time, sampler, prob)

    for name, result in run_jobs(_summary, jobs, executor, progress):
        if isinstance(result, BaseException):
            result = {"status": "error", "message": describe_error(result)}
        else:
            store.put(name, result)
        results[name] = result
    for outcome, name in zip(outcomes, names, strict=True):
        outcome.summary = results[name]
    if failed := sum(outcome.summary["status"] == "error" for outcome in outcomes[1:]):
        warn(f"{failed} setting(s) could not be fitted; .table() gives the reasons.", CheckWarning)
    as_given = {
        key: str(grids.label(value))
        for setting in settings
        for key, value in setting.items()
        if (value is None if key == grids.LEAVE_OUT else _is_own(model, key, value))
    }
    return Sweep(list(grid), outcomes[0], outcomes[1:], prob, simulated_label(table), as_given)


def _is_own(model: Estimator[Any], key: str, value: Any) -> bool:
    try:
        return with_setting(model, {key: value}) == model
    except InputError:
        return False


def _summary(
    model: Estimator[Any],
    table: pd.DataFrame,
    setting: dict[str, Any],
    unit: str | None,
    time: Time,
    sampler: Settings,
    prob: float,
) -> dict[str, Any]:
    steps = steps_of(model)
    design = steps.design(grids.rows_for(table, setting, unit), unit, time)
    result = steps.sampled(design, sampler)
    name, headline = result.headline_draws()
    status, message = brief_status(result.checks)
    draws, labels = result.estimates(), design.labels()
    averages = {
        by: {
            str(level): summarise(draws[:, rows].mean(axis=1, keepdims=True), prob).iloc[0].tolist()
            for level, rows in labels.groupby(labels[by].astype(str)).indices.items()
        }
        for by in ("unit", "time")
        if by in labels
    }
    return {
        "averages": averages,
        "status": status,
        "message": message,
        "measure": name,
        "headline": summarise(headline[:, None], prob).iloc[0].to_dict(),
        "estimates": np.asarray(summarise(draws, prob)).tolist(),
    }
