"""An estimate from cash, calibrated to official figures."""

from collections.abc import Iterator, Mapping
from functools import cache, cached_property, partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import concepts_measured, points_of
from bayes_shadow.data.concepts import PARTS
from bayes_shadow.data.nearby_benchmarks import in_own_periods
from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import InputError, listing
from bayes_shadow.estimators.anchored import holdout
from bayes_shadow.estimators.anchored.checks import (
    extrapolation,
    sources_conflict,
    unmeasured_parts,
)
from bayes_shadow.estimators.anchored.fit import ConceptFit
from bayes_shadow.estimators.anchored.paths import PartPaths, new_paths, percent, shares, unit_paths
from bayes_shadow.estimators.anchored.posterior import ConceptPosterior
from bayes_shadow.estimators.cash_calibration import likelihood, paths, wording
from bayes_shadow.estimators.cash_calibration.design import CashCalibrationDesign, movement_factor
from bayes_shadow.estimators.cash_calibration.specification import OF_CASH
from bayes_shadow.estimators.currency_demand.cash_fit import CashPosterior
from bayes_shadow.inference.program import Values
from bayes_shadow.results.answers import MOVEMENTS
from bayes_shadow.results.assumptions import EXACT, REWEIGHTED, Alternative, Change, reweighted
from bayes_shadow.results.checks import SEVERITY, Check
from bayes_shadow.results.estimate import Estimate, result_from
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.path_posterior import PathPosterior
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.record import Record
from bayes_shadow.results.verdicts import joined

_NAME_IN_SCORES = "calibrated"
_REDRAWN_PATHS = 30
_LEVEL_SETTINGS = {"natural_level", "velocity_ratio", "best", "payment_split", "signs"}
_PASS_THROUGH = {"0 (the same points)": 0.0, "1 (in proportion)": 1.0}
# The calibration repeats the first two, and replaces the level that the others are about.
_NOT_INHERITED = ("data", "dropped_rows", "above_cash_ratio", "below_zero")


def _predicted(
    design: Any, rest: Any, held: Any, draws: Values, baselines: Values, prob: float, rng: Any
) -> Iterator[pd.DataFrame]:
    draws = paths.with_intercepts(rest.completed(draws, rng))
    for table in holdout.predicted(design, rest, held, draws, baselines, prob, rng, paths.logits):
        yield table.replace({"model": {"anchored": _NAME_IN_SCORES}})


class CalibratedCashPosterior(ConceptPosterior):
    name = "Calibrated estimate from cash"
    sections = MappingProxyType(
        {
            "cause": "Slope between countries, on the logit of the share",
            "pass_through": "Share of what cash misses that moves with it (assumed)",
        }
    )
    model: Any
    design: CashCalibrationDesign
    program: Any = staticmethod(likelihood.program)
    predicted: Any = staticmethod(_predicted)

    def __init__(
        self, model: Any, record: Record, design: CashCalibrationDesign, cash: CashPosterior
    ) -> None:
        super().__init__(model, record, design.on(cash))
        self.can_refit = cash.can_refit
        self.cash = cash

    def values(self, picked: Any = slice(None)) -> Values:
        cash_draws = self.design.cash_draws(int(np.prod(self.record.shape)))
        return paths.with_intercepts(super().values(picked)) | {"cash_draw": cash_draws[picked]}

    def terms_of(self, unit: PartPaths, rng: np.random.Generator) -> Values:
        return paths.terms(unit, rng)

    def unanchored(self, kind: str, rng: np.random.Generator, unit: PartPaths) -> np.ndarray:
        if kind == "fitted":
            return paths.with_movements(unit, unit.fitted())
        return paths.logits(unit, rng, anchored=False)

    @property
    def drivers(self) -> list[str]:
        return self.cash.drivers

    @property
    def inputs(self) -> list[str]:
        return self.cash.inputs

    def predictors(self) -> list[str]:
        return [*dict.fromkeys(self.inputs), *self.design.causes]

    def prepared(self, data: Any) -> pd.DataFrame:
        return self.cash.prepared(data)

    def predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, None]:
        design, values, known = self.design, self.values(), self.panel.unit_names
        panel, of_cash, _ = self.cash.predict(table, rng)
        is_unseen = ~np.isin(panel.unit.astype(str), known)
        lacking = f"no level for {listing(sorted(panel.names_in(is_unseen)))}"
        if is_unseen.all():
            raise InputError(f"The calibration has {lacking}. Include those countries in the fit.")
        panel = panel.without(is_unseen, lacking)
        of_cash, parts = self.cash.scaled(of_cash)[:, ~is_unseen], []
        for name, rows in zip(panel.unit_names, panel.slices, strict=True):
            own, years = self.panel.slices[known.index(name)], panel.years[rows]
            x = np.tile(design.x[own.start], (len(years), 1))
            unit, places = new_paths(design, values, name, years, x)
            cash = np.empty((len(unit.years), len(values["cash_draw"])))
            cash[unit.rows] = design.cash[values["cash_draw"], own].T
            cash[places] = of_cash[values["cash_draw"], rows].T
            parts.append(percent(self.logit(paths.logits(unit, rng, cash=cash)[:, places])[0]).T)
        return panel, np.hstack(parts), None

    def parts_by_row(self, number: int) -> Values:
        return {}

    def explained_parts(self, weights: np.ndarray) -> Values:
        """The level, and each determinant's part in the movements about it."""
        design, values, cash = self.design, self.values(), self.cash
        draws, total, picked = self.draws(), self.of("total").draws(), values["cash_draw"]
        parts = {"calibrated level": np.zeros(len(draws))}
        for number, rows in enumerate(self.panel.slices):
            average, within = np.zeros((2, len(weights)))
            average[rows] = design.reference[rows] / design.reference[rows].sum()
            level, whole = (array[:, rows] @ average[rows] for array in (draws, total))
            parts["calibrated level"] += level * round(weights[rows].sum(), 12)
            within[rows] = weights[rows] - average[rows] * weights[rows].sum()
            if np.abs(within).max() > 1e-12:
                base, passing = design.bases[picked, number], values["pass_through"]
                factor = movement_factor(whole, base, passing[:, 0]) * level / whole
                for term, part in cash.scaled_parts(cash.explained_parts(within)).items():
                    parts[term] = parts.get(term, 0) + factor * part[picked]
        return {term: part for term, part in parts.items() if np.abs(part).max() > 1e-9}

    def gdp(self, gdp: Any) -> np.ndarray:
        return self.cash.gdp(gdp)

    def tax_rates(self, rate: Any) -> np.ndarray:
        return self.cash.tax_rates(rate)

    def given_benchmarks(self) -> pd.DataFrame:
        given = self.design.given
        return given[given["unit"].isin(self.panel.unit_names)]

    def benchmark_points(self) -> dict[str, np.ndarray]:
        """A figure from outside the sample would be drawn at the wrong year."""
        return points_of(in_own_periods(self.benchmarks(), self.panel), self.panel)

    def log_priors(self) -> Values:
        picked, of_cash = self.values()["cash_draw"], self.cash.log_priors().items()
        return super().log_priors() | {OF_CASH + key: terms[picked] for key, terms in of_cash}

    def total_log_likelihood(self) -> np.ndarray:
        of_cash = self.cash.total_log_likelihood()[self.values()["cash_draw"]]
        return np.asarray(super().total_log_likelihood() + of_cash)

    def judged(self) -> Posterior:
        return self.cash.judged()

    def _redrawn(
        self, design: CashCalibrationDesign, values: Values, weights: np.ndarray
    ) -> np.ndarray:
        """A weighted sum of fresh totals, with the same random numbers at every call."""
        rng, whole = self.rng("redrawn"), np.zeros(len(values["cash_draw"]))
        units = np.unique(self.panel.code[weights != 0])
        # One country's own gap is noise that would drown the effect of any prior.
        repeats = max(_REDRAWN_PATHS // len(units), 1)
        for number in np.repeat(units, repeats):
            logits = paths.logits(unit_paths(design, values, number), rng)
            whole += weights[self.panel.slices[number]] @ shares(logits)[1]
        return whole / repeats

    def for_reweighting(self, draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self._redrawn(self.design, self.values(), weights)

    def alternatives(self, weights: np.ndarray) -> Iterator[Alternative]:
        values, design = self.values(self.some_draws(1000)), self.design
        as_fitted = cache(partial(self._redrawn, design, values, weights))

        def changed(other: CashCalibrationDesign, changes: Values) -> Change:
            kept, log_ratios = _at_the_same_levels(design, other, values)
            moved = self._redrawn(other, values | kept | changes, weights) - as_fitted()
            return reweighted(as_fitted(), log_ratios, moved)

        def under(setting: Mapping[str, Any]) -> Change:
            other = self.cash.paths_under(setting)
            assert other is not None
            other = other[np.arange(len(design.cash)) * len(other) // len(design.cash)]
            change = changed(design.with_paths(other), {})
            return change._replace(method=REWEIGHTED) if change.method == EXACT else change

        prior = f"{values['pass_through'].mean():.2f} on average"
        for words, value in _PASS_THROUGH.items():
            fixed = {"pass_through": np.full_like(values["pass_through"], value)}
            yield Alternative("pass-through", prior, words, {}, partial(changed, design, fixed))
        for alternative in self.cash.alternatives(weights):
            if alternative.setting.keys() & _LEVEL_SETTINGS:
                is_lost = "signs" in alternative.setting and self.cash.other_signs is None
                is_known = alternative.change and not is_lost
                change = partial(under, alternative.setting) if is_known else None
                yield alternative._replace(change=change)

    def sampler_checks(self) -> list[Check]:
        return super().sampler_checks() if self.design.benchmarks else []

    def model_checks(self) -> list[Check]:
        design, diagnostics = self.design, [self._inherited_check()]
        if design.causes:
            diagnostics.append(extrapolation(design, design.causes))
        # The split into two parts is assumed, unless the world estimate gives it for every country.
        if design.causes or set(self.panel.unit_names) - design.borrowed["world"].keys():
            diagnostics.append(self.parts_check)
        if design.benchmarks:
            diagnostics.append(sources_conflict(design, self.medians()))
        return diagnostics

    @property
    def parts_check(self) -> Check:
        """Totals alone are no reason to doubt the total."""
        check, seen = unmeasured_parts(self.design), concepts_measured(self.design.benchmarks)
        return check._replace(affects=()) if seen == {self.concept} else check

    def of(self, concept: str) -> Self:
        view = super().of(concept)
        checks = view.checks
        view.checks = [view.parts_check if c.check == "unmeasured_parts" else c for c in checks]
        return view

    def _inherited_check(self) -> Check:
        """Benchmarks replace the level and the ranking from cash, but not its movements."""
        raised = [c for c in self.cash.checks if c.status != "ok" and c.check not in _NOT_INHERITED]
        raised = [check for check in raised if set(check.undermines) & set(MOVEMENTS)]
        if not raised:
            passed = "No diagnostic of the fit from cash casts doubt on its changes or scenarios."
            return Check("cash_estimate", "ok", 0, passed)
        status = max((check.status for check in raised), key=SEVERITY.index)
        affects = tuple(a for a in MOVEMENTS if any(a in check.undermines for check in raised))
        reasons = joined(list(dict.fromkeys(c.in_words for c in raised if c.status == status)))
        message = (
            "Changes and scenarios come from the fit from cash, which does not pass these "
            f"diagnostics: {listing((c.check for c in raised), 12)}. fit.cash.checks() has the "
            "remedies."
        )
        words = f"in the fit from cash, {reasons}"
        gist = "fit.cash.checks() has the remedies."
        return Check("cash_estimate", status, len(raised), message, affects, words=words, gist=gist)

    def unanswered(self) -> dict[str, str]:
        return PathPosterior.unanswered(self)

    def caveats(self) -> dict[str, str]:
        design, values = self.design, self.values()
        levels, bases = design.averages(self.of("total").draws()), design.bases[values["cash_draw"]]
        factors = movement_factor(levels, bases, values["pass_through"])
        return wording.caveats(design, factors.mean(axis=0).mean())

    def headline(self) -> str:
        return PathPosterior.headline(self)

    def definition(self) -> str:
        if self.model.benchmarks is not None:
            return "This is the total shadow economy, on the scale of your benchmarks."
        return (
            "This is the whole non-observed economy as statistical offices measure it, which "
            "official GDP already includes."
        )

    def context(self) -> str:
        return wording.level_account(self.design, self.draws())

    def basis_of(self, number: int) -> str:
        return wording.country_account(self.design, self.of("total").draws(), number)

    def is_main(self, section: str, term: str) -> bool:
        """The summary gives the pass-through as the factor that it implies."""
        return section == self.sections["cause"]

    def remarks(self) -> list[str]:
        remark = "The slopes are not causal. fit.cash.table() has the determinants' effects."
        return [remark] if self.design.causes else []


class CalibratedCashFit(ConceptFit):
    """What ``bs.calibrate`` returns for a fit from cash, in percent of official GDP.

    Print it, and then call `country` or `shadow`. It holds the total that statistical offices
    measure, and its two parts. Its changes and its scenarios come from the fit from cash. `kind` is
    "posterior", "fitted" (without a country's own gap and drift), "predictive" (without its own
    benchmarks, where other countries' can stand in) or "measured" (what an office would report).
    """

    _posterior: CalibratedCashPosterior

    @cached_property
    def cash(self) -> Any:
        """The fit from cash that was calibrated."""
        source = self.model.cash
        return source if isinstance(source, Estimate) else result_from(self._posterior.cash)

    def predict(self, *arguments: Any, concept: str = "total", **options: Any) -> pd.DataFrame:
        """Predict the estimate for later periods, or the effect of a scenario.

        An effect is that of the fit from cash, and up to as many times larger as the calibrated
        level is. The prior of `pass_through` says how much of that applies.

        Parameters
        ----------
        *arguments
            `new_data`, a table of the determinants or causes for countries of the fit; then `prob`,
            the probability of the credible intervals (0.9).
        concept : {"total", "informal_sector", "underground"}, default "total"
            The whole shadow economy, or one of its two parts.
        **options
            Those by name; `baseline`, a table of the same rows whose prediction is subtracted; and
            `seed`, by default the fit's.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`.
        """
        return PathFit.predict(self._of(concept), *arguments, **options)


def _at_the_same_levels(
    design: CashCalibrationDesign, other: CashCalibrationDesign, values: Values
) -> tuple[Values, np.ndarray]:
    """Country effects that keep the benchmarked levels under other causes, with log weights."""
    count = len(values["cash_draw"])
    if not design.causes:
        return {}, np.zeros(count)
    shift = (other.x - design.x)[design.panel.starts[list(design.benchmarks)]]
    before = values["country_effect"].reshape(count, -1, len(PARTS))
    after = before - shift @ values["cause"].reshape(count, len(PARTS), -1).swapaxes(1, 2)
    log_ratios = ((before**2 - after**2) / (2 * values["country_variance"][:, None])).sum((1, 2))
    return {"country_effect": after.reshape(count, -1)}, log_ratios
