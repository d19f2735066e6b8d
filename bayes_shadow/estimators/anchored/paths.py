"""A unit's logit share, or its two parts' logits, at any periods, drawn given its benchmarks.

Each unknown part is drawn from its prior, and the whole is then corrected by what the benchmarks
say beyond that draw (Matheron's rule). The parts stay uncorrelated, so they split the variance.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from bayes_shadow.data.concepts import PARTS
from bayes_shadow.estimators.anchored import likelihood
from bayes_shadow.estimators.anchored.design import AnchoredDesign, ConceptDesign
from bayes_shadow.estimators.anchored.priors import SLOPES
from bayes_shadow.inference.program import Values

EXPECTED = "causes and parameters"
# Above this many values, paths are kept in single precision.
_LARGE = 50_000_000
FRACTION_UNIT = np.iinfo(np.uint16).max


@dataclass(frozen=True)
class _Periods:
    """`years` holds all of the unit's rows, which are at `rows`.

    `number` is None for a unit that the fit has not seen.
    """

    design: AnchoredDesign
    draws: Values
    number: int | None
    years: np.ndarray
    rows: np.ndarray

    @cached_property
    def _carried(self) -> np.ndarray:
        """The drift's correlation with the period before."""
        steps, which = np.unique(np.diff(self.years).round(6), return_inverse=True)
        return np.asarray((self.draws["persistence"].T ** steps[:, None])[which])

    def _standard_drifts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """By (drift, period, draw), each with a variance of one."""
        shocks = rng.standard_normal((len(self.years), count, len(self.draws["persistence"])))
        shocks[1:] *= np.sqrt(1 - self._carried**2)[:, None]
        return _forward(shocks, self._carried).swapaxes(0, 1)

    def _correlation_times(self, values: np.ndarray) -> np.ndarray:
        """The drift's correlation matrix times `values`, whose first axis is the period."""
        backward = _forward(values[::-1], self._carried[::-1])[::-1]
        return np.asarray(_forward(values, self._carried) + backward - values)


@dataclass(frozen=True)
class UnitPath(_Periods):
    """Arrays are by (period, draw)."""

    x: np.ndarray

    def _scalar(self, name: str) -> np.ndarray:
        return self.draws[name][:, 0] if name in self.draws else np.zeros(len(self.draws["cause"]))

    @cached_property
    def _signals(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each indicator's weights by (L or period of M, draw), with their mean and covariance."""
        signals = []
        for k, signal in enumerate(self.design.signals.values()):
            residual = np.full(len(self.years), np.nan)
            if self.number is not None:
                residual[self.rows] = signal.residual[self.design.panel.slices[self.number]]
            weights = np.tile(self.draws["movement_weight"][:, k], (1 + len(self.years), 1))
            weights[0] = self.draws["level_weight"][:, k] if "level_weight" in self.draws else 0
            signals.append((weights, *signal.conditional(self.years, residual)))
        return signals

    def fitted(self) -> np.ndarray:
        return np.asarray(self._scalar("intercept") + self.x @ self.draws["cause"].T)

    def indicated(self) -> np.ndarray:
        """What the indicators are expected to add."""
        parts = (_summed(weights * mean[:, None]) for weights, mean, _ in self._signals)
        return sum(parts, np.zeros((len(self.years), 1)))

    def _unknown(self, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
        shape = (len(self.years), len(self.draws["cause"]))
        if "country_variance" in self.draws:
            sd = np.sqrt(self._scalar("country_variance"))
            yield "country effect", np.broadcast_to(rng.normal(0, sd), shape)
        yield "drift", np.sqrt(self._scalar("drift_variance")) * self._standard_drifts(rng, 1)[0]
        for name, (weights, _, covariance) in zip(self.design.signals, self._signals, strict=True):
            sizes, axes = np.linalg.eigh(covariance)
            doubt = (axes * np.sqrt(sizes.clip(0))) @ rng.standard_normal(weights.shape)
            yield f"indicator {name}", _summed(weights * doubt)

    def _of_sources(self, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
        """Each source's errors, by (benchmark, draw)."""
        assert self.number is not None
        figures = self.design.benchmarks[self.number]
        stated = np.sqrt(likelihood.stated_variances(figures))[:, None]
        passing = rng.normal(0, np.hypot(stated, np.sqrt(self._scalar("error_variance"))))
        for source in dict.fromkeys(figures.sources):
            lasting = rng.normal(0, np.sqrt(self._scalar("source_variance")))
            label = f"source {source}" if source else "the benchmarks' errors"
            yield label, (np.array(figures.sources) == source)[:, None] * (lasting + passing)

    def _covariance_times(self, values: np.ndarray) -> np.ndarray:
        product = self._scalar("drift_variance") * self._correlation_times(values)
        product += self._scalar("country_variance") * values.sum(axis=0)
        for weights, _, covariance in self._signals:
            weighted = weights * np.vstack([values.sum(0), values])
            product += _summed(weights * (covariance @ weighted))
        return np.asarray(product)

    def parts(self, rng: np.random.Generator, *, apart: bool, anchored: bool = True) -> Values:
        """Parts that sum to the logit share. Unless wanted `apart`, only their sum is right."""
        design, expected = self.design, self.fitted() + self.indicated()
        parts = dict(self._unknown(rng))
        if anchored and self.number is not None and self.number in design.benchmarks:
            places = np.zeros((len(design.benchmarks[self.number]), len(self.years)))
            places[:, self.rows] = design.benchmarks[self.number].places
            residual, covariance = likelihood.unit_moments(design, self.number, self.draws)
            seen = {name: -places @ part for name, part in parts.items()}
            seen |= {name: -errors for name, errors in self._of_sources(rng)}
            seen[EXPECTED] = residual.T
            seen = seen if apart else {EXPECTED: np.sum(list(seen.values()), axis=0)}
            solved = np.linalg.solve(covariance, np.transpose(list(seen.values())))
            for name, weights in zip(seen, solved.T, strict=True):
                parts[name] = parts.get(name, 0.0) + self._covariance_times(places.T @ weights)
        cause = self.draws["cause"].T
        bent = design.extrapolation * cause * rng.standard_normal(cause.shape)
        expected = expected + parts.pop(EXPECTED, 0.0)
        return {EXPECTED: expected, **parts, "extrapolation": design.beyond(self.x) @ bent}

    def logits(self, rng: np.random.Generator, *, anchored: bool = True) -> np.ndarray:
        return np.asarray(sum(self.parts(rng, apart=False, anchored=anchored).values()))

    def measured(self, logits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What a new source would report."""
        lasting = rng.normal(0, np.sqrt(self._scalar("source_variance")))
        passing = np.sqrt(self._scalar("error_variance")) * rng.standard_normal(logits.shape)
        return np.asarray(logits + lasting + passing)


@dataclass(frozen=True)
class PartPaths(_Periods):
    """Arrays are by (part, period, draw). `offsets`, by (draw, benchmark), add to the design's."""

    design: ConceptDesign
    regressors: np.ndarray
    cause_sd: np.ndarray
    offsets: Any = 0.0

    def _by_part(self, name: str) -> np.ndarray:
        """By (part, term, draw)."""
        return self.draws[name].T.reshape(len(PARTS), -1, len(self.draws[name]))

    def fitted(self) -> np.ndarray:
        slopes = np.hstack([self.draws[name] for name in SLOPES if name in self.draws]).T
        return np.asarray(self.regressors @ slopes[self.design.slope_places])

    def parts(self, rng: np.random.Generator, *, anchored: bool = True) -> Values:
        """Terms that sum to the logits, by source of uncertainty."""
        design = self.design
        is_anchored = anchored and self.number in design.benchmarks
        parts = {EXPECTED: self.fitted(), "drift": self._drift(rng)}
        if is_anchored:
            parts["drift"] += self._correction(parts["drift"], rng)
        if "country_variance" in self.draws and is_anchored:
            # The benchmarks fix the sum of these two, up to their own errors.
            parts["the benchmarks' errors"] = parts.pop(EXPECTED) + self._country_effect()
        elif "country_variance" in self.draws:
            sd = np.sqrt(self._by_part("country_variance"))
            standard = rng.standard_normal(sd.shape)
            if "degrees_of_freedom" in self.draws:
                nu = self.draws["degrees_of_freedom"][:, 0]
                standard *= np.sqrt((nu - 2) / rng.chisquare(nu, sd.shape))
            parts["country effect"] = sd * standard
        if "cause" not in self.draws:
            return parts
        cause = self._by_part("cause")
        beyond = design.extrapolation * design.beyond(self.regressors[:, 1 : 1 + cause.shape[1]])
        if beyond.any():
            parts["extrapolation"] = beyond @ (cause * rng.standard_normal(cause.shape))
        if self.cause_sd.any():
            parts["missing causes"] = self.cause_sd @ (cause * rng.standard_normal(cause.shape[1:]))
        return parts

    def logits(self, rng: np.random.Generator, *, anchored: bool = True) -> np.ndarray:
        return np.asarray(sum(self.parts(rng, anchored=anchored).values()))

    def from_own_figures(self) -> np.ndarray:
        """The country effect and the expected drift, which are zero without benchmarks."""
        nothing = np.zeros((len(PARTS), len(self.years), len(self.draws["persistence"])))
        if self.number not in self.design.benchmarks:
            return nothing
        effect = self._country_effect() if "country_variance" in self.draws else 0
        return np.asarray(effect + self._correction(nothing, None))

    def _country_effect(self) -> np.ndarray:
        effects, place = (
            self.draws["country_effect"],
            list(self.design.benchmarks).index(self.number or 0),
        )
        return np.asarray(effects.reshape(len(effects), -1, len(PARTS))[:, place].T[:, None])

    def _drift(self, rng: np.random.Generator) -> np.ndarray:
        drift = self._standard_drifts(rng, len(PARTS))
        return self._centred(np.sqrt(self._by_part("drift_variance")) * drift)

    def _centred(self, drift: np.ndarray) -> np.ndarray:
        """The drift's mean over the unit's own rows belongs to its country effect."""
        own = drift[:, self.rows if len(self.rows) else slice(None)]
        return np.asarray(drift - own.mean(axis=1, keepdims=True))

    def _correction(self, drift: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """What the benchmarks say of the drifts beyond this draw; with no `rng`, its mean."""
        assert self.number is not None
        figures = self.design.benchmarks[self.number]
        places = np.zeros((len(figures), len(self.years)))
        places[:, self.rows] = figures.places - 1 / len(self.rows)
        values = self.draws | likelihood.unit_arrays(self.design, self.number)
        weights = np.array(likelihood.means(values, np)[1:]).swapaxes(1, 2)
        residual, covariance = likelihood.unit_moments(self.design, self.number, self.draws)
        root = np.linalg.cholesky(likelihood.error_covariance(values))
        errors = root @ rng.standard_normal((*residual.shape, 1)) if rng else 0
        unexplained = residual - self.offsets - (weights * (places @ drift)).sum(axis=0).T
        solved = np.linalg.solve(covariance, unexplained[..., None] - errors)[..., 0].T
        spread = self._correlation_times((places.T @ (weights * solved)).swapaxes(0, 1))
        return self._centred(self._by_part("drift_variance") * spread.swapaxes(0, 1))


def _summed(terms: np.ndarray) -> np.ndarray:
    """The lasting term, which is the first, added to each period's."""
    return np.asarray(terms[0] + terms[1:])


def _forward(values: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """Each period's value plus what is carried over from the period before."""
    filtered = values.copy()
    for t in range(1, len(filtered)):
        filtered[t] += carried[t - 1] * filtered[t - 1]
    return filtered


def percent(logits: np.ndarray) -> np.ndarray:
    # Beyond this a share would round to 0 or 100.
    return np.asarray(100 * expit(np.clip(logits, -30, 30)))


def unit_path(design: AnchoredDesign, draws: Values, number: int) -> UnitPath:
    rows = design.panel.slices[number]
    years = design.panel.years[rows]
    return UnitPath(design, draws, number, years, np.arange(len(years)), design.x[rows])


def unit_paths(design: ConceptDesign, draws: Values, number: int) -> PartPaths:
    rows = design.panel.slices[number]
    years, causes = design.panel.years[rows], (design.regressors[rows], design.cause_sd[rows])
    return PartPaths(design, draws, number, years, np.arange(len(years)), *causes)


def new_path(
    design: AnchoredDesign, draws: Values, name: str, years: np.ndarray, x: np.ndarray
) -> tuple[UnitPath, np.ndarray]:
    """A path through new rows and the unit's own, and the new rows' places in it."""
    panel = design.panel
    number = panel.unit_names.index(name) if name in panel.unit_names else None
    rows = slice(0) if number is None else panel.slices[number]
    both = np.r_[years, panel.years[rows]].round(6)
    grid, first, place = np.unique(both, return_index=True, return_inverse=True)
    causes = np.vstack([x, design.causes_by_row[rows]])[first]
    return UnitPath(design, draws, number, grid, place[len(years) :], causes), place[: len(years)]


def new_paths(
    design: ConceptDesign, draws: Values, name: str, years: np.ndarray, x: np.ndarray
) -> tuple[PartPaths, np.ndarray]:
    """Paths through new rows and the unit's own, and the new rows' places in them."""
    whole, places = new_path(design, draws, name, years, x)
    number, level = whole.number, whole.x
    if "movement" in design.parameters:
        own = x if number is None else design.x[design.panel.slices[number]]
        level = np.broadcast_to(own.mean(axis=0), level.shape)
    regressors = design.regressors_of(number, whole.years, level, whole.x - level)
    return PartPaths(design, draws, number, whole.years, whole.rows, regressors, 0 * level), places


def all_shares(
    design: AnchoredDesign, draws: Values, logits_of: Callable[[UnitPath], np.ndarray]
) -> np.ndarray:
    """(draw, row) shares in percent."""
    totals = np.empty((len(draws["cause"]), len(design.panel)))
    for number, rows in enumerate(design.panel.slices):
        totals[:, rows] = percent(logits_of(unit_path(design, draws, number))).T
    return totals


def shares(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The informal sector and the total, in percent."""
    # Beyond this a share would round to 0 or 100.
    informal, of_the_rest = expit(np.clip(logits, -15, 15))
    return 100 * informal, 100 * (informal + of_the_rest * (1 - informal))


def logits_of_shares(informal: Any, total: Any, xp: Any = np) -> Any:
    """The inverse of `shares`, for draws or for tensors."""
    odds = informal / (100 - informal), (total - informal) / (100 - total)
    return xp.stack([xp.log(part) for part in odds])


def all_parts(
    design: ConceptDesign, draws: Values, logits_of: Callable[[PartPaths], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """By (draw, row), the total in percent, and its informal fraction in two bytes."""
    shape = len(draws["persistence"]), len(design.panel)
    totals = np.empty(shape, np.float32 if np.prod(shape) > _LARGE else float)
    fractions = np.empty(shape, np.uint16)
    for number, rows in enumerate(design.panel.slices):
        informal, total = shares(logits_of(unit_paths(design, draws, number)))
        totals[:, rows] = total.T
        fractions[:, rows] = np.rint(informal / total * FRACTION_UNIT).clip(1, FRACTION_UNIT - 1).T
    return totals, fractions


def of_concept(concept: str, totals: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    if concept == "total":
        return totals
    fraction = fractions if concept == PARTS[0] else FRACTION_UNIT - fractions
    return np.asarray(totals * fraction / FRACTION_UNIT)
