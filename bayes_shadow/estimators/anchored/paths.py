"""A unit's logit share at any periods, drawn given its benchmarks.

Each unknown part is drawn from its prior, and the whole is then corrected by what the benchmarks
say beyond that draw (Matheron's rule). The parts stay uncorrelated, so they split the variance.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from bayes_shadow.estimators.anchored import likelihood
from bayes_shadow.estimators.anchored.design import AnchoredDesign
from bayes_shadow.inference.program import Values

EXPECTED = "causes and parameters"


@dataclass(frozen=True)
class UnitPath:
    """Arrays are by (period, draw). `years` holds all of the unit's rows, which are at `rows`.

    `number` is None for a unit that the fit has not seen.
    """

    design: AnchoredDesign
    draws: Values
    number: int | None
    years: np.ndarray
    x: np.ndarray
    rows: np.ndarray

    def _scalar(self, name: str) -> np.ndarray:
        return self.draws[name][:, 0] if name in self.draws else np.zeros(len(self.draws["cause"]))

    @cached_property
    def _carried(self) -> np.ndarray:
        """The drift's correlation with the period before."""
        steps, which = np.unique(np.diff(self.years).round(6), return_inverse=True)
        return np.asarray((self._scalar("persistence") ** steps[:, None])[which])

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
        drift = rng.standard_normal(shape)
        drift[1:] *= np.sqrt(1 - self._carried**2)
        yield "drift", np.sqrt(self._scalar("drift_variance")) * forward(drift, self._carried)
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
        carried = self._carried
        both_ways = forward(values, carried) + forward(values[::-1], carried[::-1])[::-1] - values
        product = self._scalar("drift_variance") * both_ways
        product += self._scalar("country_variance") * values.sum(axis=0)
        for weights, _, covariance in self._signals:
            product += _summed(
                weights * (covariance @ (weights * np.vstack([values.sum(0), values])))
            )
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
        return {
            EXPECTED: expected + parts.pop(EXPECTED, 0.0),
            **parts,
            "extrapolation": design.beyond(self.x) @ bent,
        }

    def logits(self, rng: np.random.Generator, *, anchored: bool = True) -> np.ndarray:
        return np.asarray(sum(self.parts(rng, apart=False, anchored=anchored).values()))

    def measured(self, logits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What a new source would report."""
        lasting = rng.normal(0, np.sqrt(self._scalar("source_variance")))
        passing = np.sqrt(self._scalar("error_variance")) * rng.standard_normal(logits.shape)
        return np.asarray(logits + lasting + passing)


def _summed(terms: np.ndarray) -> np.ndarray:
    """The lasting term, which is the first, added to each period's."""
    return np.asarray(terms[0] + terms[1:])


def forward(values: np.ndarray, carried: np.ndarray) -> np.ndarray:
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
    positions = np.arange(rows.stop - rows.start)
    return UnitPath(design, draws, number, design.panel.years[rows], design.x[rows], positions)


def new_path(
    design: AnchoredDesign, draws: Values, name: str, years: np.ndarray, x: np.ndarray
) -> tuple[UnitPath, np.ndarray]:
    """A path through new rows and the unit's own, and the new rows' places in it."""
    panel = design.panel
    number = panel.unit_names.index(name) if name in panel.unit_names else None
    rows = slice(0) if number is None else panel.slices[number]
    both = np.r_[years, panel.years[rows]].round(6)
    grid, first, place = np.unique(both, return_index=True, return_inverse=True)
    causes = np.vstack([x, design.x[rows]])[first]
    return UnitPath(design, draws, number, grid, causes, place[len(years) :]), place[: len(years)]


def all_shares(
    design: AnchoredDesign, draws: Values, logits_of: Callable[[UnitPath], np.ndarray]
) -> np.ndarray:
    """(draw, row) shares in percent."""
    shares = np.empty((len(draws["cause"]), len(design.panel)))
    for number, rows in enumerate(design.panel.slices):
        shares[:, rows] = percent(logits_of(unit_path(design, draws, number))).T
    return shares
