"""What the hybrid asks of its first stage, answered for any estimate with paths, and for a table.

The first stage hands on draws of each country's mean and variance, which are the MIMIC's priors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_shadow.data.panel import Panel
from bayes_shadow.design import PanelDesign
from bayes_shadow.errors import InputError, listing
from bayes_shadow.estimators.currency_demand.cash_fit import CashPosterior
from bayes_shadow.estimators.currency_demand.terms import LACKS_LAG
from bayes_shadow.estimators.hybrid import checks as hybrid_checks
from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.estimators.hybrid.priors import stand_in_parameters
from bayes_shadow.estimators.hybrid.specification import HybridSpecification
from bayes_shadow.inference.parameters import Parameter, prior_row, prior_rows
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import Settings
from bayes_shadow.results.assumptions import Alternative
from bayes_shadow.results.checks import Check
from bayes_shadow.results.estimate import Estimate, result_from
from bayes_shadow.results.inference_data import Surprise
from bayes_shadow.results.observations import Observations
from bayes_shadow.results.record import Record, pooled

# The key under which the natural level travels with the first stage's slopes.
NATURAL = ""

_MIMIC_PARTS = ("MIMIC parameters", "latent error")


@dataclass(frozen=True)
class Anchor:
    """`level` and `sd` are (draw, unit), and `design` is the hybrid's, with what `first` adds.

    `scale` is, by draw, the root mean square over units of the sd that is anchored.
    """

    first: "FirstStage"
    design: HybridDesign
    level: np.ndarray
    sd: np.ndarray
    scale: np.ndarray
    indicators: np.ndarray
    additions: np.ndarray | None = None

    @property
    def reference_scale(self) -> float:
        return float(np.median(self.scale))

    def handed_on(self) -> tuple[np.ndarray, list[str]]:
        """By draw: the levels, the scale, the slopes of these names, and the paths that stay."""
        design, first = self.design, self.first
        paths, slopes = first.paths(), first.slopes() if design.left_to_cash else {}
        slopes = {name: slopes[name] for name in design.left_to_cash}
        if first.posterior.level is not None and "velocity_ratio" in first.posterior.record.draws:
            slopes[NATURAL] = first.posterior.values(first.picked)["natural_level"][:, 0]
        paths[:, design.rows] *= design.keeps_first_stage
        return np.column_stack([self.level, self.scale, *slopes.values(), paths]), list(slopes)

    def prior_rows(self) -> list[dict[str, Any]]:
        units = self.design.sample.unit_names
        handed_on = {"level": (units, self.level)}
        if self.design.anchor != "explained":
            handed_on["total_variance"] = units, self.sd**2
        elif not self.design.keeps_first_stage:
            handed_on["explained_variance"] = [""], self.scale[:, None] ** 2
        origin = f"{self.first.origin}, jointly over countries"
        return [
            prior_row(name, unit, origin, "cda", np.quantile(column, [0.5, 0.05, 0.95]))
            for name, (terms, draws) in handed_on.items()
            for unit, column in zip(terms, draws.T, strict=True)
        ]


def root_mean_square(sd: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt((sd**2).mean(axis=1)))


def explained_sds(sample: Panel, columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """By (draw, unit), the root of gamma'Phi gamma in Dybka's equation 13, for centred columns."""
    covariance = sample.cross_products(columns) / (sample.sizes - 1)[:, None, None]
    return np.sqrt(np.stack([((slopes @ phi) * slopes).sum(axis=1) for phi in covariance], axis=1))


@dataclass(frozen=True)
class FirstStage:
    """`picked` says which of the posterior's draws stands behind each of the MIMIC's.

    This class needs only paths, so it serves Tanzi's equation and a user's own model. `values` are
    always the MIMIC's draws.
    """

    posterior: CashPosterior
    model: HybridSpecification
    design: HybridDesign
    picked: np.ndarray

    origin = "currency demand posterior"
    uncertainty_name = "currency demand"
    level_name = "level from currency"
    definition = (
        "This counts only hidden activity paid in cash, as a share of GDP including unrecorded "
        "output. Its level comes from currency demand, and other indicators inform its changes."
    )

    # Before the MIMIC is sampled.

    def paths(self) -> np.ndarray:
        """By (draw, row of the hybrid), in an array of its own."""
        rows = self.posterior.panel.keys.get_indexer(self.design.panel.keys)
        return np.asarray(self.posterior.paths("posterior")[np.ix_(self.picked, rows)])

    def anchor(self, settings: Settings) -> Anchor:
        design, sample = self.design, self.design.sample
        paths = self.paths()[:, design.rows].T
        moved, freedom = sample.within(paths), (sample.sizes - 1)[:, None]
        anchored = sd = np.sqrt(np.add.reduceat(moved**2, sample.starts) / freedom).T
        if design.anchor == "explained":
            anchored = explained_sds(sample, sample.within(design.x), self._regression(moved))
        scale = root_mean_square(anchored)
        # In some draws of an average no determinant is in the model.
        scale = np.maximum(scale, 1e-6 * (scale.max() or 1))
        level, y = sample.means(paths).T, self._indicators(paths.mean(axis=1))
        return Anchor(self, design, level, np.maximum(sd, 1e-9), scale, y)

    def slopes(self) -> Values:
        """By cause, draws of the response of the first stage's path."""
        moved = self.design.sample.within(self.paths()[:, self.design.rows].T)
        return dict(zip(self.design.causes, self._regression(moved).T, strict=False))

    def record(self, settings: Settings) -> Record:
        """Its draws and log priors, draw for draw beside the MIMIC's."""
        record, shape = self.posterior.record, (settings.chains, settings.draws, -1)
        draws, log_prior = (
            {name: pooled(array)[self.picked].reshape(shape) for name, array in arrays.items()}
            for arrays in (record.draws, record.log_prior)
        )
        return replace(record, draws=draws, log_prior=log_prior, stages={"cda": self._kept()})

    # Afterwards.

    def result(self) -> Any:
        """The fit that users see."""
        source = self.model.cda
        return source if isinstance(source, Estimate) else result_from(self.posterior)

    def observations(self, of_mimic: Observations) -> Observations:
        return BothStages(of_mimic, self.posterior, self.picked)

    def predict(
        self, values: Values, new: Panel, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray]:
        """The usable rows, and their paths without the latent error."""
        design = self.design
        if others := [name for name in new.unit_names if name not in design.sample.unit_names]:
            raise InputError(
                f"The fit has no level for {listing(others)}. Leave those countries out."
            )
        new = new.requiring(dict.fromkeys(design.causes, np.ones(len(new), dtype=bool)))
        x = design.causes_of(new)
        lacking = np.isnan(x).any(axis=1)
        new = new.without(lacking, LACKS_LAG)
        return new, self._fitted(values, design.numbers_of(new), x[~lacking])

    def doubt(self) -> np.ndarray | float:
        """What the MIMIC's paths from the causes alone lack of the first stage's uncertainty."""
        return 0.0

    def explained_parts(self, values: Values, weights: np.ndarray) -> Values:
        design, sample = self.design, self.design.sample
        parts = self._level_parts(values, weights)
        moved = values["cause"] * (weights[design.rows] @ sample.within(design.x))
        for term, part in zip(design.cause_terms, moved.T, strict=True):
            name = design.cause_of(term)
            parts[name] = parts.get(name, 0) + part
        return parts

    def uncertain_parts(self, unit: int, path: np.ndarray, of_mimic: Callable[[], Any]) -> Values:
        """`of_mimic` gives the parts of a unit's `path` from its parameters and latent error."""
        parts = self._uncertain_level(unit)
        first = next(iter(parts))
        parts |= {first: np.zeros(1)} | dict(zip(_MIMIC_PARTS, of_mimic(), strict=True))
        return parts | {first: path - sum(parts.values())}

    def alternatives(self, estimate: np.ndarray, weights: np.ndarray) -> Iterator[Alternative]:
        yield from self.posterior.further_alternatives(estimate, weights, self.picked)
        anchor = self.design.anchor
        other = "total" if anchor == "explained" else "explained"
        variances = f"the {anchor} variance", f"the {other} variance"
        yield Alternative("hybrid's anchor", *variances, {"anchor": other, "cda": self.result()})

    def checks(self) -> list[Check]:
        """Its own diagnostics."""
        return [*self.posterior.sampler_checks(), *self.posterior.equation_checks()]

    def with_checks(self, found: list[Check], values: Values, path: np.ndarray) -> list[Check]:
        """The MIMIC's diagnostics, with those of how its mean `path` stands to the first stage."""
        if self.design.cash is None:
            return found
        first = self.paths().mean(axis=0), self.slopes()
        agreement = hybrid_checks.cda_agreement(self.model, self.design, *first, values, path)
        return [*found, agreement, hybrid_checks.cda_only(self.design)]

    def _regression(self, moved: np.ndarray) -> np.ndarray:
        """By (draw, cause), the slopes of movements that are by (row, draw)."""
        x = self.design.sample.within(self.design.x)
        sizes = np.linalg.norm(x, axis=0)
        return np.asarray(np.linalg.lstsq(x / sizes, moved)[0].T / sizes)

    def _indicators(self, path: np.ndarray) -> np.ndarray:
        design = self.design
        if design.cash_indicator == "excess_cash":
            # The ratio less its structural part is the shadow economy plus the equation's error.
            path = path + self.posterior.cash_errors(self.picked)[design.rows]
        return np.column_stack([path, design.y]) if design.cash_indicator else design.y

    def _kept(self) -> Record:
        return self.posterior.record

    def _fitted(self, values: Values, numbers: np.ndarray, x: np.ndarray) -> np.ndarray:
        moved = x - self.design.sample.means(self.design.x)[numbers]
        return np.asarray(values["level"][:, numbers] + values["cause"] @ moved.T)

    def _level_parts(self, values: Values, weights: np.ndarray) -> Values:
        design = self.design
        level = values["level"] @ np.bincount(design.sample.code, weights[design.rows])
        if len(kept := np.setdiff1d(np.flatnonzero(weights), design.rows)):
            level = level + self.paths()[:, kept] @ weights[kept]
        return {self.level_name: level}

    def _uncertain_level(self, unit: int) -> Values:
        """The first of these parts takes whatever the others leave."""
        return {self.uncertainty_name: np.zeros(1)}


class BothStages(Observations):
    """The MIMIC's observations, with the first stage's terms, as `log_prior` has its priors."""

    def __init__(self, of_mimic: Observations, first: CashPosterior, picked: np.ndarray) -> None:
        self._of_mimic, self._first, self._picked = of_mimic, first, picked
        self.observed, self.rows = of_mimic.observed, of_mimic.rows

    def terms(self) -> tuple[Values, list[str]]:
        """In one variable, so that ArviZ needs no var_name."""
        (own, names), (first, rows) = self._of_mimic.terms(), self._first.observations.terms()
        ((ratio, terms),) = first.items()
        both = np.hstack([own["indicators"], terms[self._picked]])
        return {"indicators": both}, names + [f"{row}: {ratio}" for row in rows]

    def total(self) -> np.ndarray:
        return np.asarray(self._of_mimic.total() + self._first.total_log_likelihood()[self._picked])

    def replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        return self._of_mimic.replicate(picked, rng)

    def surprises(self) -> dict[str, Surprise] | None:
        return self._of_mimic.surprises()


class PublishedPosterior(CashPosterior):
    """A table has no draws, no parameters and no signs."""

    def __init__(self, design: PanelDesign) -> None:
        super().__init__(None, Record({}, design.table, {}, {}, {}, {}, [], {}, {}, {}), design)

    def model_checks(self) -> list[Check]:
        return []

    def prior_draws(self, count: int, rng: np.random.Generator) -> tuple[Values, None]:
        return {}, None

    def caveats(self) -> dict[str, str]:
        return {"level": "The countries' levels are those of the published table."}


class PublishedStage(FirstStage):
    """The table's figures, times a factor that all units share and one of each unit's own."""

    origin = uncertainty_name = "published table"
    level_name = "published level"
    definition = "This is a share of GDP including unrecorded output."

    def paths(self) -> np.ndarray:
        return np.zeros((len(self.picked), len(self.design.panel)))

    def anchor(self, settings: Settings) -> Anchor:
        assert self.design.published is not None
        _, shared, separate = self._factors(settings)
        level, sd = (pooled(shared * separate) * column for column in self.design.published.T)
        return Anchor(self, self.design, level, sd, root_mean_square(sd), self.design.y)

    def record(self, settings: Settings) -> Record:
        error, shared, separate = self._factors(settings)
        common, by_unit = (term.density for term in error.terms)
        log_prior = [common.logpdf(shared), by_unit.logpdf(separate).sum(-1, keepdims=True)]
        return replace(
            self.posterior.record,
            priors=prior_rows({error.name: error}),
            log_prior={error.name: np.concatenate(log_prior, -1)},
            prior_terms={error.name: error.names},
        )

    def result(self) -> None:
        return None

    def observations(self, of_mimic: Observations) -> Observations:
        return of_mimic

    def alternatives(self, estimate: np.ndarray, weights: np.ndarray) -> Iterator[Alternative]:
        yield from ()

    def checks(self) -> list[Check]:
        return []

    def with_checks(self, found: list[Check], values: Values, path: np.ndarray) -> list[Check]:
        message = (
            "The table of means has no interval, so the uncertainty about the level is assumed and "
            "not estimated. Set the prior table_error to what you know of the source."
        )
        return [*found, Check("published_table", "warn", np.nan, message)]

    def _factors(self, settings: Settings) -> tuple[Parameter, np.ndarray, np.ndarray]:
        error = stand_in_parameters(self.model, self.design)["table_error"]
        rng, shape = settings.rng("table"), (settings.chains, settings.draws)
        common, by_unit = (term.density for term in error.terms)
        shared = common.sample(rng, (*shape, 1))
        return error, shared, by_unit.sample(rng, (*shape, len(self.design.sample.units)))
