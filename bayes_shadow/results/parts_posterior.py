"""An estimate in two parts, the informal sector and the underground economy, and their total."""

import copy
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.data.concepts import CONCEPTS, HOUSEHOLD_SURVEY, PARTS
from bayes_shadow.errors import InputError, listing, suggestion
from bayes_shadow.inference.program import Values
from bayes_shadow.report import display
from bayes_shadow.results.evidence import Series
from bayes_shadow.results.path_posterior import PathPosterior, Paths
from bayes_shadow.results.summaries import time_label

_NAMES = {"total": "", "informal_sector": ", informal sector", "underground": ", underground part"}

AVERAGE_CAUSES, OWN_FIGURES = "at average causes", "own official figures"
CAUSE_WORDS = {
    "gdp_pc_ppp_2021": "income per head",
    "control_of_corruption": "control of corruption",
    "self_employment": "self-employment",
    "agriculture_gdp": "farming's share of GDP",
}


def for_concept(concept: str, informal: np.ndarray, total: np.ndarray) -> np.ndarray:
    return total if concept == "total" else informal if concept == PARTS[0] else total - informal


def causes_in_words(names: Iterable[str]) -> str:
    *first, last = (CAUSE_WORDS.get(name, name) for name in names)
    return f"{', '.join(first)} and {last}" if first else last


def basis_in_words(placed: Mapping[int, UnitBenchmarks], number: int, names: Iterable[str]) -> str:
    """What a unit's estimate rests on, given all units' benchmarks and the causes' `names`."""
    causes = causes_in_words(names)
    count, others = len(placed.get(number, ())), len(placed.keys() - {number})
    relation = f"how the official figures of {others} other countries vary with {causes}"
    if not count:
        return f"No official figure for this country is used, so the estimate rests on {relation}."
    figures = f"{count} official figure{'s' * (count > 1)} for this country"
    if surveys := placed[number].concepts.count(HOUSEHOLD_SURVEY):
        figures = f"{count - surveys} official and {surveys} survey figures for this country"
    return f"The estimate rests on {figures}, and on {relation if others else causes}."


class PartsPosterior(PathPosterior):
    measure = "% of GDP"
    why_not_converted = "The estimate is in percent of official GDP. Leave official= out."

    def predictors(self) -> list[str]:
        return [*self.model.causes, *self.model.indicators]

    def given_benchmarks(self) -> pd.DataFrame:
        return self.model.benchmarks

    def basis_of(self, number: int) -> str:
        """What a unit's estimate rests on."""
        return basis_in_words(self.placed_benchmarks(), number, self.model.causes)

    def of(self, concept: str) -> Self:
        """The same draws, seen as those of one concept."""
        if concept not in CONCEPTS:
            raise InputError(
                f"concept={concept!r} is unknown.{suggestion(concept, CONCEPTS)} Use one of "
                f"{listing(map(repr, CONCEPTS))}."
            )
        checks, view = self.checks, copy.copy(self)
        view.concept, view.checks = concept, checks
        return view

    @abstractmethod
    def shares(self, kind: str) -> np.ndarray:
        """(draw, row) values of the concept, for any kind but "measured"."""

    @abstractmethod
    def placed_benchmarks(self) -> dict[int, UnitBenchmarks]:
        """Those of every scope, in percent of GDP, by the number of their unit."""

    def parts_by_row(self, number: int) -> Values:
        """By term, its part of a unit's informal sector and total, as (those two, row, draw).

        It is empty if the estimate cannot be split so.
        """
        return {}

    def other_estimates(self, number: int) -> list[Series]:
        """What other methods say of a unit."""
        return []

    def explained_parts(self, weights: np.ndarray) -> Values:
        parts: Values = {}
        for number in np.unique(self.panel.code[weights != 0]):
            for term, both in self.parts_by_row(number).items():
                part = weights[self.panel.slices[number]] @ for_concept(self.concept, *both)
                parts[term] = parts.get(term, 0) + part
        return parts

    def paths(self, kind: str) -> np.ndarray:
        if kind != "measured":
            return self.shares(kind)
        values, rng = self.values(), self.rng(kind)
        logits = logit(self.shares("posterior") / 100)
        lasting = rng.standard_normal((len(logits), len(self.panel.units)))
        logits += np.sqrt(values["source_variance"]) * lasting[:, self.panel.code]
        logits += np.sqrt(values["error_variance"]) * rng.standard_normal(logits.shape)
        return np.asarray(100 * expit(logits))

    def benchmarks(self) -> dict[int, UnitBenchmarks]:
        """Those that can be read against the concept as they stand."""
        alike = [self.concept, *["informal_economy"] * (self.concept == "total")]
        placed = self.placed_benchmarks()
        chosen = {k: given.take(np.isin(given.concepts, alike)) for k, given in placed.items()}
        return {number: figures for number, figures in chosen.items() if len(figures)}

    def as_paths(self) -> Paths:
        return super().as_paths()._replace(benchmarks=self.placed_benchmarks())

    def subject(self) -> str:
        return self.name + _NAMES[self.concept]

    def headline(self) -> str:
        panel = self.panel
        last = panel.period == panel.period.max()
        total, informal, underground = (self.of(c).draws()[:, last].mean(axis=1) for c in CONCEPTS)
        average = f", in the unweighted average of {last.sum()} {self.unit_word}"
        where = average if len(panel.units) > 1 else ""
        return (
            f"In {time_label(panel.time[last][0])} the shadow economy was "
            f"{display.with_interval(total, self.measure)}{where}. The informal sector accounts "
            f"for {informal.mean():.1f} points of that, and the underground economy for "
            f"{underground.mean():.1f}."
        )

    def definition(self) -> str:
        return "This is the non-observed economy, which official GDP already includes."

    def caveats(self) -> dict[str, str]:
        placed, count = self.placed_benchmarks(), len(self.panel.units)
        where = f" for {len(placed)} of {count} countries" * (count > 1)
        level = f"The level rests on {sum(map(len, placed.values()))} benchmarks{where}."
        change = (
            "The causes say little about changes over time, unless a country has a series of "
            "benchmarks."
        )
        return {"level": level, "change": change}
