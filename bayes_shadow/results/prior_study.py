"""What an estimate rests on: its priors, by power-scaling, and its other assumptions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.errors import listing
from bayes_shadow.report.display import readable
from bayes_shadow.results.assumptions import (
    ROUGH,
    UNKNOWN,
    Alternative,
    Assumptions,
    Change,
    of_priors,
    refitted,
)
from bayes_shadow.results.doubts import roughly, shown, signs_move
from bayes_shadow.results.own_draws import OwnDraws
from bayes_shadow.results.posterior import Posterior, by_key
from bayes_shadow.results.reporting import Report
from bayes_shadow.results.sensitivity import (
    DATA,
    INCOMPLETE,
    NO_PRIOR,
    REFIT,
    SIGN,
    is_piled_at_zero,
    power_scaling,
    rows_that_matter,
)
from bayes_shadow.specification import steps_of

_MOST_REFITS = 4
# The parameters whose signs are lifted when the signs are free.
_LIFTED = ("coefficient", "cause")


def sensitivity_of(posterior: Posterior, power: float) -> pd.DataFrame:
    log_priors, parameters = (
        posterior.log_priors(),
        by_key(posterior.sampled(), posterior.record.terms),
    )
    assumed = posterior.uninformed()
    uninformed = {key: text for key in log_priors if (text := assumed.get(key.partition("[")[0]))}
    parameters = {key: parameters[key] for key in log_priors if key in parameters}
    headline, total = ("shadow", posterior.headline_draws()[1]), posterior.total_log_likelihood()
    table = power_scaling(headline, parameters, log_priors, total, uninformed, power)
    if not posterior.can_refit:
        table["note"] = table["note"].str.replace(REFIT, "it needs a refit of your own model")
    for key, sentence in _made_by_signs(posterior).items():
        rows = table["component"] == key
        table.loc[rows, "verdict"] = table["verdict"][rows].replace(DATA, SIGN)
        table.loc[rows & (table["quantity"] == key), "note"] += f" {sentence}"
    for key, sentence in posterior.unused_priors().items():
        table.loc[table["component"] == key, ["verdict", "note"]] = NO_PRIOR, sentence
    alternatives = posterior.alternatives(posterior.examined(None, None)[2])
    if unseen := dict.fromkeys(a.assumption.partition(" of ")[0] for a in alternatives):
        table.loc[0, "note"] += (
            f" This does not cover the {listing(unseen)}, which may matter more: see "
            "fit.assumptions()."
        )
        table.loc[0, "verdict"] = table["verdict"][0].replace(DATA, INCOMPLETE)
    table = shown(posterior, table.assign(note=table["note"].str.strip()), ())
    return readable(table, rows_that_matter)


def _made_by_signs(posterior: Posterior) -> dict[str, str]:
    """The parameters that would differ without their declared signs, each with a sentence."""
    draws, other = by_key(posterior.record.draws, posterior.record.terms), posterior.other_signs
    if other is None or posterior.signs != "constrained":
        other = posterior
    free, sentences = by_key(other.record.draws, other.record.terms), {}
    for parameter, term in (
        (p, t) for p in posterior.declared_parameters() for t in p.terms if t.sign
    ):
        key, is_lifted = parameter.key(term), other is not posterior and parameter.name in _LIFTED
        if key in draws and is_lifted and signs_move(draws[key], free[key]):
            sentences[key] = f"With free signs it would be {roughly(free[key])}."
        elif key in draws and 0 in term.density.support and is_piled_at_zero(draws[key]):
            sentences[key] = "The data would allow the opposite sign."
    return sentences


def assumptions_of(posterior: Posterior, unit: Any, time: Any, *, refits: bool) -> Assumptions:
    subject, draws, _ = posterior.examined(unit, time)
    alternatives = all_alternatives(posterior, unit, time)
    changes = {k: a.change() for k, a in enumerate(alternatives) if a.change}
    unknown = [k for k in range(len(alternatives)) if k not in changes]
    rough = [k for k, c in changes.items() if c.method == ROUGH and alternatives[k].setting]
    rough.sort(key=lambda k: -abs(changes[k].size))
    for k in (
        [*unknown, *rough[:_MOST_REFITS]] if refits and not isinstance(posterior, OwnDraws) else ()
    ):
        refit = steps_of(posterior.model).refit(
            alternatives[k].setting, posterior.design, posterior.record.settings
        )
        if refit is not None:
            changes[k] = refitted(draws, refit.examined(unit, time)[1])
    if not posterior.can_refit:
        changes = dict.fromkeys(unknown, Change(np.nan, np.nan, UNKNOWN)) | changes
    return Assumptions(
        [(alternatives[k], changes[k]) for k in sorted(changes)],
        float(draws.mean()),
        subject + posterior.simulated_label,
        posterior.headline_draws()[0].partition(", ")[2],
    )


def all_alternatives(posterior: Posterior, unit: Any, time: Any) -> list[Alternative]:
    _, draws, weights = posterior.examined(unit, time)
    alternatives = list(posterior.alternatives(weights))
    # What no data inform is varied exactly, among the alternatives.
    tried = {alternative.assumption.replace(" ", "_") for alternative in alternatives}
    log_priors = {key: values for key, values in posterior.log_priors().items() if key not in tried}
    given = {p.key(t): t.prior for p in posterior.declared_parameters() for t in p.terms}
    return [*alternatives, *of_priors(posterior.for_reweighting(draws, weights), log_priors, given)]


def with_prior_study(report: Report, posterior: Posterior) -> Report:
    # A report fits nothing again.
    assumptions = assumptions_of(posterior, None, None, refits=False)
    report = replace(report, sources=assumptions._pieces(), rests_on=assumptions._rests_on())
    return replace(report, sensitivity=sensitivity_of(posterior, 1.25))
