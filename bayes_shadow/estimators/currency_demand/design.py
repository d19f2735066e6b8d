"""The currency demand equation's matrices, and the shadow economy as a function of its draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.data.panel import Panel, Time, read_panel, require_within_variation
from bayes_shadow.errors import InputError, listing
from bayes_shadow.estimators.currency_demand.priors import Pilot, cash_parameters, pilot_fit
from bayes_shadow.estimators.design import PanelDesign
from bayes_shadow.inference.parameters import Parameter

if TYPE_CHECKING:
    from bayes_shadow.estimators.currency_demand.model import CurrencyDemand

_SPARE_ROWS = 3


@dataclass(frozen=True)
class CashDesign(PanelDesign):
    """`x` holds determinants, payment variables and controls, in that order.

    The methods take draws with any leading axes, or the tensors of a PyMC model.
    """

    cash_ratio: str
    cash: np.ndarray
    x: np.ndarray
    terms: list[str]
    determinants: int
    best: np.ndarray
    errors: str
    pilot: Pilot
    parameters: dict[str, Parameter]

    @property
    def distance(self) -> np.ndarray:
        """How far determinants and payment variables are from their best."""
        return self.x[:, : len(self.best)] - self.best

    def derived_split(self, coefficient: Any) -> Any:
        mean_effect = coefficient[..., : len(self.best)] * self.distance.mean(axis=0)
        of_determinants = mean_effect[..., : self.determinants].sum(axis=-1, keepdims=True)
        of_payments = mean_effect[..., self.determinants :].sum(axis=-1, keepdims=True)
        return of_determinants / (self.cash.mean() - of_payments)

    def shadow_slopes(self, draws: Mapping[str, Any]) -> Any:
        """b1 and w b2: the shadow economy's response to each distance."""
        is_payment = (np.arange(len(self.best)) >= self.determinants).astype(float)
        share = 1 + is_payment * (draws.get("payment_split", 1.0) - 1)
        return draws["coefficient"][..., : len(self.best)] * share

    def shadow(self, draws: Mapping[str, Any], distance: np.ndarray | None = None) -> Any:
        paths = self.shadow_slopes(draws) @ (self.distance if distance is None else distance).T
        paths += draws["natural_level"]
        return paths

    def uncertain_parts(self, draws: Mapping[str, Any], distance: np.ndarray) -> dict[str, Any]:
        """The shadow economy at `distance`, split by source of uncertainty."""
        steady = {**draws, "natural_level": 0.0}
        if "payment_split" in draws:
            steady["payment_split"] = draws["payment_split"].mean()
        of_coefficients, natural = self.shadow(steady, distance), draws["natural_level"]
        of_split = self.shadow(draws, distance) - natural - of_coefficients
        return {
            "CDA coefficients": of_coefficients,
            "natural level": natural,
            "payment split": of_split,
        }

    def explained_parts(
        self, draws: Mapping[str, Any], distance: np.ndarray, weights: np.ndarray
    ) -> dict[str, Any]:
        by_term = (self.shadow_slopes(draws) * (weights @ distance)).T
        natural = draws["natural_level"][:, 0] * round(weights.sum(), 12)
        return {"natural level": natural, **dict(zip(self.terms, by_term, strict=False))}

    def average_excess(self, draws: Mapping[str, Any]) -> np.ndarray:
        """The shadow economy's average over the rows, less the natural level."""
        return np.asarray(self.shadow_slopes(draws) @ self.distance.mean(axis=0))


def cash_design(
    model: "CurrencyDemand", table: pd.DataFrame, unit: str | None, time: Time
) -> CashDesign:
    signs = {**model.determinants, **model.payments}
    panel = read_panel(table, unit, time, [model.cash_ratio, *signs, *model.controls])
    cash = panel.numbers([model.cash_ratio])[:, 0]
    cautions = ratio_cautions(panel, cash, model.cash_ratio)
    controls, control_terms = columns.regressors(panel.table, model.controls)
    if model.period_effects:
        dummies, period_terms = _period_dummies(panel)
        controls, control_terms = np.hstack([controls, dummies]), control_terms + period_terms
    x, terms = np.hstack([panel.numbers(list(signs)), controls]), [*signs, *control_terms]
    _require_estimable(model, panel, cash, x, terms)
    best = _best_levels(model, signs, table, unit, x)
    cautions += _outlying_best(panel, x, terms, best)
    pilot = pilot_fit(panel, cash, x, autoregressive=model.errors.endswith("ar1"))
    return CashDesign(
        table=table,
        unit=unit,
        time=time,
        panel=panel,
        cautions=cautions,
        cash_ratio=model.cash_ratio,
        cash=cash,
        x=x,
        terms=terms,
        determinants=len(model.determinants),
        best=best,
        errors=model.errors,
        pilot=pilot,
        parameters=cash_parameters(model, panel, cash, x, terms, best, pilot),
    )


def ratio_cautions(panel: Panel, cash: np.ndarray, name: str) -> list[str]:
    """Refuse a ratio that is no percentage; warn of a fraction and of breaks."""
    outside = (cash < 0) | (cash > 100)
    if outside.any():
        raise InputError(
            f"Column {name!r} is outside 0-100 in {columns.rows_named(panel.table, outside)} "
            f"(for example {cash[outside][0]:g}). Give currency as a percentage of M1, with both "
            "in the same unit."
        )
    cautions = []
    if cash.max() <= 1:
        cautions.append(
            f"Column {name!r} never exceeds 1, so it looks like a fraction. It is read as a "
            "percentage: multiply it by 100 if it is a fraction."
        )
    breaks, names = [], panel.row_names()
    for rows in panel.slices:
        level = cash[rows]
        if len(level) < 4:
            continue
        change = np.abs(np.diff(level))
        pace = change / panel.gap[rows][1:]
        sudden = (change > 0.2 * np.maximum(level[1:], level[:-1])) & (pace > 8 * np.median(pace))
        breaks += [
            f"{names[rows.start + k + 1]} ({level[k]:.3g} to {level[k + 1]:.3g})"
            for k in np.flatnonzero(sudden)
        ]
    if breaks:
        cautions.append(
            f"Column {name!r} has what looks like a break at {listing(breaks)}. If money was "
            "redefined, end the sample before it or add a dummy for it to the controls."
        )
    return cautions


def _outlying_best(panel: Panel, x: np.ndarray, terms: list[str], best: np.ndarray) -> list[str]:
    """Every level is measured from the best value, so one bad cell there moves them all."""
    cautions = []
    for name, values, level in zip(terms, x.T, best, strict=False):
        at_best = values == level
        rest = values[~at_best]
        if 0 < at_best.mean() < 0.1 and np.abs(rest - level).min() > np.ptp(rest) > 0:
            where = columns.rows_named(panel.table, at_best)
            cautions.append(
                f"The best value of {name!r}, {level:g} in {where}, "
                "is far from all others, and every estimate is measured from it. If it is a code "
                "for missing, empty it; otherwise consider best=."
            )
    return cautions


def _period_dummies(panel: Panel) -> tuple[np.ndarray, list[str]]:
    periods, first = np.unique(panel.period, return_index=True)
    limits.require_within(len(periods), limits.REGRESSORS, "period effects", "Use longer periods.")
    terms = [f"period={panel.time[row]}" for row in first[1:]]
    return (panel.period[:, None] == periods[1:]).astype(float), terms


def _require_estimable(
    model: "CurrencyDemand", panel: Panel, cash: np.ndarray, x: np.ndarray, terms: list[str]
) -> None:
    limits.require_within(len(terms), limits.REGRESSORS, "regressors", "Use fewer.")
    stretches = len(set(zip(panel.code, panel.gap, strict=True)))
    limits.require_within(
        3 * stretches * (len(terms) + 1) ** 2,
        limits.CROSS_PRODUCT_VALUES,
        "cross-products (units x regressors squared)",
        "Use fewer regressors or period effects.",
    )
    needed = len(panel.units) + len(terms) + _SPARE_ROWS
    if len(panel) < needed:
        lost = f" Left out: {columns.describe_dropped(panel.dropped)}." if panel.dropped else ""
        raise InputError(
            f"Too few periods: {len(panel.units)} fixed effect(s) and {len(terms)} regressor(s) "
            f"need at least {needed} usable rows, and there are {len(panel)}.{lost} "
            "Add periods, or use fewer regressors."
        )
    if model.errors.endswith("ar1") and panel.sizes.max() < 3:
        raise InputError(
            f"Too few periods: errors={model.errors!r} needs a unit with at least 3. "
            "Add periods, or use errors='iid'."
        )
    constant = np.array([np.ptp(cash[rows]) == 0 for rows in panel.slices])
    stuck = constant & (panel.sizes > 2) & (model.errors != "iid")
    if constant.all() or stuck.any():
        who = listing(np.array(panel.unit_names)[stuck if stuck.any() else constant])
        raise InputError(
            f"Column {model.cash_ratio!r} never changes in {who}, which leaves no error variance "
            "to estimate. Check whether one value was copied down, and leave such units out."
        )
    require_within_variation(panel, np.column_stack([x, cash]), [*terms, model.cash_ratio])


def _best_levels(
    model: "CurrencyDemand",
    signs: Mapping[str, str],
    table: pd.DataFrame,
    unit: str | None,
    x: np.ndarray,
) -> np.ndarray:
    candidates = x[:, : len(signs)]
    if isinstance(model.best, tuple):
        if unit is None:
            raise InputError("best lists reference units, so name their column with unit=.")
        absent = sorted(set(model.best) - set(table[unit].astype(str)))
        if absent:
            raise InputError(
                f"best names {listing(absent)}, not found in column {unit!r}. "
                "List only units that are in the data."
            )
        # A reference unit needs no cash ratio of its own, as in a currency union.
        reference = table[table[unit].astype(str).isin(model.best)]
        candidates = np.column_stack([columns.numbers(reference, name) for name in signs])
    best = []
    for (name, sign), values in zip(signs.items(), candidates.T, strict=True):
        if np.isnan(values).all():
            raise InputError(
                f"No reference unit in best has a value of {name!r}. Add one that has."
            )
        in_sample = np.nanmin(values) if sign == "+" else np.nanmax(values)
        best.append(in_sample if isinstance(model.best, tuple) else model.best.get(name, in_sample))
    return np.array(best)
