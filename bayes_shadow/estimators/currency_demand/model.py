"""The currency demand approach (Dybka et al. 2017, section 2.1.2).

    cash_nt   = a_n + b1'x1_nt + b2'x2_nt + b3'x3_nt + e_nt
    shadow_nt = natural + b1'(x1_nt - best) + w b2'(x2_nt - best)

x1 are the determinants, x2 the payment variables and x3 the controls. Money circulates equally
fast in both economies, so a share of M1 is a share of total GDP. The split w is the determinants'
mean contribution over the mean ratio with payments at their best level.

A trend, breaks, each unit's own slopes and lagged effects can be added; docs/currency-demand.md.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.panel import Time
from bayes_shadow.errors import InputError, is_number, require_choice, suggestion
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.currency_demand import likelihood, options, residuals, unit_effects
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit
from bayes_shadow.estimators.currency_demand.priors import ASSUMED, NATURAL_LEVEL, other_signs
from bayes_shadow.estimators.currency_demand.reading import cash_design
from bayes_shadow.inference.parameters import prior_row
from bayes_shadow.inference.priors import Prior, as_prior
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled


class CurrencyDemand(Estimator[CurrencyDemandFit]):
    """The shadow economy from the demand for cash.

    cash_ratio: the column of currency over M1, in percent.
    determinants, payments: columns, each with the sign ("+" or "-") of its effect on cash.
    controls: columns that explain ordinary demand for cash; text columns are categorical.
    errors: "iid", a scale per unit ("heteroskedastic"), and that with one AR(1) coefficient
        ("ar1"), one per unit ("panel_ar1"), or a higher order ("ar2", "ar3", "ar4").
    signs: "constrained" holds coefficients to their declared signs, "free" does not.
    best: the best level of some columns (the rest: the best in the sample), or a list of
        reference units whose best values set them all.
    natural_level: the shadow economy left at the best levels; a Prior, or a number to fix it.
    payment_split: w, as a number or a Prior; by default it is derived from the coefficients.
    period_effects: add a dummy for each period to the controls.
    trend: a linear trend that all units share (True), none as in the paper (False), "quadratic",
        or a linear one "by_unit", partially pooled. Controls that hold it already take its place.
    slopes: "common", or partially pooled slopes "by_unit" for determinants and payment variables.
    breaks: the first period of each new level of cash; a list for all units, or lists by unit.
    measurement_error: for some determinants, a standard error or the name of a column of them.
    effect_lags: for some determinants, the number of periods over which the effect keeps arriving.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    _fit_class = CurrencyDemandFit
    cash_ratio: str
    determinants: Mapping[str, str]
    payments: Mapping[str, str]
    controls: tuple[str, ...]
    errors: str
    signs: str
    best: Mapping[str, float] | tuple[str, ...]
    natural_level: Prior | float
    payment_split: Prior | float | None
    period_effects: bool
    trend: bool | str
    slopes: str
    breaks: options.Breaks
    measurement_error: Mapping[str, float | str]
    effect_lags: Mapping[str, int]
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        cash_ratio: str,
        determinants: Mapping[str, str],
        payments: Mapping[str, str] | None = None,
        controls: Sequence[str] = (),
        *,
        errors: str = "ar1",
        signs: str = "constrained",
        best: Mapping[str, float] | Sequence[Any] | None = None,
        natural_level: Prior | float = NATURAL_LEVEL,
        payment_split: Prior | float | None = None,
        period_effects: bool = False,
        trend: bool | str = True,
        slopes: str = "common",
        breaks: Sequence[Any] | Mapping[Any, Any] | None = None,
        measurement_error: Mapping[str, float | str] | None = None,
        effect_lags: Mapping[str, int] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        require_choice("errors", errors, list(options.ERRORS))
        require_choice("slopes", slopes, ("common", "by_unit"))
        require_choice("signs", signs, ("constrained", "free"))
        drivers = arguments.signed_columns("determinants", determinants, sign_needed=True)
        cards = arguments.signed_columns("payments", payments, sign_needed=True)
        arguments.require_some("determinants", drivers)
        if payment_split is not None:
            if not cards:
                raise InputError("payment_split needs payments. Name some, or leave it out.")
            payment_split = _number_or_prior("payment_split", payment_split, 1)
        self._set(
            cash_ratio=arguments.column_name("cash_ratio", cash_ratio),
            determinants=drivers,
            payments=cards,
            controls=arguments.column_names("controls", controls),
            errors=errors,
            signs=signs,
            best=_best(best, [*drivers, *cards]),
            natural_level=_number_or_prior("natural_level", natural_level, 100),
            payment_split=payment_split,
            period_effects=arguments.flag("period_effects", period_effects),
            trend=options.trend(trend),
            slopes=slopes,
            breaks=options.breaks(breaks),
            measurement_error=options.measurement_error(measurement_error, [*drivers, *cards]),
            effect_lags=options.effect_lags(effect_lags, [*drivers, *cards]),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_distinct([cash_ratio, *drivers, *cards, *self.controls])

    def subsets(self, optional: Sequence[str] | None = None) -> dict[str, Self]:
        """This model without each subset of the `optional` regressors, by name, for `bs.compare`.

        By default the controls are optional. A subset that leaves no determinant is skipped.
        """
        names = self.controls if optional is None else arguments.column_names("optional", optional)
        known = [*self.determinants, *self.payments, *self.controls]
        for name in names:
            if name not in known:
                raise InputError(
                    f"{name!r} is no regressor of this model.{suggestion(name, known)}"
                )
        limits.require_within(2 ** len(names), limits.SETTINGS, "subsets", "Make fewer optional.")
        return {
            f"without {', '.join(gone)}" if gone else "all": self._without(gone)
            for size in range(len(names) + 1)
            for gone in itertools.combinations(names, size)
            if set(self.determinants) - set(gone)
        }

    def _without(self, gone: Sequence[str]) -> Self:
        def rest(mapping: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in mapping.items() if name not in gone}

        payments = rest(self.payments)
        priors = {
            key: prior
            for key, prior in self._priors.items()
            if re.split(r"[\[\]=]|, lag \d", f"{key}[")[1] not in gone
            and (payments or key != "payment_split")
        }
        return self.replace(
            determinants=rest(self.determinants),
            payments=payments,
            controls=[name for name in self.controls if name not in gone],
            best=rest(self.best) if isinstance(self.best, Mapping) else self.best,
            payment_split=self.payment_split if payments else None,
            measurement_error=rest(self.measurement_error),
            effect_lags=rest(self.effect_lags),
            priors=priors,
        )

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> CashDesign:
        return cash_design(self, table, unit, time)

    def _program(self, design: CashDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: CashDesign, settings: Settings) -> Record:
        program = self._program(design)
        sampled = sample(program, settings, "Currency demand")
        rng = settings.rng("after sampling")
        draws = self._with_assumed(design, sampled.values, rng)
        effects, of_effects = residuals.draw_unit_effects(design, draws, rng)
        draws |= effects
        terms = {**program.outputs, **dict.fromkeys(ASSUMED, ("",)), **of_effects}
        record = self._new_record(design, settings, sampled, design.parameters, draws, terms)
        other = self._program(
            replace(design, parameters=other_signs(design.parameters, self.signs))
        )
        return replace(
            record,
            priors=self._prior_rows(design),
            paths=self._paths(design, draws, rng),
            notes={**record.notes, "best": design.best.tolist()},
            extras={"other_signs_excess": self._excess_of(design, other, settings)},
        )

    def _paths(self, design: CashDesign, draws: Values, rng: np.random.Generator) -> np.ndarray:
        paths = design.shadow(draws)
        if design.noise:
            given = design.drivers if isinstance(self.best, tuple) else self.best
            in_sample = [name not in given for name in design.drivers]
            flat = {name: pooled(values) for name, values in draws.items()}
            paths += design.noise_effect(flat, in_sample, rng).reshape(paths.shape)
        return paths

    def _prior_draws(self, design: CashDesign, count: int, rng: np.random.Generator) -> Values:
        values = {name: p.sample(rng, (count,)) for name, p in design.parameters.items()}
        scale = unit_effects.scales(values | design.effects.arrays)[..., None, :]
        effects = scale * rng.normal(size=(count, *design.effects.means.shape))
        values |= design.effects.recorded(effects, values["coefficient"], design.panel.unit_names)[
            0
        ]
        return self._with_assumed(design, values, rng)

    def _outcomes_of_lags(self) -> list[str]:
        return [self.cash_ratio] if self.effect_lags else []

    def _with(self, setting: Mapping[str, Any]) -> Self:
        """`trend` is a parameter too, whose priors stay while there is a trend."""
        changed = super()._with(setting)
        own = {k: v for k, v in self._priors.items() if k in ("trend", "trend[linear]")}
        keep = setting.get("trend") and "priors" not in setting
        return changed.replace(priors={**own, **changed._priors}) if keep else changed

    def _without_unit(self, unit: str) -> Self:
        if not isinstance(self.breaks, Mapping):
            return self
        return self.replace(breaks={k: v for k, v in self.breaks.items() if k != unit})

    def _with_assumed(self, design: CashDesign, draws: Values, rng: np.random.Generator) -> Values:
        """Add the natural level and the payment split, of which the likelihood says nothing."""
        shape = draws["coefficient"].shape[:-1]
        assumed = {}
        for name in ASSUMED:
            if name in design.parameters:
                assumed[name] = design.parameters[name].sample(rng, shape)
            elif getattr(self, name) is not None:
                assumed[name] = np.full((*shape, 1), getattr(self, name))
            elif self.payments:
                assumed[name] = design.derived_split(draws["coefficient"])
        return {"coefficient": draws["coefficient"], **assumed, **draws}

    def _excess_of(self, design: CashDesign, other: Program, settings: Settings) -> np.ndarray:
        """Draws of the average excess over the natural level, under the `other` signs."""
        brief = replace(settings, draws=min(settings.draws, 500), chains=2, tune=200)
        sampled = sample(other, brief, "Sign assumption")
        draws = self._with_assumed(design, sampled.values, settings.rng("other signs"))
        return pooled(design.average_excess(draws))

    def _prior_rows(self, design: CashDesign) -> list[dict[str, Any]]:
        fixed = [
            prior_row(name, "", f"fixed at {value:g}", "user", [value] * 3)
            for name in ASSUMED
            if is_number(value := getattr(self, name)) and name not in design.parameters
        ]
        return super()._prior_rows(design) + fixed

    def _prior_shadow(self, design: CashDesign, prob: float, draws: int, seed: int) -> pd.DataFrame:
        values = self._prior_draws(design, draws, stream(seed, "prior"))
        return labelled(design.panel.labels(), design.shadow(values), prob)

    def _extend(self, design: CashDesign) -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayes_shadow.inference.graph import declare

        model = pm.modelcontext(None)
        values: dict[str, Any] = {
            name: model[name] for name in ("coefficient", "delay") if name in design.parameters
        }
        for name in ASSUMED:
            if name in design.parameters:
                values[name] = declare(design.parameters[name])
            elif getattr(self, name) is not None:
                values[name] = np.array([getattr(self, name)])
            elif self.payments:
                values[name] = design.derived_split(values["coefficient"])
        model.add_coord("observation", design.panel.row_names())
        # Units' own slopes are integrated out, so this is the path at the slopes that they share.
        shadow = values["natural_level"] + design.shadow_slopes(values, pt) @ design.distance.T
        pm.Deterministic("shadow", shadow, dims="observation")


def _number_or_prior(argument: str, value: Any, most: float) -> Prior | float:
    if isinstance(value, Prior | Mapping):
        return as_prior(value, argument)
    if not is_number(value) or not 0 <= value <= most:
        raise InputError(f"{argument}={value!r}: give a number from 0 to {most}, or a bs.Prior.")
    return float(value)


def _best(best: Any, names: list[str]) -> Mapping[str, float] | tuple[str, ...]:
    if best is None or isinstance(best, Mapping):
        for name, value in options.by_driver("best", best, names, "0").items():
            if not is_number(value):
                raise InputError(f"best[{name!r}] is {value!r}. Give a finite number.")
        return arguments.FrozenMap({name: float(value) for name, value in (best or {}).items()})
    if not pd.api.types.is_list_like(best) or not len(best):
        raise InputError("best takes a mapping from column to level, or a list of reference units.")
    return tuple(sorted(str(unit) for unit in best))
