"""What the first stage hands to the MIMIC: joint draws of each unit's mean and spread."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit
from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.inference.parameters import prior_row, prior_rows
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import pooled


@dataclass(frozen=True)
class FirstStage:
    """The first stage's parameters and priors, draw for draw beside the MIMIC's."""

    priors: list[dict[str, Any]]
    draws: Values = field(default_factory=dict)
    terms: dict[str, list[str]] = field(default_factory=dict)
    log_prior: Values = field(default_factory=dict)
    prior_terms: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Anchor:
    """`level` and `sd` are (draw, unit); `picked` says which CDA draw stands behind each."""

    level: np.ndarray
    sd: np.ndarray
    indicators: np.ndarray
    first_stage: FirstStage
    picked: np.ndarray
    cda: CurrencyDemandFit | None = None

    @property
    def scale(self) -> np.ndarray:
        """The scale that all units share: the root mean square of their sds."""
        return np.asarray(np.sqrt((self.sd**2).mean(axis=1)))

    @property
    def reference_scale(self) -> float:
        return float(np.median(self.scale))

    def paths(self) -> np.ndarray | None:
        return None if self.cda is None else self.cda._design.shadow(self.cda._values(self.picked))

    def prior_rows(self, units: list[str]) -> list[dict[str, Any]]:
        origin = "published table" if self.cda is None else "currency demand posterior"
        return [
            prior_row(name, unit, f"{origin}, jointly over units", "cda", quantiles)
            for name, draws in (("level", self.level), ("total_variance", self.sd**2))
            for unit, quantiles in zip(
                units, np.quantile(draws, [0.5, 0.05, 0.95], axis=0).T, strict=True
            )
        ]


def anchor_from_fit(design: HybridDesign, cda: CurrencyDemandFit, settings: Settings) -> Anchor:
    cash, sample, record = cda._design, design.sample, cda._record
    wanted, available = settings.chains * settings.draws, int(np.prod(record.shape))
    picked = np.arange(wanted) * max(available, wanted) // wanted % available
    values = cda._values(picked)
    slopes, distance = cash.shadow_slopes(values), cash.distance[design.rows]
    covariance = sample.cross_products(sample.within(distance)) / (sample.sizes - 1)[:, None, None]
    variance = np.stack([((slopes @ phi) * slopes).sum(axis=1) for phi in covariance], axis=1)

    path = cash.distance @ slopes.mean(axis=0) + values["natural_level"].mean()
    residual = cash.panel.within(cash.cash - cash.x @ values["coefficient"].mean(axis=0))
    # The ratio less its structural part is the shadow economy plus the equation's error.
    extra = {"excess_cash": [path + residual], "cda_estimate": [path], None: []}[
        design.cash_indicator
    ]

    def beside(arrays: Values) -> Values:
        shape = (settings.chains, settings.draws, -1)
        return {name: pooled(array)[picked].reshape(shape) for name, array in arrays.items()}

    first_stage = FirstStage(
        record.priors,
        beside(record.draws),
        record.terms,
        beside(record.log_prior),
        record.prior_terms,
    )
    return Anchor(
        level=cash.shadow(values, sample.means(distance)),
        sd=np.sqrt(variance),
        indicators=np.column_stack([*(series[design.rows] for series in extra), design.y]),
        first_stage=first_stage,
        picked=picked,
        cda=cda,
    )


def anchor_from_table(design: HybridDesign, settings: Settings) -> Anchor:
    """The table's figures, times a factor that all units share and one of each unit's own."""
    assert design.published is not None
    assert design.table_error is not None
    rng, shape = settings.rng("table"), (settings.chains, settings.draws)
    common, own = (term.density for term in design.table_error.terms)
    shared, separate = (
        common.sample(rng, (*shape, 1)),
        own.sample(rng, (*shape, len(design.published))),
    )
    log_prior = np.concatenate(
        [common.logpdf(shared), own.logpdf(separate).sum(-1, keepdims=True)], -1
    )
    first_stage = FirstStage(
        prior_rows({"table_error": design.table_error}),
        log_prior={"table_error": log_prior},
        prior_terms={"table_error": design.table_error.names},
    )
    level, sd = (pooled(shared * separate) * column for column in design.published.T)
    return Anchor(level, sd, design.y, first_stage, np.arange(len(level)))
