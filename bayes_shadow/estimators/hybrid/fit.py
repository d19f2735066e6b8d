"""A fitted hybrid, static or with a persistent latent error."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import islice
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.currency_demand.cash_fit import CashPosterior
from bayes_shadow.estimators.currency_demand.fit import CASH_SECTIONS, richer_arguments
from bayes_shadow.estimators.currency_demand.level import CashLevel
from bayes_shadow.estimators.hybrid import checks as hybrid_checks
from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.estimators.hybrid.first_stage import FirstStage
from bayes_shadow.estimators.hybrid.likelihood import smoother
from bayes_shadow.estimators.hybrid.mimic_stage import first_posterior, first_stage
from bayes_shadow.estimators.hybrid.priors import hybrid_parameters
from bayes_shadow.estimators.hybrid.record import anchored, at_reference, hybrid_paths, side_by_side
from bayes_shadow.estimators.hybrid.specification import HybridSpecification, model_of
from bayes_shadow.estimators.state_space import measurement
from bayes_shadow.estimators.state_space import system as state_space
from bayes_shadow.estimators.state_space.fit import PersistentError, SmoothedObservations
from bayes_shadow.inference.parameters import Parameter, prior_draws, prior_key
from bayes_shadow.inference.program import Values
from bayes_shadow.results import checks
from bayes_shadow.results.answers import MOVEMENTS
from bayes_shadow.results.assumptions import Alternative
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.coefficients import Terms, chosen_terms
from bayes_shadow.results.inference_data import Surprise
from bayes_shadow.results.observations import Observations
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.record import Record

_MOSTLY_CDA = 0.25


class StaticIndicators(Observations):
    panel: Panel

    def __init__(
        self, design: HybridDesign, observed: Values, values: Callable[..., Values]
    ) -> None:
        self._design, self._values, self._y = design, values, np.column_stack([*observed.values()])
        self.observed, self.panel, self.rows = observed, design.sample, design.sample.row_names()

    def units(self, picked: Any = slice(None)) -> Any:
        design, values = self._design, self._values(picked)
        return measurement.by_unit(
            self.panel, design.x, self._y, values, design.direct.effect, design.correlated
        )

    def replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        deviations = np.concatenate([unit.replicate(rng) for unit in self.units(picked)], axis=1)
        replicates = deviations + self.panel.means(self._y)[self.panel.code]
        return {name: replicates[..., k] for k, name in enumerate(self.observed)}

    def terms(self) -> tuple[Values, list[str]]:
        log_density = np.hstack([unit.one_step_log_density() for unit in self.units()])
        return {"indicators": log_density}, self.panel.later_row_names()

    def surprises(self) -> dict[str, Surprise]:
        errors, variance = np.concatenate([u.one_step_errors() for u in self.units()], axis=2)
        return measurement.one_step_surprises(self.panel, list(self.observed), errors, variance)


class HybridPosterior(CashPosterior):
    """Its draws hold both stages' parameters; `first` is the first stage."""

    name = "Hybrid"
    signable = ("loading", "cause")
    sections = MappingProxyType(
        {
            **CASH_SECTIONS,
            "cause": "Effect on the shadow economy, in points of GDP",
            "loading": "Response of each indicator to a point of shadow economy",
        }
    )
    model: HybridSpecification
    design: HybridDesign

    def __init__(self, model: HybridSpecification, record: Record, design: HybridDesign) -> None:
        self._given_design, extras = design, record.extras
        design = design.with_own_slopes(extras.get("own_slopes"))
        super().__init__(model, record, design.with_additions(extras.get("additions")))
        self.is_averaged = design.keeps_first_stage
        self.name += ", averaged over specifications" * self.is_averaged

    @cached_property
    def first(self) -> FirstStage:
        posterior = first_posterior(self.model, self.design, self.record)
        picked = self.record.extras["first_stage_draw"]
        return first_stage(posterior, self.model, self.design, picked)

    @property
    def can_refit(self) -> bool:  # type: ignore[override]
        return self.first.posterior.can_refit

    @property
    def level(self) -> CashLevel | None:
        level = self.first.posterior.level
        return level and level._replace(values=self.first.posterior.values(self.first.picked))

    @property
    def signs(self) -> str:
        return self.first.posterior.signs or "constrained"

    def with_record(self, record: Record) -> Self:
        # The first stage is then the record's own, and not a fit that the user gave.
        model = self.model.replace(cda=model_of(self.model.cda) or self.model.cda)
        return type(self)(model, record, self._given_design)

    def signs_alternatives(self, weights: np.ndarray) -> Iterator[Alternative]:
        (signs,), of_first = super().signs_alternatives(weights), self.first.posterior.signs
        causes = {"causes": self.drivers} if self.signs == "constrained" else {}
        if of_first or any(self.model.causes.values()):
            yield signs._replace(setting=(dict(signs.setting) if of_first else {}) | causes)

    def further_alternatives(
        self, estimate: np.ndarray, weights: np.ndarray, picked: Any
    ) -> Iterator[Alternative]:
        return self.first.alternatives(estimate, weights)

    def follows_split(self, weights: np.ndarray) -> bool:
        """A country's mean does, but the size of its movements is the MIMIC's."""
        sample, of_mimic = self.design.sample, weights[self.design.rows]
        return bool(np.allclose(sample.within(of_mimic), 0))

    @cached_property
    def mimic_parameters(self) -> dict[str, Parameter]:
        """The second stage's priors, at the reference scale."""
        design, extras = self.design, self.record.extras
        scale = np.sqrt(anchored(self.values(), design.anchor).mean(axis=1))
        reference = float(np.median(extras.get("reference_scale", scale)))
        return hybrid_parameters(self.model, design, extras["indicators"], reference)

    def declared_parameters(self) -> list[Parameter]:
        return [*self.first.posterior.declared_parameters(), *self.mimic_parameters.values()]

    def unused_priors(self) -> dict[str, str]:
        return {
            prior_key("cause", name): f"This slope is the first stage's, coefficient[{name}]."
            for name in self.design.left_to_cash
        }

    @property
    def inputs(self) -> list[str]:
        return [*self.drivers, *(self.design.cash.drivers if self.design.cash else [])]

    @property
    def _indicators(self) -> Values:
        names = self.record.terms["loading"]
        return dict(zip(names, self.record.extras["indicators"].T, strict=True))

    def _mimic_values(self, picked: Any = slice(None)) -> Values:
        """The MIMIC's draws, without the first stage's terms that share a name with them."""
        values, count = self.values(picked), len(self._indicators)
        for name in values.keys() & {"error_variance", "autocorrelation"}:
            values[name] = values[name][:, -count:]
        if self.design.lags and self.design.error_order > 1:
            higher = count * (self.design.error_order - 1)
            values["partial_autocorrelation"] = values["partial_autocorrelation"][:, -higher:]
        by_unit = values["unit_error_variance"]
        values["unit_error_variance"] = by_unit[:, -count * len(self.design.sample.units) :]
        return values

    def sampled(self) -> Values:
        # The first stage's scale is noise that would hide disagreement between the chains.
        return at_reference(self.record.draws)

    def paths(self, kind: str) -> np.ndarray:
        if kind == "posterior":
            return super().paths(kind)
        design, values, y = self.design, self._mimic_values(), self.record.extras["indicators"]
        paths = hybrid_paths(design, values, y, self.first.paths(), kind, self.rng(kind))
        paths[:, design.rows] += self.first.doubt()
        return paths

    def predict(self, table: pd.DataFrame, rng: np.random.Generator) -> tuple[Panel, Any, Any]:
        panel, paths = self.first.predict(self._mimic_values(), self.new_panel(table, []), rng)
        numbers = self.design.numbers_of(panel)
        for rows in panel.slices:
            if (number := numbers[rows.start]) >= 0:
                country = panel.take(np.arange(rows.start, rows.stop))
                paths[:, rows] += self._new_errors(number, country, rng)
        return panel, paths, np.where(numbers >= 0, "hybrid", "cda")

    def _new_errors(self, number: int, new: Panel, rng: np.random.Generator) -> np.ndarray:
        sd = np.sqrt(self.values()["latent_variance"][:, [number]])
        return np.asarray(sd * rng.normal(size=(len(sd), len(new))))

    def _expected(self, number: int) -> np.ndarray:
        """The part of a unit's movements that the parameters determine."""
        return np.asarray(next(islice(self._of_mimic.units(), number, None)).expected())

    def uncertain_parts(self, unit: int) -> Values:
        path = self.paths("posterior")[:, self.panel.slices[unit]]
        return self.first.uncertain_parts(unit, path, partial(self._mimic_parts, unit, path))

    def _mimic_parts(self, unit: int, path: np.ndarray) -> np.ndarray:
        design, name, parts = self.design, self.panel.unit_names[unit], np.zeros((2, *path.shape))
        if name in design.sample.unit_names:
            number, values = design.sample.unit_names.index(name), self._mimic_values()
            rows = design.rows[design.sample.slices[number]] - self.panel.starts[unit]
            expected = self._expected(number)
            latent = path[:, rows] - values["level"][:, [number]] - expected
            # What the common scale adds is the first stage's uncertainty.
            parts[..., rows] = values["scale"].mean() / values["scale"] * [expected, latent]
        return parts

    def explained_parts(self, weights: np.ndarray) -> Values:
        return self.first.explained_parts(self._mimic_values(), weights)

    @property
    def _of_mimic(self) -> Any:
        return StaticIndicators(self.design, self._indicators, self._mimic_values)

    @property
    def observations(self) -> Observations:
        return self.first.observations(self._of_mimic)

    def judged(self) -> Posterior:
        return self.first.posterior.judged() if self.record.stages else self

    def cash_ratio(self) -> np.ndarray | None:
        return None if self.design.cash is None else self.design.cash.cash

    def cash_holdings(self) -> pd.Series:
        return self.first.posterior.cash_holdings()

    def sources(self) -> np.ndarray:
        return np.where(np.isin(np.arange(len(self.panel)), self.design.rows), "hybrid", "cda")

    def prior_draws(self, count: int, rng: np.random.Generator) -> tuple[Values, None]:
        """Both stages' parameters. `cause` and the paths need a sampler: see `prior_predictive`."""
        of_mimic = prior_draws(self.mimic_parameters, rng, count)
        of_mimic["loading"] /= self.values(self.some_draws(count))["scale"]
        del of_mimic["cause"]
        both = side_by_side(self.first.posterior.prior_draws(count, rng)[0], of_mimic)
        fitted = self.record.draws
        kept = [k for k, v in both.items() if k in fitted and v.shape[1] == fitted[k].shape[2]]
        return {name: both[name] for name in kept}, None

    def all_checks(self) -> list[Check]:
        first = [check._replace(marked=None, local=False) for check in self.first.checks()]
        stages = {"Currency demand": first, "MIMIC": super().all_checks()}
        return checks.merged({name: found for name, found in stages.items() if found})

    def sampler_checks(self) -> list[Check]:
        """The first stage answers for its own terms."""
        first, table = self.first.posterior.record.terms, self.diagnostics
        is_mimic = [
            term not in first.get(name, ()) for name, term in table[["parameter", "term"]].values
        ]
        return [checks.convergence(table[is_mimic], self.record), *super().sampler_checks()[1:]]

    def model_checks(self) -> list[Check]:
        design, values, y = self.design, self._mimic_values(), self.record.extras["indicators"]
        diagnostics = [
            self._autocorrelation()._replace(affects=MOVEMENTS),
            hybrid_checks.variances(design, values, y, list(self._indicators)),
            *self.range_checks(),
        ]
        if not design.keeps_first_stage:
            diagnostics.append(hybrid_checks.direct_effects(self.model, design, values, y))
        if self.signs == "constrained":
            free = None if self.other_signs is None else self.other_signs.values()["cause"]
            cause = self.mimic_parameters["cause"]
            diagnostics += hybrid_checks.cause_signs(cause, values["cause"], free)
        return self.first.with_checks(diagnostics, values, self.draws().mean(axis=0))

    def _autocorrelation(self) -> Check:
        units = self._of_mimic.units(self.some_draws(50))
        scores = np.hstack([unit.one_step_scores() for unit in units])
        value, clear = checks.lag_correlation(scores, self.design.sample.adjacent_later_rows())
        message = (
            "The part of the indicators that the causes do not explain has an autocorrelation of "
            f"{value:.2f}."
        )
        problem = (
            f"{message} A static MIMIC treats periods as independent, so its intervals for changes "
            "are unreliable."
        )
        remedy: dict[str, Any] = {"lags": 1} | ({"correlated": []} if self.model.correlated else {})
        return verdict("autocorrelation", value, message, problem, clear).advising(**remedy)

    def caveats(self) -> dict[str, str]:
        return {k: text for k, text in self.first.posterior.caveats().items() if k != "change"}

    def left_out_of_change(self, weights: np.ndarray) -> str | None:
        kept = weights * (self.sources() == "cda")
        if np.abs(kept).sum() < _MOSTLY_CDA:
            return None
        return (
            "This change rests on observations that lack indicators (their source is 'cda'). There "
            "the interval covers only what the determinants explain. Joint includes the rest."
        )

    def coefficients(self) -> Terms:
        first = self.first.posterior.sections
        second = {name: self.sections[name] for name in ("cause", "loading")}
        terms = chosen_terms({**first, **second}, self.values(), self.record.terms)
        # A cause's lags are parts of its whole effect, which has a row already.
        parts = {(second["cause"], t) for t in self.design.cause_terms[len(self.drivers) :]}
        return {key: draws for key, draws in terms.items() if key not in parts}

    def is_main(self, section: str, term: str) -> bool:
        """The causes' effects on the shadow economy stand for their effects on cash."""
        is_indicator = section == self.sections["loading"] and term in self.model.indicators
        return is_indicator or section == self.sections["cause"]

    def remarks(self) -> list[str]:
        return self.first.posterior.remarks()

    def definition(self) -> str:
        return self.first.definition


class DynamicHybridPosterior(HybridPosterior):
    name = "Dynamic hybrid"

    @cached_property
    def _smoother(self) -> state_space.Smoother:
        return smoother(self.design, self.record.extras["indicators"])

    @cached_property
    def _error(self) -> PersistentError:
        design, states = self.design, self.record.extras["states"]
        return PersistentError(design.sample, states, self._mimic_values(), design.lags)

    def paths(self, kind: str) -> np.ndarray:
        if kind != "predictive":
            return super().paths(kind)
        paths = super().paths("fitted")
        paths[:, self.design.rows] += self._error.fresh(self.rng(kind))
        return paths

    def _new_errors(self, number: int, new: Panel, rng: np.random.Generator) -> np.ndarray:
        errors = self._error.forecast(new, rng)
        if self.design.anchor == "total":
            # The level has absorbed the error's mean over the sample.
            states = self._smoother.layout.states.of_row[self.design.sample.slices[number]]
            errors = errors - self._error.smoothed[:, states].mean(axis=1, keepdims=True)
        return errors

    def _expected(self, number: int) -> np.ndarray:
        sample = self.design.sample
        return self.values()["cause"] @ sample.within(self.design.x)[sample.slices[number]].T

    @property
    def _of_mimic(self) -> SmoothedObservations:
        sample = self.design.sample
        return SmoothedObservations(self._smoother, self._indicators, sample, self._mimic_values)

    def _autocorrelation(self) -> Check:
        cash = self.design.cash if self.first.posterior.can_refit else None
        richer = None if cash is None else richer_arguments(cash, least=2)
        return self._of_mimic.autocorrelation(self, self.design.lags, richer)

    def model_checks(self) -> list[Check]:
        return [*super().model_checks(), *state_space.root_checks(self._mimic_values())]


class HybridFit(PathFit):
    """What ``Hybrid.fit`` returns, in percent of GDP including unrecorded output.

    Print it, and then call `shadow`; `cda` is the first stage's fit. If rows that lack a cause or
    an indicator keep their currency demand path, tables of paths have a column `source`, which is
    "hybrid" or "cda".
    """

    _posterior: HybridPosterior

    @cached_property
    def cda(self) -> Any:
        """The first stage's fit; None if a published table stood in for it."""
        return self._posterior.first.result()


class DynamicHybridFit(HybridFit):
    """What ``Hybrid.fit`` returns with `lags` above zero. Print it, and then call `shadow`."""


class AverageHybridFit(HybridFit):
    """What ``Hybrid.fit`` returns on a `ModelAverage` of a `CurrencyDemand`.

    Print it, and then call `shadow` for the figures and `inclusion` for what is in the model.
    """

    def inclusion(self) -> pd.DataFrame:
        """The probability that each regressor and each addition is in the first stage's model.

        Returns
        -------
        DataFrame
            A row for each `addition` and `term`, with its `prior` and `posterior` probability. A
            posterior near its prior means that the data cannot tell.
        """
        return self.cda.inclusion()


class DynamicAverageHybridFit(AverageHybridFit, DynamicHybridFit):
    """What ``Hybrid.fit`` returns with `lags`, on a `ModelAverage` of a `CurrencyDemand`.

    Print it, and then call `shadow` for the figures and `inclusion` for what is in the model.
    """
