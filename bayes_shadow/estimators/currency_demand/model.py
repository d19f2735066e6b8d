"""The currency demand approach (Dybka et al. 2017, section 2.1.2).

    cash_nt   = a_n + b1'x1_nt + b2'x2_nt + b3'x3_nt + e_nt
    shadow_nt = natural + b1'(x1_nt - best) + w b2'(x2_nt - best)

x1 are the determinants, x2 the payment variables and x3 the controls. Money circulates equally
fast in both economies, so a share of M1 is a share of total GDP. The split w is the determinants'
mean contribution over the mean ratio with payments at their best level.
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
from bayes_shadow.estimators.currency_demand import likelihood
from bayes_shadow.estimators.currency_demand.design import CashDesign, cash_design
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit
from bayes_shadow.estimators.currency_demand.priors import ASSUMED, NATURAL_LEVEL, other_signs
from bayes_shadow.inference.parameters import prior_row
from bayes_shadow.inference.priors import Prior, as_prior
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled

ERRORS = ("iid", "heteroskedastic", "ar1", "panel_ar1")


class CurrencyDemand(Estimator[CurrencyDemandFit]):
    """The shadow economy from the demand for cash.

    cash_ratio: the column of currency over M1, in percent.
    determinants, payments: columns, each with the sign ("+" or "-") of its effect on cash.
    controls: columns that explain ordinary demand for cash; text columns are categorical.
    errors: "iid", a scale per unit ("heteroskedastic"), and that with one AR(1) coefficient
        ("ar1") or one per unit ("panel_ar1").
    signs: "constrained" holds coefficients to their declared signs, "free" does not.
    best: the best level of some columns (the rest: the best in the sample), or a list of
        reference units whose best values set them all.
    natural_level: the shadow economy left at the best levels; a Prior, or a number to fix it.
    payment_split: w, as a number or a Prior; by default it is derived from the coefficients.
    period_effects: add a dummy for each period to the controls.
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
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        require_choice("errors", errors, ERRORS)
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
            if re.split(r"[\[\]=]", f"{key}[")[1] not in gone
            and (payments or key != "payment_split")
        }
        return self.replace(
            determinants=rest(self.determinants),
            payments=payments,
            controls=[name for name in self.controls if name not in gone],
            best=rest(self.best) if isinstance(self.best, Mapping) else self.best,
            payment_split=self.payment_split if payments else None,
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
        draws["fixed_effect"] = likelihood.draw_fixed_effects(design, draws, rng)
        scalars = dict.fromkeys(ASSUMED, ("",))
        terms = {**program.outputs, **scalars, "fixed_effect": design.panel.unit_names}
        record = self._new_record(design, settings, sampled, design.parameters, draws, terms)
        other = self._program(
            replace(design, parameters=other_signs(design.parameters, self.signs))
        )
        return replace(
            record,
            priors=self._prior_rows(design),
            paths=design.shadow(draws),
            notes={**record.notes, "best": design.best.tolist()},
            extras={"other_signs_excess": self._excess_of(design, other, settings)},
        )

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
        rng = stream(seed, "prior")
        coefficient = design.parameters["coefficient"].sample(rng, (draws,))
        values = self._with_assumed(design, {"coefficient": coefficient}, rng)
        return labelled(design.panel.labels(), design.shadow(values), prob)

    def _extend(self, design: CashDesign) -> None:
        import pymc as pm

        from bayes_shadow.inference.graph import declare

        model = pm.modelcontext(None)
        values = {"coefficient": model["coefficient"]}
        for name in ASSUMED:
            if name in design.parameters:
                values[name] = declare(design.parameters[name])
            elif getattr(self, name) is not None:
                values[name] = np.array([getattr(self, name)])
            elif self.payments:
                values[name] = design.derived_split(values["coefficient"])
        model.add_coord("observation", design.panel.row_names())
        pm.Deterministic("shadow", design.shadow(values), dims="observation")


def _number_or_prior(argument: str, value: Any, most: float) -> Prior | float:
    if isinstance(value, Prior | Mapping):
        return as_prior(value, argument)
    if not is_number(value) or not 0 <= value <= most:
        raise InputError(f"{argument}={value!r}: give a number from 0 to {most}, or a bs.Prior.")
    return float(value)


def _best(best: Any, names: list[str]) -> Mapping[str, float] | tuple[str, ...]:
    if best is None or isinstance(best, Mapping):
        for name, value in (best or {}).items():
            if name not in names:
                raise InputError(
                    f"best names {name!r}, which is no determinant or payment variable."
                    f"{suggestion(name, names)} It takes: {', '.join(names)}."
                )
            if not is_number(value):
                raise InputError(f"best[{name!r}] is {value!r}. Give a finite number.")
        return arguments.FrozenMap({name: float(value) for name, value in (best or {}).items()})
    if not pd.api.types.is_list_like(best) or not len(best):
        raise InputError("best takes a mapping from column to level, or a list of reference units.")
    return tuple(sorted(str(unit) for unit in best))
