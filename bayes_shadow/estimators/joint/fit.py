"""A fitted joint model."""

from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators import agreement
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit, richer_arguments
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.estimators.joint import likelihood
from bayes_shadow.estimators.joint.design import JointDesign
from bayes_shadow.estimators.joint.specification import JointSpecification
from bayes_shadow.estimators.state_space import system as state_space
from bayes_shadow.estimators.state_space.fit import PersistentError, SmoothedFit
from bayes_shadow.estimators.tanzi.fit import TanziFit
from bayes_shadow.estimators.tanzi.specification import TanziSpecification
from bayes_shadow.inference.program import Values
from bayes_shadow.results import checks
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.record import all_pooled

_OF_ALL_SERIES = (
    "autocorrelation",
    "unit_root",
    "variance_at_zero",
    "direct_effects",
    "cda_agreement",
)


class JointFit(SmoothedFit, CurrencyDemandFit):
    """What ``Joint.fit`` returns for a `CurrencyDemand`. Print it, and then call `shadow`.

    It is in percent of GDP including unrecorded output, and its paths include the latent error.
    """

    _name = "Joint model"
    _signable = ("loading",)
    _sections = MappingProxyType(
        {
            **CurrencyDemandFit._sections,
            "loading": "Response of each indicator to a point of shadow economy",
        }
    )
    _change_note = None
    _model: JointSpecification
    _design: JointDesign

    @property
    def _cash_model(self) -> CashSpecification:
        return cast(CashSpecification, self._model.cda)

    @cached_property
    def _smoother(self) -> state_space.Smoother:
        return likelihood.smoother(self._design)

    @cached_property
    def _error(self) -> PersistentError:
        values = self._values()
        return PersistentError(
            self._panel,
            self._record.extras["states"],
            values,
            values["latent_variance"],
            self._design.lags,
        )

    def _paths(self, kind: str) -> np.ndarray:
        if kind == "posterior":
            return super()._paths(kind)
        fitted = self._design.shadow(self._values())
        return np.asarray(
            fitted if kind == "fitted" else fitted + self._error.fresh(self._rng(kind))
        )

    def _predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, None]:
        panel, paths, _ = super()._predict(table, rng)
        for rows in panel.slices:
            paths[:, rows] += self._error.forecast(
                panel.take(np.arange(rows.start, rows.stop)), rng
            )
        return panel, paths, None

    def _uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        states = self._design.layout.states.of_row[self._panel.slices[unit]]
        distance = self._design.distance[self._panel.slices[unit]]
        parts = self._design.uncertain_parts(self._values(), distance, unit)
        parts["latent error"] = self._error.smoothed[:, states]
        return self._with_noise(parts, unit)

    def _follows_split(self, weights: np.ndarray) -> bool:
        """Here the split is in the indicators' likelihood."""
        return False

    def _caveats(self) -> dict[str, str]:
        return {answer: text for answer, text in super()._caveats().items() if answer != "change"}

    def _left_out_of_change(self, weights: np.ndarray) -> str | None:
        return None

    def _observed(self) -> Values:
        return dict(zip(self._design.series, self._design.y.T, strict=True))

    def _equation_checks(self) -> list[checks.Check]:
        values, design = self._values(), self._design
        variances = np.nanvar(self._panel.within_observed(design.y), axis=0)
        shares = {
            f"error_variance[{name}]": values["error_variance"][:, k] / variances[k]
            for k, name in enumerate(design.series)
        }
        leftover = self._leftover_autocorrelation(design.lags, richer_arguments(design))
        diagnostics = [self._sign_assumption(), leftover, *state_space.root_checks(values)]
        diagnostics += [checks.variance_at_zero(shares, agreement.COPIED), self._direct_effects()]
        if "cda" in self._record.stages:
            alone = CurrencyDemandFit(self._model.cda, self._record.stages["cda"], design.alone)
            diagnostics += [*alone._structure_checks(), self._agreement(alone)]
        return diagnostics + self._split_checks()

    def _direct_effects(self) -> checks.Check:
        design, values, names = self._design, self._values(), list(self._model.indicators)
        some = self._values(self._some(200))
        through = design.shadow(some).T @ some["loading"] / len(some["loading"])
        mean = {name: draws.mean(axis=0, keepdims=True) for name, draws in values.items()}
        residual = (design.y - design.direct.effect(mean)[0])[:, 1:] - through
        check = agreement.direct_effects_check(
            self._panel,
            dict(zip(names, residual.T, strict=True)),
            dict(zip(design.drivers, design.distance.T, strict=False)),
            design.trends,
            self._model.direct,
            cash_decides=True,
        )
        # With one stage, the slopes that the indicators distort also set the level.
        return check._replace(affects=ALL)

    def _agreement(self, alone: CurrencyDemandFit) -> checks.Check:
        design = self._design
        joint = design.mean_slopes(self._values()).mean(axis=0, keepdims=True)
        of_cash = design.mean_slopes(alone._values())
        apart = agreement.differing_slopes(
            *(dict(zip(design.drivers, slopes.T, strict=False)) for slopes in (joint, of_cash))
        )
        problem = (
            f"{'. '.join(apart.values())} ({agreement.SLOPE_TESTS}). {agreement.CONTRADICTION}"
        )
        check = checks.verdict("cda_agreement", len(apart), agreement.SLOPES_AGREE, problem, apart)
        return agreement.freeing_all(check._replace(affects=ALL), self._model, design.drivers)


class TanziJointFit(SmoothedFit, TanziFit):
    """What ``Joint.fit`` returns for a `Tanzi`. Print it, and then call `shadow`.

    It is in percent of GDP including unrecorded output. The latent error is a part of the log of
    all over registered cash.
    """

    _name = "Joint model on Tanzi's equation"
    _signable = ("loading",)
    _sections = MappingProxyType(
        {**TanziFit._sections, "loading": "Response of each indicator to log currency"}
    )
    _change_note = None

    @property
    def _tanzi(self) -> TanziSpecification:
        return cast(TanziSpecification, self._model.cda)

    @cached_property
    def _equation(self) -> JointFit:
        model = self._model._of_log_currency(self._design)
        return JointFit(model, self._equation_record, self._design.equation)

    @property
    def _smoother(self) -> state_space.Smoother:
        return self._equation._smoother

    def _excess(self) -> np.ndarray:
        equation = self._equation
        errors = equation._error.smoothed[:, equation._design.layout.states.of_row]
        return np.asarray(super()._excess() + errors)

    def _paths(self, kind: str) -> np.ndarray:
        if kind == "posterior":
            return super()._paths(kind)
        design, excess = self._design, super()._excess()
        if kind == "predictive":
            excess = excess + self._equation._error.fresh(self._rng(kind))
        return np.asarray(design.share(excess, design.power(self._values()), design.cash_share))

    def _uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        design, rows, parts = self._design, self._panel.slices[unit], super()._uncertain_parts(unit)
        power, first = np.median(design.power(self._values())), next(iter(parts))
        fitted = design.share(super()._excess()[:, rows], power, design.cash_share[rows])
        return parts | {first: fitted, "latent error": parts[first] - fitted}

    @property
    def _if_negative(self) -> str:
        if self._tanzi.signs == "free":
            return super()._if_negative
        return "Report those observations as indistinguishable from zero."

    def _caveats(self) -> dict[str, str]:
        return {answer: text for answer, text in super()._caveats().items() if answer != "change"}

    def _model_checks(self) -> list[checks.Check]:
        """The checks of Tanzi's equation are made on currency alone."""
        joint: Any = self._equation
        design = replace(self._design, equation=joint._design.alone)
        stage = self._record.stages["cda"]
        values = all_pooled(stage.draws)
        paths, shifts = design.shadow(values, design.excess(values), self._rng("alone"))
        draws = stage.draws | {k: v.reshape(*stage.shape, -1) for k, v in shifts.items()}
        record = replace(stage, draws=draws, paths=paths.reshape(*stage.shape, -1))
        of_currency = TanziFit(self._tanzi, record, design)._model_checks()
        of_all = [check for check in joint._equation_checks() if check.check in _OF_ALL_SERIES]
        left_out = {*_OF_ALL_SERIES, "below_zero"}
        return [
            *of_all,
            *(c for c in of_currency if c.check not in left_out),
            *self._range_checks(),
        ]
