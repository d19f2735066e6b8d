"""The draws of an anchored model, with or without concepts."""

from collections.abc import Callable
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.data.concepts import PARTS
from bayes_shadow.data.countries import spelt_as
from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import DataWarning, InputError, listing, suggestion, warn
from bayes_shadow.estimators.anchored import checks, holdout, likelihood
from bayes_shadow.estimators.anchored.contributions import parts_of_path
from bayes_shadow.estimators.anchored.design import AnchoredDesign, ConceptDesign
from bayes_shadow.estimators.anchored.paths import (
    PartPaths,
    UnitPath,
    all_parts,
    all_shares,
    logits_of_shares,
    new_path,
    new_paths,
    of_concept,
    percent,
    unit_path,
    unit_paths,
)
from bayes_shadow.estimators.anchored.specification import AnchoredSpecification
from bayes_shadow.inference.program import Values
from bayes_shadow.results.checks import Check
from bayes_shadow.results.observations import Observations
from bayes_shadow.results.parts_posterior import AVERAGE_CAUSES, PartsPosterior
from bayes_shadow.results.path_posterior import KINDS, PathPosterior
from bayes_shadow.results.record import pooled

NO_POLICY = (
    "The coefficients are not causal: they describe how the shadow economy differs where the "
    "causes differ, and not what a policy would do."
)


class BenchmarkObservations(Observations):
    def __init__(self, design: AnchoredDesign, values: Callable[..., Values]) -> None:
        self._given, self._values, self.rows = design.benchmarks, values, design.benchmark_names()
        self._moments = partial(likelihood.unit_moments, design)
        figures = (given.value for given in self._given.values())
        self.observed = {"benchmark": np.concatenate([[], *figures])}

    def replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        if not self._given:
            raise InputError("There is no benchmark to replicate. Call this method on fit.cash.")
        values, parts = self._values(picked), []
        for number, figures in self._given.items():
            residual, covariance = self._moments(number, values)
            fresh = np.linalg.cholesky(covariance) @ rng.standard_normal((*residual.shape, 1))
            parts.append(percent(logit(figures.value / 100) - residual + fresh[..., 0]))
        return {"benchmark": np.hstack(parts)}

    def terms(self) -> tuple[Values, list[str]]:
        z, sd = self._standardised_errors()
        return {"benchmark": -0.5 * z**2 - np.log(np.sqrt(2 * np.pi) * sd)}, self.rows

    def value_by_value(self, rng: np.random.Generator) -> tuple[Values, Values]:
        z, sd = self._standardised_errors()
        logits = logit(self.observed["benchmark"] / 100) + sd * (rng.standard_normal(z.shape) - z)
        return {"benchmark": percent(logits)}, self.terms()[0]

    def clusters(self, names: list[str]) -> np.ndarray:
        return np.repeat(list(self._given), [len(figures) for figures in self._given.values()])

    def _standardised_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """By (draw, benchmark), the surprise given the unit's earlier ones, and its sd."""
        values = self._values()
        errors, sds = ([values["persistence"][:, :0]] for _ in range(2))
        for number in self._given:
            residual, covariance = self._moments(number, values)
            root = np.linalg.cholesky(covariance)
            errors.append(np.linalg.solve(root, residual[..., None])[..., 0])
            sds.append(np.einsum("dkk->dk", root))
        return np.hstack(errors), np.hstack(sds)


class AnchoredPosterior(PathPosterior):
    name = "Anchored estimate"
    measure = "% of GDP"
    why_not_converted = (
        "The estimate is a percentage of the same GDP as its benchmarks, so there is nothing to "
        "convert. Leave official= out."
    )
    sections = MappingProxyType(
        {
            "cause": "Effect on the logit of the share",
            "movement": "Effect of a change within a country",
            "level_weight": "Weight of an indicator's level",
            "movement_weight": "Weight of an indicator's movements",
        }
    )
    signable = ("cause", "level_weight", "movement_weight")
    kinds = (*KINDS, "measured")
    model: AnchoredSpecification
    design: AnchoredDesign
    program: Any = staticmethod(likelihood.program)
    predicted: Any = staticmethod(holdout.predicted)

    def benchmarks(self) -> dict[int, UnitBenchmarks]:
        return self.design.benchmarks

    def paths(self, kind: str) -> np.ndarray:
        if kind == "posterior":
            return super().paths(kind)
        rng, posterior = self.rng(kind), super().paths("posterior")

        def logits(path: UnitPath) -> np.ndarray:
            if kind == "measured":
                rows = self.panel.slices[path.number or 0]
                return path.measured(logit(posterior[:, rows].T / 100), rng)
            return path.fitted() if kind == "fitted" else path.logits(rng, anchored=False)

        return all_shares(self.design, self.values(), logits)

    def new_causes(self, table: pd.DataFrame) -> tuple[Panel, np.ndarray]:
        panel = self.new_panel(table, self.drivers)
        return panel, panel.numbers(self.drivers) - self.design.centre

    def levels_of(self, panel: Panel, x: np.ndarray) -> np.ndarray:
        """What the benchmarked range of the causes is compared with."""
        return x

    def predict(
        self, table: pd.DataFrame, rng: np.random.Generator
    ) -> tuple[Panel, np.ndarray, None]:
        panel, x = self.new_causes(table)
        known = self.panel.unit_names
        names = spelt_as(panel.unit_names, known)
        if unseen := [name for name in names if name not in known]:
            message = (
                f"The fit has not seen {listing(unseen)}, so the prediction there rests on the "
                "causes alone."
            )
            warn(message + suggestion(unseen[0], known), DataWarning)
        parts = [
            self.new_shares(name, panel.years[rows], x[rows], rng)
            for name, rows in zip(names, panel.slices, strict=True)
        ]
        return panel, np.hstack(parts), None

    def new_shares(
        self, name: str, years: np.ndarray, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        path, places = new_path(self.design, self.values(), name, years, x)
        return percent(path.logits(rng)[places]).T

    def covariances(self, unit: int, selected: np.ndarray) -> dict[str, float]:
        """The parts are drawn afresh on the logit, and scaled to each row's variance."""
        path = unit_path(self.design, self.values(self.some_draws(1000)), unit)
        parts = path.parts(self.rng(f"parts {unit}"), apart=True)
        variances = {name: part.var(axis=1) for name, part in parts.items()}
        whole = self.draws()[:, self.panel.slices[unit]].var(axis=0)
        scale = selected * whole / sum(variances.values())
        return {name: float(variance @ scale) for name, variance in variances.items()}

    def explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Each part of the logit, times the slope of the chord from the average row to this one."""
        values, rows = self.values(), np.flatnonzero(weights)
        shares, average = self.draws()[:, rows], percent(values["intercept"])
        chord = (shares - average) / (logit(shares / 100) - values["intercept"])
        parts = values["cause"] * ((chord * weights[rows]) @ self.design.x[rows])
        level = average[:, 0] * round(weights.sum(), 12)
        return {AVERAGE_CAUSES: level, **dict(zip(self.drivers, parts.T, strict=True))}

    @property
    def observations(self) -> Observations:
        return BenchmarkObservations(self.design, self.values)

    def model_checks(self) -> list[Check]:
        design, middle = self.design, self.medians()
        diagnostics = [
            checks.few_benchmarks(design),
            checks.extrapolation(design, self.drivers),
            checks.sources_conflict(design, middle),
        ]
        return diagnostics + ([checks.outvoted(design, middle)] if design.signals else [])

    def medians(self) -> Values:
        """As one typical draw."""
        return {name: np.median(v, axis=0, keepdims=True) for name, v in self.values().items()}

    def unanswered(self) -> dict[str, str]:
        return super().unanswered() | {"scenario": NO_POLICY}

    def caveats(self) -> dict[str, str]:
        design, count = self.design, len(self.panel.units)
        where = f" for {len(design.benchmarks)} of {count} {self.unit_word}" * (count > 1)
        caveats = {"level": f"The level rests on {design.count} benchmarks{where}."}
        assumed = (
            "Changes between benchmarks follow the causes, with slopes that are estimated mostly "
            "from differences between countries."
        )
        return caveats | ({"change": assumed} if count > 1 else {})

    def definition(self) -> str:
        return (
            "The estimate has the same definition as the benchmarks. If they come from statistical "
            "offices, it measures the non-observed economy, which official GDP already includes."
        )

    def sample(self) -> dict[str, int | str]:
        return super().sample() | {"Benchmarks": self.design.count}


class ConceptPosterior(PartsPosterior, AnchoredPosterior):
    design: ConceptDesign

    def values(self, picked: Any = slice(None)) -> Values:
        values, effects = super().values(picked), self.record.extras.get("country_effect")
        return values if effects is None else values | {"country_effect": pooled(effects)[picked]}

    def placed_benchmarks(self) -> dict[int, Any]:
        return self.design.benchmarks

    def filled_rows(self) -> np.ndarray:
        return self.design.flags

    def shares(self, kind: str) -> np.ndarray:
        record, rng = self.record, self.rng(kind)
        if kind == "posterior":
            assert record.paths is not None
            shares = pooled(record.paths), pooled(record.extras["informal_fraction"])
        else:
            shares = all_parts(self.design, self.values(), partial(self.unanchored, kind, rng))
        return of_concept(self.concept, *shares)

    def unanchored(self, kind: str, rng: np.random.Generator, paths: PartPaths) -> np.ndarray:
        return paths.fitted() if kind == "fitted" else paths.logits(rng, anchored=False)

    def logit(self, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The concept's logit, and its slopes by part."""
        counts = likelihood.counts_of(self.concept)
        logits, *slopes = likelihood.logit_of_concept(parts[0], parts[1], counts, np)
        return logits, np.array(slopes)

    def levels_of(self, panel: Panel, x: np.ndarray) -> np.ndarray:
        if "movement" not in self.design.parameters:
            return x
        known = dict(zip(self.panel.unit_names, self.design.x[self.panel.starts], strict=True))
        names = spelt_as(panel.unit_names, list(known))
        levels = [known.get(name, mean) for name, mean in zip(names, panel.means(x), strict=True)]
        return np.array(levels)[panel.code]

    def new_shares(
        self, name: str, years: np.ndarray, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        paths, places = new_paths(self.design, self.values(), name, years, x)
        return percent(self.logit(paths.logits(rng)[:, places])[0]).T

    def covariances(self, unit: int, selected: np.ndarray) -> dict[str, float]:
        """The terms are drawn afresh on the logit, and scaled to each row's variance."""
        paths = unit_paths(self.design, self.values(self.some_draws(1000)), unit)
        terms = self.terms_of(paths, self.rng(f"parts {unit}"))
        slopes = self.logit(np.asarray(sum(terms.values())))[1].mean(axis=2, keepdims=True)
        linear = {name: (slopes * term).sum(axis=0) for name, term in terms.items()}
        whole = np.asarray(sum(linear.values()))
        whole -= whole.mean(axis=1, keepdims=True)
        variance = self.draws()[:, self.panel.slices[unit]].var(axis=0)
        scale = selected * variance / whole.var(axis=1)
        return {name: float((term * whole).mean(axis=1) @ scale) for name, term in linear.items()}

    def terms_of(self, paths: PartPaths, rng: np.random.Generator) -> Values:
        return paths.parts(rng)

    def parts_by_row(self, number: int) -> Values:
        rows, record = self.panel.slices[number], self.record
        assert record.paths is not None
        kept = (
            pooled(record.paths)[:, rows].T,
            pooled(record.extras["informal_fraction"])[:, rows].T,
        )
        informal, total = (of_concept(concept, *kept) for concept in (PARTS[0], "total"))
        paths = unit_paths(self.design, self.values(), number)
        return parts_of_path(paths, logits_of_shares(informal, total), self.drivers)

    def model_checks(self) -> list[Check]:
        design = self.design
        return [
            checks.few_benchmarks(design),
            checks.unmeasured_parts(design),
            checks.extrapolation(design, self.drivers),
            checks.sources_conflict(design, self.medians()),
        ]
