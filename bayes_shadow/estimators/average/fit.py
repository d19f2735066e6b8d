"""A fitted average over specifications."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayes_shadow.estimators.average.chains import JUDGED
from bayes_shadow.estimators.average.checks import curvature, outdated_path, room_for_breaks
from bayes_shadow.estimators.average.design import AverageDesign
from bayes_shadow.estimators.average.record import ADDITIONS
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit, CurrencyDemandPosterior
from bayes_shadow.estimators.currency_demand.regression import Regression, regression_at
from bayes_shadow.estimators.tanzi import checks as tanzi_checks
from bayes_shadow.estimators.tanzi.fit import TanziFit, TanziPosterior
from bayes_shadow.inference.program import Values
from bayes_shadow.report import page
from bayes_shadow.results import checks
from bayes_shadow.results.assumptions import Alternative, reweighted
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.path_fit import PathFit
from bayes_shadow.results.summaries import time_label
from bayes_shadow.results.verdicts import joined

# How each addition reads in a sentence.
_WORDS = {
    "error_order": "autocorrelation of a higher order",
    "trend": "a trend",
    "curved_trend": "a curved trend",
    "unit_trends": "trends by country",
    "common_shocks": "shocks that countries share",
    "seasons": "seasons",
    "unit_slopes": "slopes by country for {}",
    "lags": "a lag in the effect of {}",
    "noise": "measurement error in {}",
    "curvature": "a curved effect of {}",
    "changing_slopes": "a change in the effect of {}",
    "breaks": "a break in {}",
}
_UNSEEN_SHIFT = (
    "When a determinant's effect changes, the shadow economy may shift too. Cash cannot show this, "
    "so the intervals allow for a shift either way."
)
_AS_ZERO = "A coefficient counts as zero in the specifications that leave its variable out."
_LIKELY, _POSSIBLE = 0.5, 0.2
# Positive evidence, on the scale of Kass and Raftery (1995).
_BAYES_FACTOR = 3


class _Averaged(PathFit):
    """What an average adds to the fit of either equation."""

    _posterior: Any

    def inclusion(self) -> pd.DataFrame:
        """The probability that each regressor and each addition is in the model.

        Returns
        -------
        DataFrame
            A row for each `addition` and `term`, with its `prior` and `posterior` probability. A
            posterior near its prior means that the data cannot tell. The first row of "breaks" is
            the probability that a country has any, on average over countries; the likeliest dates
            follow.
        """
        return shown(self._posterior, self._posterior.inclusion(), ())

    def _report_sources(self) -> list[str]:
        table = self.inclusion().query("posterior > prior + 0.05 or addition == 'determinants'")
        message = (
            "The estimate is averaged over specifications. These are the prior and posterior "
            "probabilities of each determinant, and of the additions that the data favour:"
        )
        return [*super()._report_sources(), page.element("p", message), page.table(table)]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"inclusion": self.inclusion()}


def _mixing(diagnostics: pd.DataFrame) -> Check:
    return checks.mixing(diagnostics[diagnostics["parameter"].isin(JUDGED)])


class AveragePosterior(CurrencyDemandPosterior):
    name = "Currency demand, averaged over specifications"
    design: AverageDesign
    rests_on_checks = False
    is_averaged = True

    @cached_property
    def _additions(self) -> Values:
        none = np.empty((int(np.prod(self.record.shape)), 0))
        additions = {name: self.record.extras.get(name, none) for name in ADDITIONS}
        shift = self.design.shifts(additions["break_row"], additions["break_size"])
        return additions | {"shift": shift}

    def values(self, picked: Any = slice(None)) -> Values:
        return super().values(picked) | {k: v[picked] for k, v in self._additions.items()}

    @cached_property
    def switches(self) -> dict[tuple[str, str], tuple[float, np.ndarray]]:
        """By addition and term: its prior probability, and the draws that include it."""
        design, values, switches = self.design, self.values(), {}
        for (name, term), (addition, label, prior) in design.included.items():
            drawn = values[name][:, self.record.terms[name].index(term)] != 0
            switches[addition, label] = prior, drawn
        ends = np.cumsum([len(background.sds) for background in design.background], dtype=int)
        for background, end in zip(design.background, ends, strict=True):
            drawn = values["background"][:, end - 1] != 0
            switches[background.addition, ""] = background.probability, drawn
        for shape, places in zip(design.shapes, design.shape_places, strict=True):
            drawn = values["weight"][:, places].any(axis=1)
            switches[shape.addition, design.drivers[shape.driver]] = shape.probability, drawn
        order = ["determinants", "optional", *_WORDS]
        return dict(sorted(switches.items(), key=lambda item: order.index(item[0][0])))

    @cached_property
    def break_shares(self) -> np.ndarray:
        """By row, the probability of a break."""
        shifts = np.diff(self._additions["shift"], prepend=0) != 0
        return np.asarray((shifts & (self.panel.gap > 0)).mean(axis=0))

    def inclusion(self) -> pd.DataFrame:
        design, dates = self.design, self.values()["break_row"]
        rows = [(*key, prior, drawn.mean()) for key, (prior, drawn) in self.switches.items()]
        rows.append(("breaks", "", self.model._probability("breaks"), (dates >= 0).any(2).mean()))
        slots, chance, code = design.breaks.slots, design.breaks.probability, design.panel.code
        prior = 1 - (1 - chance[code] * design.breaks.chances) ** slots[code]
        posterior, names = self.break_shares, design.panel.row_names()
        possible = np.flatnonzero(posterior > 0.25)
        rows += [("breaks", names[k], prior[k], posterior[k]) for k in possible]
        return pd.DataFrame(rows, columns=["addition", "term", "prior", "posterior"])

    def sampler_checks(self) -> list[Check]:
        return [_mixing(self.diagnostics)]

    def remarks(self) -> list[str]:
        chances = {key: drawn.mean() for key, (_, drawn) in self.switches.items()}
        likely = [
            _WORDS[addition].format(term)
            for (addition, term), chance in chances.items()
            if addition in _WORDS and chance > _LIKELY and chance > self.switches[addition, term][0]
        ]
        panel = self.panel
        names = panel.row_names() if len(panel.units) > 1 else list(map(time_label, panel.time))
        dates = np.array(names)[self.break_shares > _LIKELY]
        breaks = [_WORDS["breaks"].format(date) for date in dates]
        likely += [f"{len(dates)} breaks"] if len(dates) > 3 else breaks
        remarks = [_AS_ZERO]
        remarks += [f"The data favour {joined(list(dict.fromkeys(likely)))}."] if likely else []
        turns = any(p > _LIKELY for key, p in chances.items() if key[0] == "changing_slopes")
        return remarks + [_UNSEEN_SHIFT] * int(turns and np.ptp(self._additions["pivot"]) > 0)

    def further_alternatives(
        self, estimate: np.ndarray, weights: np.ndarray, picked: Any
    ) -> Iterator[Alternative]:
        """Each kind of addition at a third of its prior odds, and at three times them."""
        kinds: dict[str, list[tuple[float, np.ndarray]]] = {}
        for (addition, _), (prior, drawn) in self.switches.items():
            kinds.setdefault(addition, []).append((prior, drawn[picked]))
        for addition, switches in kinds.items():
            prior, count = switches[0][0], sum(drawn for _, drawn in switches)
            for times in (1 / 3, 3) if np.ptp(count) and len({p for p, _ in switches}) == 1 else ():
                other = round(prior * times / (1 - prior + prior * times), 2)
                if 0 < other < 1:
                    log_odds = logit(other) - logit(prior)
                    yield Alternative(
                        f"prior probability of {addition}",
                        f"{prior:g}",
                        f"{other:g}",
                        {"inclusion": self._all_at(addition, other)},
                        partial(reweighted, estimate, log_odds * count),
                    )

    def _all_at(self, addition: str, probability: float) -> dict[str, float]:
        given = self.model.inclusion
        kept = {key: p for key, p in given.items() if key.partition("[")[0] != addition}
        ruled = {key: p for key, p in given.items() if key not in kept and p in (0, 1)}
        return kept | ruled | {addition: probability}

    def structure_checks(self, base: Regression | None = None) -> list[Check]:
        design, values = self.design, self.values()
        breaks = room_for_breaks(design, values, self.one_step_errors)
        outdated = outdated_path(design, values)
        return [*curvature(design, values), *self.common_shocks(), breaks, *outdated]

    def sign_problem(self, constrained: np.ndarray, free: np.ndarray) -> str:
        """A determinant without evidence drops out, so signs matter only where cash defies one."""
        if free.mean() >= np.quantile(constrained, 0.05):
            return ""
        return "The mean with free signs lies below the interval with constrained signs."

    def evidence(self) -> Check:
        values, count = self.values(), len(self.model.determinants)
        switches = [self.switches.get(("determinants", n), (1.0,)) for n in self.drivers[:count]]
        prior = np.prod([1 - switch[0] for switch in switches])
        none = 1 - values["coefficient"][:, :count].any(axis=1).mean()
        is_favoured = none * (1 - prior) > _BAYES_FACTOR * prior * (1 - none)
        finding = (
            "The probability that no determinant affects cash in its declared direction is "
            f"{none:.2f}"
        )
        problem = (
            f"{finding}; before seeing the data it was {prior:.2f}. So these data say little of "
            "the shadow economy, and much of the estimate is assumed. Say so if you quote it. A "
            "longer sample, or another determinant that theory suggests, may say more."
        )
        warn = none > _LIKELY or (none > _POSSIBLE and is_favoured)
        gist = f"The probability that none of them does is {none:.2f}."
        return verdict("determinants", none, f"{finding}.", problem, warn)._replace(gist=gist)

    def equation_checks(self) -> list[Check]:
        return [self.evidence(), *super().equation_checks()]


class AverageFit(_Averaged, CurrencyDemandFit):
    """What ``ModelAverage.fit`` returns for a `CurrencyDemand`.

    Print it, and then call `shadow` for the figures and `inclusion` for what is in the model. A
    coefficient counts as zero in the draws that leave its variable out.
    """


class TanziAveragePosterior(TanziPosterior):
    name = "Tanzi's currency demand, averaged over specifications"

    is_averaged = True

    @cached_property
    def equation(self) -> AveragePosterior:
        return AveragePosterior(self.model, self.equation_record, self.design.equation)

    def values(self, picked: Any = slice(None)) -> Values:
        values = self.equation.values(picked)
        return {name: array for name, array in values.items() if name != "natural_level"}

    def inclusion(self) -> pd.DataFrame:
        return self.equation.inclusion()

    def remarks(self) -> list[str]:
        return self.equation.remarks()

    def further_alternatives(
        self, estimate: np.ndarray, weights: np.ndarray, picked: Any
    ) -> Iterator[Alternative]:
        yield from super().further_alternatives(estimate, weights, picked)
        yield from self.equation.further_alternatives(estimate, weights, picked)

    def sampler_checks(self) -> list[Check]:
        return [_mixing(self.diagnostics)]

    def model_checks(self) -> list[Check]:
        design, equation, values = self.design, self.equation, self.values()
        base = regression_at(design.equation, values)
        long_run = tanzi_checks.long_run(design, base, values, self.rng("walks"))
        diagnostics = [equation.evidence(), *long_run, *self.level_checks(base)]
        diagnostics += [equation.autocorrelation(), *equation.structure_checks()]
        return diagnostics + self.range_checks()


class TanziAverageFit(_Averaged, TanziFit):
    """What ``ModelAverage.fit`` returns for a `Tanzi`.

    Print it, and then call `shadow` for the figures and `inclusion` for what is in the model. A
    coefficient counts as zero in the draws that leave its variable out.
    """
