"""Which rows enter the hybrid's MIMIC stage, and with what values."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.design import PanelDesign
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.direct_effects import DirectEffects
from bayes_shadow.estimators.tanzi.design import TanziDesign
from bayes_shadow.inference.parameters import Parameter
from bayes_shadow.inference.program import Values

# The cause that stands for each unit's own slopes, as the first stage found them.
OWN_SLOPES = "own slopes"
_ADDITIONS = "the average's additions"


@dataclass(frozen=True)
class HybridDesign(PanelDesign):
    """`sample` holds the `rows` of `panel` that enter the MIMIC; the rest keep their CDA path.

    `x` and `y` are the causes and the user's indicators on those rows. After the `causes`, `x` has
    the first stage's `delayed` columns for them, and what its `own_slopes` by unit add. The first
    stage is `cash`, `tanzi`, or `published` (mean and sd by unit) with the priors `table_error`.
    `parameters` stays empty until the first stage has set the scale of the priors (stage.py).
    If it `keeps_first_stage`, the MIMIC only adds to that stage's paths, at the scale of cash.
    `correlated` holds the places of pairs of indicators, with that of cash counted first.
    """

    sample: Panel
    rows: np.ndarray
    x: np.ndarray
    y: np.ndarray
    cash_indicator: str | None
    cash: CashDesign | None
    published: np.ndarray | None
    table_error: Parameter | None
    lags: int
    anchor: str
    causes: list[str]
    delayed: list[int]
    trends: np.ndarray
    direct: DirectEffects
    tanzi: TanziDesign | None = None
    own_slopes: np.ndarray | None = None
    keeps_first_stage: bool = False
    correlated: tuple[tuple[int, ...], ...] = ()

    @property
    def is_driver(self) -> np.ndarray:
        """For each cause, whether the first stage has it too."""
        return np.isin(self.causes, [] if self.cash is None else self.cash.drivers)

    @property
    def cause_terms(self) -> list[str]:
        later = [] if self.cash is None else [*self.cash.drivers, *self.cash.delays.terms]
        own = [OWN_SLOPES] * (self.own_slopes is not None)
        return [*self.causes, *(later[k] for k in self.delayed), *own]

    @property
    def left_to_cash(self) -> list[str]:
        """The first stage's drivers that act on every indicator directly."""
        drivers, count = [] if self.cash is None else self.cash.drivers, self.y.shape[1]
        return [name for name in drivers if self.direct.regressors.count(name) == count]

    @property
    def error_order(self) -> int:
        return 1 if self.cash is None else max(self.cash.order, 1)

    def with_own_slopes(self, by_unit: np.ndarray | None) -> "HybridDesign":
        """`by_unit` holds each of the first stage's units' deviations from the mean slopes."""
        if by_unit is None or self.cash is None:
            return self
        added = (self.cash.distance[:, : by_unit.shape[1]] * by_unit[self.panel.code]).sum(axis=1)
        return replace(self, x=np.column_stack([self.x, added[self.rows]]), own_slopes=by_unit)

    def with_additions(self, moved: np.ndarray | None) -> "HybridDesign":
        """Let the indicators respond to what `moved` an average's path beyond straight lines."""
        if moved is None:
            return self
        users = np.eye(self.direct.owner.shape[1])[1:]
        names = [term.partition(" ~ ")[0] for term in self.direct.terms]
        direct = DirectEffects(
            [*self.direct.terms, *(f"{name} ~ {_ADDITIONS}" for name in dict.fromkeys(names))],
            [*self.direct.regressors, *[_ADDITIONS] * len(users)],
            np.column_stack([self.direct.columns, *[moved] * len(users)]),
            np.vstack([self.direct.owner, users]),
        )
        return replace(self, direct=direct)

    def deviations(self, first_stage: Values) -> np.ndarray:
        """By (draw, unit, driver), how each unit's slopes differ from the units' mean.

        Drivers that are no causes are left at zero.
        """
        assert self.cash is not None
        own = self.cash.own_slopes(first_stage)
        is_cause = np.isin(self.cash.effects.slopes, self.causes)
        return np.asarray((own - own.mean(axis=1, keepdims=True)) * is_cause)
