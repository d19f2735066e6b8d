"""What a result holds: draws with their model, design and checks, and the words for them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.data.countries import as_countries
from bayes_shadow.design import Design, PanelDesign
from bayes_shadow.errors import InputError
from bayes_shadow.inference.diagnostics import bulk_ess, r_hat
from bayes_shadow.inference.parameters import Parameter, prior_draws, prior_key, prior_rows
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.progress import waiting
from bayes_shadow.inference.sampling import checked_seed, stream
from bayes_shadow.report import display
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.assumptions import Alternative
from bayes_shadow.results.checks import Check, convergence, data_checks, modes
from bayes_shadow.results.coefficients import Terms, chosen_terms
from bayes_shadow.results.observations import Observations
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import span_of, thinned
from bayes_shadow.results.verdicts import Verdict, verdicts
from bayes_shadow.specification import steps_of

UNINFORMED = {
    "natural_level": "The natural level is an assumption, of which the data say nothing.",
    "payment_split": "No data inform the payment split once it is given a prior.",
    "velocity_ratio": "The velocity ratio is an assumption, of which the data say nothing.",
    "reference_value": "A reference value is an assumption, of which the data say nothing.",
    "table_error": "No data inform the published table's error.",
}


def by_key(arrays: Values, terms: Mapping[str, Sequence[str]]) -> Values:
    return {
        prior_key(name, term): column
        for name, values in arrays.items()
        for term, column in zip(terms[name], pooled(values).T, strict=True)
    }


class Posterior(ABC):
    """All that the package asks of a result. Users see it only through an `Estimate`."""

    name = "Estimate"
    measure: str
    shows_progress = False
    # What the estimate is called, in tables and among the draws.
    estimate_name = "shadow"
    # What the interval of a change leaves out in any model of this form.
    change_note: str | None = None
    # The parameters whose sign a user can declare.
    signable: ClassVar[tuple[str, ...]] = ()
    # The parameters in the table of coefficients, each with its heading.
    sections: Mapping[str, str] = MappingProxyType({})
    is_averaged = False
    # Whether the model that gave these draws is the one that `model` would fit.
    can_refit = True

    def __init__(self, model: Any, record: Record, design: Design) -> None:
        self.model = model
        self.record = record
        self.design = design

    # The draws.

    @abstractmethod
    def estimates(self) -> np.ndarray:
        """Draws of the rows of `shadow()`."""

    @abstractmethod
    def headline_draws(self) -> tuple[str, np.ndarray]:
        """What the one number that stands for the fit measures, and its draws."""

    def values(self, picked: Any = slice(None)) -> Values:
        """The draws, pooled over chains."""
        return {name: pooled(values)[picked] for name, values in self.record.draws.items()}

    def some_draws(self, most: int) -> np.ndarray:
        """Evenly spaced draws, for work that does not need them all."""
        return thinned(int(np.prod(self.record.shape)), most)

    def sampled(self) -> Values:
        """The draws by which to judge the sampler."""
        return self.record.draws

    def rng(self, purpose: str, seed: int | None = None) -> np.random.Generator:
        return stream(self.record.settings["seed"] if seed is None else checked_seed(seed), purpose)

    def as_estimates(self, draws: np.ndarray | None) -> xr.Dataset:
        """The estimate by (chain, draw, row), or the posterior's if None, with its labels."""
        draws = self.estimates().reshape(*self.record.shape, -1) if draws is None else draws
        measures = list(self.design.labels()["measure"])
        if len(measures) == 1:
            return xr.Dataset({"shadow": (("chain", "draw"), draws[..., 0])})
        return xr.Dataset({"shadow": (("chain", "draw", "measure"), draws)}, {"measure": measures})

    @property
    def observations(self) -> Observations:
        raise InputError("This result keeps no likelihood of its observations.")

    def judged(self) -> "Posterior":
        """The fit whose predictions a comparison of models scores."""
        return self

    @property
    def signs(self) -> str | None:
        """The argument `signs`, if the model has one."""
        return None

    @property
    def other_signs(self) -> Self | None:
        """This result under the other signs: itself if they do not bind, and None if unknown."""
        return self if self.record.notes.get("signs_bind") is False else self._brief_fit

    @cached_property
    def _brief_fit(self) -> Self | None:
        other = self.record.other_signs
        return None if other is None else self.with_record(replace(other, data=self.record.data))

    def with_record(self, record: Record) -> Self:
        """Other draws of this model on these data."""
        return type(self)(self.model, record, self.design)

    # What the estimate rests on.

    def declared_parameters(self) -> list[Parameter]:
        return list(self.design.parameters.values())

    def log_priors(self) -> Values:
        log_priors = by_key(self.record.log_prior, self.record.prior_terms)
        return log_priors | {key: np.zeros_like(log_priors[key]) for key in self.unused_priors()}

    def unused_priors(self) -> dict[str, str]:
        """The priors that have no part in any result, each with the reason."""
        return {}

    def uninformed(self) -> Mapping[str, str]:
        """The parameters of which the likelihood says nothing, each with a sentence."""
        return UNINFORMED

    def total_log_likelihood(self) -> np.ndarray:
        return self.observations.total()

    def prior_draws(self, count: int, rng: np.random.Generator) -> tuple[Values, np.ndarray | None]:
        """Draws from the priors: the parameters, and the estimate if it follows from them."""
        parameters = self.design.parameters
        values = prior_draws(parameters, rng, count)
        # A saved fit may have had other default priors than today's, which must not pass for them.
        key = itemgetter("parameter", "term", "prior")
        fitted = set(map(key, self.record.priors))
        other = {row["parameter"] for row in prior_rows(parameters) if key(row) not in fitted}
        steps = steps_of(self.model)
        estimates = None if other else steps.estimates_at(self.design, dict(values), rng)
        return {name: array for name, array in values.items() if name not in other}, estimates

    def examined(self, unit: Any, time: Any) -> tuple[str, np.ndarray, np.ndarray]:
        """What `assumptions` is about, its draws, and the weights of the rows behind it."""
        if unit is not None or time is not None:
            raise InputError("This fit gives one figure. Leave unit= and time= out.")
        name, draws = self.headline_draws()
        return f"the {name.partition(', ')[0]}", draws, np.ones(1)

    def alternatives(self, weights: np.ndarray) -> Iterator[Alternative]:
        """The assumptions that are no priors."""
        yield from ()

    def for_reweighting(self, draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The estimate's draws, or less noisy ones with the same mean given the parameters."""
        return draws

    # The checks.

    @cached_property
    def checks(self) -> list[Check]:
        with self.waiting("checks"):
            return [self._if_possible(check) for check in self.all_checks()]

    def _if_possible(self, check: Check) -> Check:
        """A remedy that the data would refuse is said to be so, with the reason."""
        if check.remedy and (reason := steps_of(self.model).refusal(check.remedy, self.design)):
            message = f"{check.message} As they stand, the data do not allow that: {reason}"
            return check._replace(message=message, remedy=None)
        return check

    def all_checks(self) -> list[Check]:
        return [*self.sampler_checks(), *self.model_checks(), *data_checks(self.design)]

    def sampler_checks(self) -> list[Check]:
        converged = convergence(self.diagnostics, self.record)
        return [converged, modes(self.record, self.sampled(), self.signable)]

    @abstractmethod
    def model_checks(self) -> list[Check]: ...

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each term that varies, indexed by its position among all terms."""
        terms = self.record.terms
        names = [(name, term) for name in self.record.draws for term in terms[name]]
        sampled = self.sampled()
        draws = np.concatenate([sampled[name] for name in self.record.draws], axis=-1)
        # A fixed value is no estimate, but a sampled one that never moves is a stuck chain.
        varies = (np.ptp(draws, axis=(0, 1)) > 0) | [name not in UNINFORMED for name, _ in names]
        table = pd.DataFrame(names, columns=["parameter", "term"])[varies]
        return table.assign(r_hat=r_hat(draws[..., varies]), ess=bulk_ess(draws[..., varies]))

    def verdicts(self) -> list[Verdict]:
        unanswered = self.unanswered()
        return verdicts(self.checks, [a for a in ALL if a not in unanswered] or ALL)

    def waiting(self, what: str) -> AbstractContextManager[None]:
        return waiting(f"{self.name}: {what}", self.shows_progress)

    # The words.

    @property
    def has_answer(self) -> bool:
        """If not, the headline says why, and the printed summary ends there."""
        return True

    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def headline(self) -> str: ...

    def definition(self) -> str:
        """What the estimate measures, as a sentence."""
        return ""

    def context(self) -> str:
        """How the estimate stands to other figures, as the end of the summary's first paragraph."""
        return ""

    def unanswered(self) -> dict[str, str]:
        """The answers that this fit does not give, each with the reason unless that is obvious."""
        return dict.fromkeys(ALL[1:], "")

    def caveats(self) -> dict[str, str]:
        """By answer, what the method assumes and no check can test."""
        return {}

    def coefficients(self) -> Terms:
        return chosen_terms(self.sections, self.values(), self.record.terms)

    def is_main(self, section: str, term: str) -> bool:
        """Whether the summary shows this coefficient."""
        return True

    def key_term(self) -> Terms:
        """The estimate, as the last row of the table of coefficients."""
        return {}

    def remarks(self) -> list[str]:
        """What a reader of the coefficients must know."""
        return []

    def table_notes(self) -> list[str]:
        return self.remarks()

    def sample(self) -> dict[str, int | str]:
        design = self.design
        if not isinstance(design, PanelDesign):
            return {"Households": design.rows_used}
        sample: dict[str, int | str] = {"Observations": design.rows_used}
        if design.time is not None:
            panel = design.panel
            sample[self.unit_word.capitalize()] = len(panel.units)
            sample |= {"Periods": len(np.unique(panel.period)), "Sample": span_of(panel)}
        return sample

    @property
    def unit_word(self) -> str:
        design = self.design
        assert isinstance(design, PanelDesign)
        is_named = design.unit is None or re.search("country|iso|nation", str(design.unit), re.I)
        return "countries" if is_named or any(as_countries(design.panel.unit_names)[0]) else "units"

    @property
    def simulated_label(self) -> str:
        return display.simulated_label(self.record.data)
