"""What every estimate from cash has in common: what its level rests on, and its calibration."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import country_codes
from bayes_shadow.data.concepts import DENOMINATORS, ILLEGAL, SCOPES
from bayes_shadow.data.nearby_benchmarks import MOST_YEARS_AWAY, bundled_for, nearby
from bayes_shadow.estimators.anchored.world_draws import FIRST_YEAR
from bayes_shadow.estimators.currency_demand.level import CashLevel, at_velocity, with_remedy
from bayes_shadow.inference.program import Values
from bayes_shadow.results.assumptions import Alternative, Change, refitted
from bayes_shadow.results.checks import Check
from bayes_shadow.results.drawn import DrawnPaths
from bayes_shadow.results.estimate import Estimate, posterior_of
from bayes_shadow.results.path_posterior import PathPosterior
from bayes_shadow.specification import Specification, steps_of

_OWN_FIGURES = "bs.calibrate(fit, benchmarks) scales the estimate to official figures of your own"


class CashPosterior(PathPosterior):
    def cash_holdings(self) -> pd.Series:
        """By the name of the unit, its mean cash ratio in percent."""
        return pd.Series(self.panel.means(np.asarray(self.cash_ratio())), self.panel.unit_names)

    def cash_errors(self, picked: Any = slice(None)) -> np.ndarray:
        """By row, the mean of what the cash ratio's equation leaves unexplained, if it has one."""
        raise NotImplementedError

    def equation_checks(self) -> list[Check]:
        """The diagnostics that a hybrid on this estimate inherits."""
        return self.model_checks()

    @property
    def level(self) -> CashLevel | None:
        """None unless the level rests on the assumptions of the cash ratio's equation."""
        return None

    def scaled(self, paths: np.ndarray) -> np.ndarray:
        if "velocity_ratio" not in self.record.draws or self.level is None:
            return paths
        return np.asarray(at_velocity(paths, self.values()))

    def scaled_parts(self, parts: Values) -> Values:
        """From parts at equal velocities, of which one is the natural level."""
        if "velocity_ratio" not in self.record.draws or self.level is None:
            return parts
        ratio = self.values()["velocity_ratio"]
        if parts["natural level"].ndim == 1:
            return {k: v if k == "natural level" else v * ratio[:, 0] for k, v in parts.items()}
        rest: Any = {k: v for k, v in parts.items() if k != "natural level"}
        doubt = (ratio - ratio.mean()) * sum(rest.values())
        return parts | {k: ratio.mean() * v for k, v in rest.items()} | {"velocity ratio": doubt}

    def paths_under(self, setting: Mapping[str, Any]) -> np.ndarray | None:
        """By (draw, row), roughly what a fit with this setting would give, if that is known."""
        if "signs" in setting:
            return None if self.other_signs is None else self.other_signs.draws()
        if (level := self.level) is None:
            return None
        return np.asarray(self.draws() + level.under(setting).paths() - level.paths())

    def alternatives(self, weights: np.ndarray) -> Iterator[Alternative]:
        estimate, level = self.draws() @ weights, self.level
        if level is not None:
            yield from level.alternatives(estimate, weights, self.follows_split(weights))
        for signs in self.signs_alternatives(weights):
            if level is not None and level.other_average is not None and not np.ptp(weights):
                signs = signs._replace(change=partial(refitted, estimate, level.other_average))
            yield signs
        yield from self.further_alternatives(estimate, weights, slice(None))

    def signs_alternatives(self, weights: np.ndarray) -> Iterator[Alternative]:
        signs, other = "free" if self.signs == "constrained" else "constrained", self.other_signs
        asked = Alternative("signs", f"{self.signs} signs", f"{signs} signs", {"signs": signs})
        if other is self:
            asked = asked._replace(change=partial(Change, 0.0))
        elif other is not None:
            both = (fit.draws() @ weights for fit in (self, other))
            asked = asked._replace(change=partial(refitted, *both))
        yield asked

    def further_alternatives(
        self, estimate: np.ndarray, weights: np.ndarray, picked: Any
    ) -> Iterator[Alternative]:
        """Those beyond the `level` and the signs, for an `estimate` built on the `picked` draws."""
        yield from ()

    def follows_split(self, weights: np.ndarray) -> bool:
        """Whether another payment split would move these rows as it moves the cash equation's."""
        return True

    def range_checks(self) -> list[Check]:
        found, level = super().range_checks(), self.level
        return found if level is None else [with_remedy(check, *level[:3]) for check in found]

    @property
    def if_negative(self) -> str:
        return super().if_negative if self.level is None else ""

    def is_main(self, section: str, term: str) -> bool:
        is_driver = any(name in term for name in self.drivers)
        return is_driver or section.startswith(("Response", "Other"))

    def table_notes(self) -> list[str]:
        signs = [c for c in self.checks if c.check == "sign_assumption" and c.status != "ok"]
        return super().table_notes() + [f"{c.message.partition('ones.')[0]}ones." for c in signs]

    def context(self) -> str:
        panel, is_one = self.panel, len(self.panel.units) == 1
        if self.simulated_label or not any(country_codes(panel)):
            return f"{_OWN_FIGURES}."
        given = bundled_for(panel)
        placed = nearby(given, panel).placed
        totals = {k: b.take(np.equal(b.concepts, "total")) for k, b in placed.items()}
        totals = {number: figures for number, figures in totals.items() if len(figures)}
        if is_one and placed:
            figures = totals.get(0, placed[0])
            rows = given[(given["time"] == figures.times[-1]) & (given["concept"] != ILLEGAL)]
            row = rows.loc[(rows["concept"] == "total").idxmax()]
            return (
                f"The official figure for the {SCOPES[row['concept']].words} is {row['value']:g}% "
                f"of {DENOMINATORS[row['denominator']]} in {row['time']}, and bs.calibrate(fit) "
                "estimates the total for every period."
            )
        if not totals:
            who = "this country" if is_one else "these countries"
            is_known = panel.years.max() >= FIRST_YEAR - MOST_YEARS_AWAY
            call = "bs.calibrate(fit) estimates one"
            return (
                f"We know of no official total for {who} within {MOST_YEARS_AWAY} years of the "
                f"sample, but {call if is_known else _OWN_FIGURES}."
            )
        means = np.split(self.draws().mean(axis=0), panel.starts[1:])
        both = [(b.value.mean(), (b.places @ means[k]).mean()) for k, b in totals.items()]
        offices, ours = np.mean(both, axis=0)
        return (
            f"Statistical offices also count what uses no cash: their totals for {len(totals)} of "
            f"these countries average {offices:.1f}%, against {ours:.1f}% here. bs.calibrate(fit) "
            "estimates that total for every country."
        )


def is_from_cash(source: Any) -> bool:
    """For a model or a result."""
    if isinstance(source, Specification):
        return issubclass(steps_of(source).classes[0], CashPosterior)
    if isinstance(source, DrawnPaths):
        posterior_of(source).require_priors()
    return isinstance(source, Estimate) and isinstance(posterior_of(source), CashPosterior)
