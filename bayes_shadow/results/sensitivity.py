"""Power-scaling: how much a result moves when a prior or the likelihood is given more weight."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_shadow.errors import InputError, is_number, listing
from bayes_shadow.inference.importance import (
    RELIABLE_K,
    local_sensitivity,
    power_ratios,
    smoothed_weights,
)

DATA, PRIOR, CONFLICT = "driven by data", "driven by the prior", "in conflict"
INCOMPLETE, NO_PRIOR, SIGN = "see assumptions()", "not a prior", "driven by its sign"
# The mean over the sd of a normal that is cut half an sd below its mode.
_PILED = 1.45
_SENSITIVE = 0.05
_MOST_SHOWN = 8
REFIT = "refit with bs.sweep instead"
_ALL, _LIKELIHOOD = "all priors", "likelihood"
_COLUMNS = ["quantity", "component", "sensitivity", "mean", "weaker", "stronger", "pareto_k"]


def power_scaling(
    headline: tuple[str, np.ndarray],
    parameters: Mapping[str, np.ndarray],
    log_priors: Mapping[str, np.ndarray],
    log_likelihood: np.ndarray,
    uninformed: Mapping[str, str],
    power: float,
) -> pd.DataFrame:
    """The headline against every component, then each parameter against its prior and the data.

    All arrays are vectors of draws. `uninformed` maps the priors of which the likelihood says
    nothing to a sentence that says so.
    """
    if not is_number(power) or not 1 < power <= 10:
        raise InputError(f"power={power!r}: give a number above 1 and up to 10, such as 1.25.")
    components = {_ALL: sum(log_priors.values()), **log_priors, _LIKELIHOOD: log_likelihood}

    def scaled(p: float) -> dict[str, np.ndarray]:
        ratios = {name: power_ratios(values, p) for name, values in log_priors.items()}
        whole = np.sum(list(ratios.values()), axis=0)
        return {_ALL: whole, **ratios, _LIKELIHOOD: (p - 1) * log_likelihood}

    both = scaled(1 / power), scaled(power)
    weights = {name: [smoothed_weights(ratios[name]) for ratios in both] for name in components}

    def row(quantity: str, draws: np.ndarray, component: str) -> dict:
        (weaker, k_weaker), (stronger, k_stronger) = weights[component]
        sensitivity = local_sensitivity(draws, np.asarray(components[component]))
        means = draws.mean(), weaker @ draws, stronger @ draws
        figures = [quantity, component, sensitivity, *means, max(k_weaker, k_stronger)]
        return dict(zip(_COLUMNS, figures, strict=True))

    rows, verdicts = [], dict.fromkeys(uninformed, PRIOR)
    for key, draws in parameters.items():
        of_prior, of_data = row(key, draws, key), row(key, draws, _LIKELIHOOD)
        informed = _beyond_noise(of_data["sensitivity"], draws, log_likelihood)
        verdicts.setdefault(key, _verdict(of_prior["sensitivity"], informed))
        rows += [of_prior | {"verdict": verdicts[key]}, of_data | {"verdict": NO_PRIOR}]

    first = {name: row(*headline, name) for name in components}
    for name in log_priors:
        moves = name in uninformed or first[name]["sensitivity"] >= _SENSITIVE
        # Conflict is judged on the parameter: the headline also answers to other parameters' data.
        verdict = CONFLICT if verdicts.get(name) == CONFLICT else PRIOR
        first[name]["verdict"] = verdict if moves else DATA
    of_priors = [first[name]["verdict"] for name in log_priors]
    together = PRIOR if PRIOR in of_priors or first[_ALL]["sensitivity"] >= _SENSITIVE else DATA
    first[_ALL]["verdict"] = CONFLICT if CONFLICT in of_priors else together
    first[_LIKELIHOOD]["verdict"] = NO_PRIOR
    by_size = sorted((first[name] for name in log_priors), key=lambda entry: -entry["sensitivity"])

    table = pd.DataFrame([first[_ALL], first[_LIKELIHOOD], *by_size, *rows])
    unreliable = f"Reweighting is unreliable here (Pareto k is above 0.7), so {REFIT}."
    table["note"] = [
        " ".join(filter(None, [uninformed.get(component), unreliable * bool(k > RELIABLE_K)]))
        for component, k in zip(table["component"], table["pareto_k"], strict=True)
    ]
    return table


def in_words(table: pd.DataFrame) -> str:
    """Which priors the estimate is sensitive to."""
    table = table[(table["quantity"] == "shadow") & ~table["component"].isin([_ALL, _LIKELIHOOD])]
    findings = [
        f"The estimate is sensitive to the prior of {listing(names, _MOST_SHOWN)}{rest}."
        for verdict, rest in ((PRIOR, ""), (CONFLICT, ", and the data conflict with that prior"))
        if (names := list(table.loc[table["verdict"] == verdict, "component"]))
    ]
    steady = "Giving any one prior a little more or less weight barely moves the estimate."
    return " ".join(findings or [steady])


def rows_that_matter(table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The priors that move the estimate most, and the parameters that a prior or a sign binds."""
    is_prior = (table["component"] != _LIKELIHOOD) & (table["verdict"] != NO_PRIOR)
    is_estimate, is_sound = table["quantity"] == "shadow", table["verdict"] == DATA
    of_estimate = table[is_prior & is_estimate]
    of_estimate = of_estimate[~is_sound[of_estimate.index] | (np.arange(len(of_estimate)) < 4)]
    is_bound = table["verdict"].isin([CONFLICT, SIGN]) & ~table["quantity"].str.contains("period=")
    parts = (
        of_estimate.head(_MOST_SHOWN),
        table[is_prior & is_bound & ~is_estimate].head(_MOST_SHOWN),
    )
    shown = pd.concat(parts)
    about = shown[shown["note"] != ""].groupby("note", sort=False)["component"].unique()
    notes = [f"For {listing(names, 4)}: {note}" for note, names in about.items()]
    notes.append(
        f"These are {len(shown)} of the table's {len(table)} rows; .to_string() prints all."
    )
    shown = shown.drop(columns=["pareto_k", "note"])
    shown.attrs = table.attrs | {"note": " ".join(notes)}
    return in_words(table), shown


def is_piled_at_zero(draws: np.ndarray) -> bool:
    """Whether a sign holds up these draws. A draw of exactly zero is a term that is out."""
    included = draws[draws != 0]
    return len(included) > 1 and abs(included.mean()) < _PILED * included.std()


def _beyond_noise(sensitivity: float, draws: np.ndarray, log_likelihood: np.ndarray) -> float:
    """With many parameters the log likelihood varies enough to move even unrelated draws."""
    shifts = (len(draws) * np.arange(1, 5)) // 5
    noise = np.mean([local_sensitivity(draws, np.roll(log_likelihood, k)) ** 2 for k in shifts])
    return float(np.sqrt(max(sensitivity**2 - noise, 0)))


def _verdict(to_prior: float, to_data: float) -> str:
    if to_prior >= _SENSITIVE:
        return CONFLICT if to_data >= _SENSITIVE else PRIOR
    # A flat prior has no power to scale, and still decides what the data leave open.
    return DATA if to_data >= _SENSITIVE / 2 else PRIOR
