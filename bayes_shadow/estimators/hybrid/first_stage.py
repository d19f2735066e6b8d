"""What the first stage hands to the MIMIC: draws of each country's mean and variance, as priors."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, cast

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.currency_demand import residuals
from bayes_shadow.estimators.currency_demand.estimator import as_stage
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit
from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.estimators.hybrid.priors import hybrid_parameters, stand_in_parameters
from bayes_shadow.estimators.hybrid.specification import HybridSpecification
from bayes_shadow.estimators.tanzi.fit import TanziFit
from bayes_shadow.inference.parameters import Parameter, prior_row, prior_rows
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.record import Record, pooled

# None stands for a published table.
FirstFit: TypeAlias = CurrencyDemandFit | TanziFit | None
_LEAST_SHARE = 0.1
# The CDA estimate is an exact function of the causes. Its error variance is held above this share
# of its own variance in each unit, or it would run to zero.
CDA_ESTIMATE_FLOOR = 0.01
# A long series must not pin its variance so hard that the posterior becomes a thin shell.
_LEAST_SPREAD = 0.1
_NO_ANCHOR = 1e3
_FACTORS = 8
_MOST_LOG_FACTOR = np.log(2)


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
    """`level` and `sd` are (draw, unit); `picked` says which CDA draw stands behind each.

    `scale` is, by draw, the root mean square over units of the sd that is anchored. `design` is
    the hybrid's, with what the first stage adds to its causes.
    """

    design: HybridDesign
    level: np.ndarray
    sd: np.ndarray
    scale: np.ndarray
    indicators: np.ndarray
    first_stage: FirstStage
    picked: np.ndarray
    cda: CurrencyDemandFit | None = None
    tanzi: TanziFit | None = None
    additions: np.ndarray | None = None

    @property
    def reference_scale(self) -> float:
        return float(np.median(self.scale))

    def paths(self) -> np.ndarray | None:
        return None if self.cda is None else _paths(self.cda, self.picked)

    def slopes_left_to_cash(self) -> Values:
        if self.cda is None:
            return {}
        cash = self.cda._design
        slopes = cash.mean_slopes(self.cda._values(self.picked))
        return {name: slopes[:, cash.drivers.index(name)] for name in self.design.left_to_cash}

    def prior_rows(self) -> list[dict[str, Any]]:
        units = self.design.sample.unit_names
        handed_on = {"level": (units, self.level), "total_variance": (units, self.sd**2)}
        if self.design.anchor == "explained":
            del handed_on["total_variance"]
        if self.design.anchor == "explained" and not self.design.keeps_first_stage:
            handed_on["explained_variance"] = ([""], self.scale[:, None] ** 2)
        origin = "currency demand posterior" if self.cda or self.tanzi else "published table"
        return [
            prior_row(name, unit, f"{origin}, jointly over countries", "cda", quantiles)
            for name, (terms, draws) in handed_on.items()
            for unit, quantiles in zip(
                terms, np.quantile(draws, [0.5, 0.05, 0.95], axis=0).T, strict=True
            )
        ]


def _paths(cda: CurrencyDemandFit, picked: np.ndarray) -> np.ndarray:
    if cda._record.paths is None:
        return cda._design.shadow(cda._values(picked))
    return np.asarray(cda._paths("posterior")[picked])


def _root_mean_square(sd: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt((sd**2).mean(axis=1)))


def _sds(sample: Panel, columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """By (draw, unit), the root of gamma'Phi gamma in Dybka's equation 13, for centred columns."""
    covariance = sample.cross_products(columns) / (sample.sizes - 1)[:, None, None]
    return np.sqrt(np.stack([((slopes @ phi) * slopes).sum(axis=1) for phi in covariance], axis=1))


def anchor_from_fit(design: HybridDesign, cda: CurrencyDemandFit, settings: Settings) -> Anchor:
    cash, sample, record = cda._design, design.sample, cda._record
    picked, first_stage = _picked(record, settings)
    values = cda._values(picked)
    slopes, distance = cash.mean_slopes(values), cash.distance[design.rows]
    if set(cash.effects.slopes) & set(design.causes):
        design = design.with_own_slopes(design.deviations(values).mean(axis=0))
        slopes, distance = np.c_[slopes, np.ones(len(picked))], np.c_[distance, design.x[:, -1]]
    distance, x = sample.within(distance), sample.within(design.x)
    anchored = sd = _sds(sample, distance, slopes)
    if design.anchor == "explained":
        # Causes that leave out a determinant can explain only part of the first stage's path.
        x = x / np.linalg.norm(x, axis=0)
        anchored = _sds(sample, x @ np.linalg.lstsq(x, distance)[0], slopes)

    paths = _paths(cda, picked)
    level = np.column_stack([paths[:, design.rows[rows]].mean(axis=1) for rows in sample.slices])
    path = paths.mean(axis=0)
    residual = residuals.mean_errors(cash, values)[0]
    # The ratio less its structural part is the shadow economy plus the equation's error.
    extra = {"excess_cash": [path + residual], "cda_estimate": [path], None: []}[
        design.cash_indicator
    ]

    return Anchor(
        design=design,
        level=level,
        sd=sd,
        scale=_root_mean_square(anchored),
        indicators=np.column_stack([*(series[design.rows] for series in extra), design.y]),
        first_stage=first_stage,
        picked=picked,
        cda=cda,
    )


def anchor_from_average(design: HybridDesign, cda: CurrencyDemandFit, settings: Settings) -> Anchor:
    """A draw may have no determinant, and so no variance to anchor. Its mean sets the priors."""
    (picked, first_stage), cash, sample = _picked(cda._record, settings), cda._design, design.sample
    values, paths = cda._values(), _paths(cda, picked)[:, design.rows]
    slopes = dict(zip(cash.drivers, cash.mean_slopes(values).mean(axis=0), strict=False))
    straight = design.x @ [slopes.get(name, 0.0) for name in design.causes]
    excess = straight + residuals.mean_errors(cash, values)[0, design.rows]
    variance = sample.means((sample.within(paths.T) ** 2).mean(axis=1))
    sd = np.sqrt(np.maximum(variance, _LEAST_SHARE**2 * sample.means(sample.within(excess) ** 2)))
    additions = sample.within(paths.mean(axis=0) - straight)
    moved = additions if additions.std() > _LEAST_SHARE * sd.mean() else None
    sd = np.tile(sd, (len(picked), 1))
    return Anchor(
        design=design.with_additions(moved),
        level=sample.means(paths.T).T,
        sd=sd,
        scale=_root_mean_square(sd),
        indicators=np.column_stack([excess, design.y]),
        first_stage=first_stage,
        picked=picked,
        cda=cda,
        additions=moved,
    )


def anchor_from_tanzi(design: HybridDesign, fit: TanziFit, settings: Settings) -> Anchor:
    (picked, first_stage), sample = _picked(fit._record, settings), design.sample
    paths = fit._draws()[:, fit._panel.keys.get_indexer(sample.keys)][picked]
    moved, freedom = sample.within(paths.T), (sample.sizes - 1)[:, None]
    anchored = sd = np.sqrt(np.add.reduceat(moved**2, sample.starts) / freedom).T
    if design.anchor == "explained":
        x = sample.within(design.x)
        x = x / np.linalg.norm(x, axis=0)
        anchored = _sds(sample, x, np.linalg.lstsq(x, moved)[0].T)
    level, scale = sample.means(paths.T).T, _root_mean_square(anchored)
    # In some draws of an average no determinant is in the model.
    scale = np.maximum(scale, 1e-6 * (scale.max() or 1))
    return Anchor(
        design, level, np.maximum(sd, 1e-9), scale, design.y, first_stage, picked, tanzi=fit
    )


def provisional_anchor(design: HybridDesign) -> Anchor:
    """Arbitrary numbers in the shapes that a first stage will give, enough to compile the MIMIC."""
    spread = np.outer([1.0, 2.0], np.ones(len(design.sample.units)))
    indicators = np.c_[design.y[:, : int(design.cash_indicator is not None)], design.y]
    return Anchor(design, spread, spread, spread[:, 0], indicators, FirstStage([]), np.arange(2))


def _picked(record: Record, settings: Settings) -> tuple[np.ndarray, FirstStage]:
    """The first stage's draw behind each of the MIMIC's, and those draws."""
    wanted, available = settings.chains * settings.draws, int(np.prod(record.shape))
    picked = np.arange(wanted) * max(available, wanted) // wanted % available

    def beside(arrays: Values) -> Values:
        shape = (settings.chains, settings.draws, -1)
        return {name: pooled(array)[picked].reshape(shape) for name, array in arrays.items()}

    draws, log_prior = beside(record.draws), beside(record.log_prior)
    return picked, FirstStage(record.priors, draws, record.terms, log_prior, record.prior_terms)


def anchor_from_table(design: HybridDesign, table_error: Parameter, settings: Settings) -> Anchor:
    """The table's figures, times a factor that all units share and one of each unit's own."""
    assert design.published is not None
    rng, shape = settings.rng("table"), (settings.chains, settings.draws)
    common, by_unit = (term.density for term in table_error.terms)
    shared, separate = (
        common.sample(rng, (*shape, 1)),
        by_unit.sample(rng, (*shape, len(design.published))),
    )
    log_prior = np.concatenate(
        [common.logpdf(shared), by_unit.logpdf(separate).sum(-1, keepdims=True)], -1
    )
    first_stage = FirstStage(
        prior_rows({"table_error": table_error}),
        log_prior={"table_error": log_prior},
        prior_terms={"table_error": table_error.names},
    )
    level, sd = (pooled(shared * separate) * column for column in design.published.T)
    scale = _root_mean_square(sd)
    return Anchor(design, level, sd, scale, design.y, first_stage, np.arange(len(level)))


@dataclass(frozen=True)
class MimicStage:
    """`design` has its priors and the units' own slopes now. The arrays are by unit.

    `own_variance` is that of each indicator, and `variance_prior` is described in likelihood.py.
    """

    design: HybridDesign
    anchor: Anchor
    cause_covariance: np.ndarray
    own_variance: np.ndarray
    error_floor: np.ndarray
    variance_prior: Values


def mimic_stage(model: HybridSpecification, design: HybridDesign, settings: Settings) -> MimicStage:
    return stage_on(model, anchor_on(model, design, first_fit(model, design, settings), settings))


def stage_on(model: HybridSpecification, anchor: Anchor) -> MimicStage:
    design, sample, y = anchor.design, anchor.design.sample, anchor.indicators
    parameters = hybrid_parameters(model, design, y, anchor.reference_scale)
    parameters.pop("table_error", None)
    freedom = sample.sizes - 1.0
    covariance = sample.cross_products(sample.within(design.x)) / freedom[:, None, None]
    if model.cause_covariance == "pooled":
        covariance[:] = np.average(covariance, axis=0, weights=freedom)
    own_variance = np.add.reduceat(sample.within(y) ** 2, sample.starts) / freedom[:, None]
    floor = np.zeros_like(own_variance)
    if len(sample.units) > 1:
        floor[:, -design.y.shape[1] :] = _short_series_floor(design)
    if design.cash_indicator == "cda_estimate":
        floor[:, 0] = CDA_ESTIMATE_FLOOR * own_variance[:, 0]
    prior = _variance_prior(anchor, freedom, model.prior_strength)
    return MimicStage(
        replace(design, parameters=parameters), anchor, covariance, own_variance, floor, prior
    )


def _short_series_floor(design: HybridDesign) -> np.ndarray:
    """By unit, the least error variance of the user's indicators: 1 / T of their variance.

    Over a few periods an indicator can lie on a straight line, or on the causes, by chance or by
    interpolation. That one unit would then pin the loading for all, in a funnel that no sampler
    can cross. A calm unit takes the median unit's variance, and long series are hardly affected.
    """
    sample = design.sample
    y, trends = sample.within(design.y), sample.within(design.trends)
    y = y - trends @ np.linalg.lstsq(trends, y)[0]
    if design.lags:
        # The variances are then those of innovations, which is about half that of changes.
        y = np.diff(y, axis=0, prepend=0) * (sample.gap > 0)[:, None] / np.sqrt(2)
    variance = np.add.reduceat(y**2, sample.starts) / (sample.sizes - 1)[:, None]
    return np.asarray(np.maximum(variance, np.median(variance, axis=0)) / sample.sizes[:, None])


def bounded_factor(log_factor: Any, xp: Any) -> Any:
    """What multiplies a unit's latent sd: about exp(`log_factor`), but from a half to two.

    Unbounded, it would let one country's break in cash pass for a vast shadow economy.
    """
    return xp.exp(_MOST_LOG_FACTOR * xp.tanh(log_factor / _MOST_LOG_FACTOR))


def first_fit(model: HybridSpecification, design: HybridDesign, settings: Settings) -> FirstFit:
    cda: Any = model.cda
    if not isinstance(cda, Estimator):
        return cda if isinstance(cda, CurrencyDemandFit | TanziFit) else None
    first: Any = design.cash or design.tanzi
    record = cda._run(first, settings)
    return cast(FirstFit, cda._fit_of(as_stage(record, first) if design.cash else record, first))


def anchor_on(
    model: HybridSpecification, design: HybridDesign, first: FirstFit, settings: Settings
) -> Anchor:
    if isinstance(first, TanziFit):
        return anchor_from_tanzi(design, first, settings)
    if first is None:
        return anchor_from_table(
            design, stand_in_parameters(model, design)["table_error"], settings
        )
    return (anchor_from_average if design.keeps_first_stage else anchor_from_fit)(
        design, first, settings
    )


def _variance_prior(anchor: Anchor, freedom: np.ndarray, strength: float) -> Values:
    """The covariance is diagonal plus a few factors, in the form that Woodbury's identity needs."""
    relative = anchor.sd / np.sqrt((anchor.sd**2).mean(axis=1, keepdims=True))
    log_sd = np.log(relative * anchor.reference_scale)
    mean = log_sd.mean(axis=0)
    if anchor.design.anchor == "explained":
        spread = (
            _NO_ANCHOR if anchor.design.keeps_first_stage else _LEAST_SPREAD / np.sqrt(strength)
        )
        common = [np.log(anchor.reference_scale), spread]
        return {"prior_log_sd": mean, "common_scale": np.array(common)}
    size, axes = np.linalg.eigh(np.atleast_2d(np.cov(log_sd.T)))
    factors = (axes * np.sqrt(np.maximum(size, 0)))[:, -_FACTORS:]
    leftover = np.maximum(log_sd.var(axis=0) - (factors**2).sum(axis=1), 0)
    spread = np.sqrt(leftover + np.maximum(0.5 / freedom, _LEAST_SPREAD**2))
    left, singular, _ = np.linalg.svd(factors / spread[:, None], full_matrices=False)
    return {
        "prior_log_sd": mean,
        "prior_spread": spread / np.sqrt(strength),
        "prior_factors": left * singular / np.sqrt(1 + singular**2),
    }
