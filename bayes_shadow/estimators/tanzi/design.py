"""Tanzi's equation as a cash equation, and the shadow economy as a function of its draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.design import PanelDesign
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.inference.program import Values

# Beyond these, a share is 0 or 100 to the last digit.
_MOST_LOG, _LEAST = 30.0, 1e-12
_CACHED = 30_000


def in_form(values: Any, form: str | None) -> Any:
    return np.log(values) if form == "log" else np.log1p(values) if form == "log1p" else values


@dataclass(frozen=True)
class TanziDesign(PanelDesign):
    """`equation` explains log currency as `stated` specifies; its "shadow" is b'(x - best).

    `elasticity` and `adjustment` are places among its coefficients: that of log income if it
    corrects the result, and that of last period's currency under error correction. `cash_share` is
    currency over the money whose velocity is used. Methods serve draws and tensors alike.
    """

    stated: CashSpecification
    equation: CashDesign
    elasticity: int | None
    adjustment: int | None
    cash_share: np.ndarray
    benchmarks: dict[int, UnitBenchmarks]

    def long_run(self, values: Mapping[str, Any], effect: Any) -> Any:
        if self.adjustment is None:
            return effect
        return effect / (1 - values["coefficient"][..., self.adjustment, None])

    def power(self, values: Mapping[str, Any]) -> Any:
        """The long-run income elasticity, or one if nothing is corrected."""
        if self.elasticity is None:
            return 1.0
        return self.long_run(values, values["coefficient"][..., self.elasticity, None])

    def excess(self, values: Values) -> np.ndarray:
        """By (draw, row), the log of all cash over registered cash, before any benchmark."""
        return np.asarray(self.long_run(values, self.equation.shadow(values)))

    def share(self, excess: Any, power: Any, cash_share: Any, xp: Any = np) -> Any:
        """Percent of total GDP. A negative excess gives a negative share, of the same size."""
        hidden = cash_share * -xp.expm1(-xp.minimum(xp.abs(excess), _MOST_LOG))
        log_ratio = xp.log(xp.maximum(hidden, _LEAST) / xp.maximum(1 - hidden, _LEAST)) / power
        return 100 * xp.sign(excess) / (1 + xp.exp(-xp.clip(log_ratio, -_MOST_LOG, _MOST_LOG)))

    @property
    def base_rows(self) -> np.ndarray:
        """By (unit, row), the weights of the rows that each benchmark speaks of."""
        weights = np.zeros((len(self.benchmarks), len(self.panel)))
        for number, own in self.benchmarks.items():
            weights[number, self.panel.slices[number]] = own.places[0]
        return weights

    def base_shift(self, excess: Any, power: Any, benchmark: Any, xp: Any = np) -> Any:
        """By unit, what must be added to the excess for the share to be the `benchmark`."""
        share = xp.clip(benchmark, 1e-6, 100 - 1e-6)
        ratio = (share / (100 - share)) ** power
        of_cash = xp.minimum(ratio / (1 + ratio) / (self.base_rows @ self.cash_share), 1 - _LEAST)
        return -xp.log1p(-of_cash) - excess @ self.base_rows.T

    @property
    def benchmark_law(self) -> tuple[np.ndarray, np.ndarray]:
        value, sd = np.array([(own.value[0], own.sd[0]) for own in self.benchmarks.values()]).T
        return value, sd

    def shadow(
        self, values: Values, excess: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        """The shares by (draw, row), and the units' `base_shift` if there are benchmarks."""
        power, shifts = self.power(values), {}
        if self.benchmarks:
            drawn = rng.normal(*self.benchmark_law, (len(excess), len(self.benchmarks)))
            shifts["base_shift"] = self.base_shift(excess, power, drawn)
            excess = excess + shifts["base_shift"][:, self.panel.code]
        powers, shares = np.broadcast_to(power, (len(excess), 1)), np.empty_like(excess)
        # A few draws at a time stay in the processor's cache.
        for some in np.array_split(np.arange(len(excess)), 1 + excess.size // _CACHED):
            shares[some] = self.share(excess[some], powers[some], self.cash_share)
        return shares, shifts
