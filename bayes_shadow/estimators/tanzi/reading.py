"""From a specification and a table to Tanzi's design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data import columns
from bayes_shadow.data.benchmarks import UnitBenchmarks, in_units_of, place_benchmarks
from bayes_shadow.data.panel import Panel, Time, read_panel
from bayes_shadow.data.transforms import explaining_lags, lagged, with_transforms
from bayes_shadow.errors import InputError, listing
from bayes_shadow.estimators.currency_demand.cautions import best_cautions
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.options import Breaks
from bayes_shadow.estimators.currency_demand.reading import cash_design
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.estimators.tanzi.design import TanziDesign, in_form
from bayes_shadow.estimators.tanzi.specification import TanziSpecification
from bayes_shadow.inference.parameters import POSITIVE, Term
from bayes_shadow.inference.priors import Prior

_SHORT_PANEL = 20
_SHARED = (
    "signs",
    "trend",
    "period_effects",
    "slopes",
    "measurement_error",
    "effect_lags",
)


def tanzi_design(
    model: TanziSpecification, table: pd.DataFrame, unit: str | None, time: Time
) -> TanziDesign:
    given, table = table, with_transforms(table, model.transforms, unit, time)
    read_panel(table, unit, time, [*money_columns(model), *model.determinants, *model.controls])
    outcome = f"log {model.currency}" + f" over {model.over}" * bool(model.over)
    income = f"log {model.income}"
    logs = _logarithms(model, table)
    real = {name: own - logs.get(model.prices, 0.0) for name, own in logs.items()}
    explained = real[model.currency] - real.get(model.over, 0.0)
    # A row is of use only if it has every amount.
    explained = explained + 0 * sum(logs.values())
    prepared = with_forms(model, table).assign(**{outcome: explained, income: real[model.income]})
    controls, corrects = [income, *model.controls], model.errors == "ecm"
    if corrects:
        prepared, controls = _with_dynamics(prepared, unit, time, outcome, model, controls)
    stated = CashSpecification(
        outcome,
        model.determinants,
        controls=controls,
        errors="heteroskedastic" if corrects else model.errors,
        best={name: in_form(level, model.forms.get(name)) for name, level in model.best.items()},
        natural_level=0,
        priors=model._priors,
        breaks=_with_next_periods(model.breaks, read_panel(table, unit, time))
        if corrects
        else model.breaks,
        **{name: getattr(model, name) for name in _SHARED},
    )
    equation = cash_design(stated, prepared, unit, time, in_logs=True)
    adjustment = equation.terms.index(f"{outcome}, lag 1") if corrects else None
    elasticity = None if model.over else equation.terms.index(income)
    equation = _with_own_priors(equation, elasticity, adjustment)
    panel = explaining_lags(equation.panel, model.transforms)
    panel = replace(panel, table=panel.table.assign(**_as_given(model, table, unit, time, panel)))
    benchmarks, cautions = (
        _benchmarks(model, panel),
        equation.cautions + best_cautions(model.best, model.transforms),
    )
    if corrects and len(panel.units) > 1 and np.median(panel.sizes) < _SHORT_PANEL:
        cautions.append(
            f"With under {_SHORT_PANEL} periods a unit, fixed effects bias error correction "
            "towards fast adjustment (Nickell 1981). Use errors='ar1'."
        )
    if benchmarks and not all(own.sd[0] for own in benchmarks.values()):
        cautions.append("A benchmark with no sd is taken as exact. Add a column sd.")
    return TanziDesign(
        given,
        unit,
        time,
        panel,
        cautions,
        stated,
        equation,
        elasticity if model.elasticity_correction else None,
        adjustment,
        cash_share(model, panel),
        benchmarks,
        parameters=equation.parameters,
    )


def money_columns(model: TanziSpecification) -> list[str]:
    names = (model.currency, model.income, model.over, model.prices, model.velocity)
    return list(dict.fromkeys(filter(None, names)))


def _logarithms(model: TanziSpecification, table: pd.DataFrame) -> dict[str | None, np.ndarray]:
    logs: dict[str | None, np.ndarray] = {}
    for name in money_columns(model):
        values = columns.numbers(table, name)
        if (values <= 0).any():
            raise InputError(
                f"Column {name!r} is zero or negative in {columns.rows_named(table, values <= 0)}, "
                "and has no logarithm there. Give levels, and leave missing values empty."
            )
        logs[name] = np.log(values)
    return logs


def with_forms(model: TanziSpecification, table: pd.DataFrame) -> pd.DataFrame:
    columns.require_columns(table, model.forms)
    for name, form in model.forms.items():
        values = columns.numbers(table, name)
        outside = values <= {"log": 0, "log1p": -1}.get(form, -np.inf)
        if outside.any():
            raise InputError(
                f"The {form} of {name!r} does not exist in {columns.rows_named(table, outside)}. "
                "Use another form, or correct the values."
            )
        table = table.assign(**{name: in_form(values, form)})
    return table


def _as_given(
    model: TanziSpecification, table: pd.DataFrame, unit: str | None, time: Time, used: Panel
) -> dict[str, np.ndarray]:
    """The transformed determinants on the rows in use, as the user gave them."""
    given = read_panel(table, unit, time)
    return {n: given.numbers([n])[given.keys.get_indexer(used.keys), 0] for n in model.forms}


def _with_dynamics(
    table: pd.DataFrame,
    unit: str | None,
    time: Time,
    outcome: str,
    model: TanziSpecification,
    controls: list[str],
) -> tuple[pd.DataFrame, list[str]]:
    """Last period's currency and every regressor's change, which make an ARDL(1, 1)."""
    panel = read_panel(table.reset_index(drop=True), unit, time)
    added = {f"{outcome}, lag 1": lagged(panel, panel.numbers([outcome])[:, 0])}
    for name in (*model.determinants, *controls):
        if not columns.is_categorical(table[name]):
            values = panel.numbers([name])[:, 0]
            change = values - lagged(panel, values)
            # A trend of the user's own changes by a constant, which the fixed effect holds.
            if np.nanstd(change) > 1e-9 * np.nanstd(values):
                added[f"{name}, change"] = change
    in_place = pd.DataFrame(added, panel.table.index).reindex(range(len(table)))
    return table.assign(**{k: v.to_numpy() for k, v in in_place.items()}), [*controls, *added]


def _with_next_periods(breaks: Breaks, panel: Panel) -> Any:
    """Last period's currency shifts a period after a break, so the equation shifts twice."""

    def doubled(periods: Sequence[str], rows: np.ndarray) -> list[str]:
        starts = {panel.period[at].min() for own in periods if (at := rows & panel.at(own)).any()}
        following = {start + panel.step for start in starts} - starts
        labels = panel.time[rows & np.isin(panel.period, list(following))].unique()
        return [*periods, *map(str, labels)]

    if isinstance(breaks, Mapping):
        return {unit: doubled(own, panel.unit.astype(str) == unit) for unit, own in breaks.items()}
    return doubled(breaks, np.ones(len(panel), dtype=bool))


def _with_own_priors(
    equation: CashDesign, elasticity: int | None, adjustment: int | None
) -> CashDesign:
    coefficient = equation.parameters["coefficient"]
    terms = list(coefficient.terms)

    def given(term: Term, default: Prior, allowed: tuple[float, float]) -> Term:
        return replace(term, prior=default if term.is_default else term.prior, allowed=allowed)

    if elasticity is not None:
        # Under error correction the coefficient is only the part that arrives in one period.
        usual = Prior("Normal", mu=1 if adjustment is None else 0.5, sigma=0.5)
        terms[elasticity] = given(terms[elasticity], usual, POSITIVE)
    if adjustment is not None:
        terms[adjustment] = given(terms[adjustment], Prior("Normal", mu=0.5, sigma=1), (-1, 1))
    parameters = equation.parameters | {"coefficient": replace(coefficient, terms=tuple(terms))}
    return replace(equation, parameters=parameters)


def cash_share(model: TanziSpecification, panel: Panel) -> np.ndarray:
    if model.velocity is None:
        return np.ones(len(panel))
    currency, money = panel.numbers([model.currency, model.velocity]).T
    if (currency > money).any():
        raise InputError(
            f"{model.currency!r} exceeds {model.velocity!r} in "
            f"{columns.rows_named(panel.table, currency > money)}. Give velocity= a money stock "
            "that includes currency, in the same unit."
        )
    return np.asarray(currency / money)


def _benchmarks(model: TanziSpecification, panel: Panel) -> dict[int, UnitBenchmarks]:
    if (given := model.benchmark) is None:
        return {}
    placed, unmatched = place_benchmarks(in_units_of(given, panel), panel)
    lacking = [name for k, name in enumerate(panel.unit_names) if len(placed.get(k, ())) != 1]
    if unmatched or lacking:
        fault = f"{listing(unmatched)} is in no row" if unmatched else f"see {listing(lacking)}"
        raise InputError(
            f"benchmark needs one period of the data for each unit; {fault}. With more or fewer "
            "benchmarks, use bs.Anchored."
        )
    return dict(sorted(placed.items()))
