"""Which of the suspects the data convict, and whether that matters for the answers.

One fault shows in many tests. So the clearest is mended first, and the others are tested again
given it. A check objects only if the evidence is clear and the mending moves the result.
"""

from collections import Counter
from typing import Any

import numpy as np

from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.regression import Regression
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.estimators.currency_demand.suspects import Finding, Suspects
from bayes_shadow.results.checks import Check

# Each check's chance of a false alarm, shared among its tests, and what it says when it passes.
_CHECKS = {
    "trend": (0.01, "No further common trend shows."),
    "unit_trends": (0.01, "The units' trends do not clearly differ."),
    "slopes": (0.015, "The units' slopes do not clearly differ."),
    "breaks": (0.04, "No unnamed break shows."),
    "noise": (0.06, "Cash follows brief and lasting changes in the determinants alike."),
    "delay": (0.03, "No effect clearly arrives later than the model allows."),
    "curvature": (0.005, "No effect is clearly curved."),
    "stability": (0.005, "No slope clearly differs between the sample's halves."),
    "seasonality": (0.005, "No seasonal pattern shows."),
}
_MATERIAL_SHIFT = 0.5
_MATERIAL_WIDENING = 1.25
_MOST_FINDINGS = 8
_MOST_TOLD = 2


def misfit_checks(model: CashSpecification, design: CashDesign, base: Regression) -> list[Check]:
    tests = Suspects(model, design).by_check()
    waiting = {(name, k): test for name, own in tests.items() for k, test in enumerate(own)}
    p_values = dict.fromkeys(waiting, 1.0)
    found: dict[str, list[tuple[Finding, str, bool]]] = {name: [] for name in tests}
    shared = Counter[str]()
    for _ in range(_MOST_FINDINGS):
        results = {key: test(base) for key, test in waiting.items()}
        results = {key: result for key, result in results.items() if not np.isnan(result[0])}
        shared = shared or Counter(name for name, _ in results)
        p_values |= {key: min(p * shared[key[0]], 1.0) for key, (p, _) in results.items()}
        clear = [key for key in results if p_values[key] < _CHECKS[key[0]][0]]
        finding = None
        for key in sorted(clear, key=lambda key: results[key][0]):
            del waiting[key]
            if finding := results[key][1]():
                found[key[0]].append((finding, *_consequence(design, base, finding)))
                base = finding.mended
                break
        if finding is None:
            break
    return [
        _check(name, min(p for key, p in p_values.items() if key[0] == name), own)
        for name, own in found.items()
    ]


def _consequence(design: CashDesign, base: Regression, finding: Finding) -> tuple[str, bool]:
    """The largest move of a driver's slope, in words, and whether the finding matters."""
    count = len(design.best)
    of_interest = np.vstack([np.eye(count), design.distance[:, :count].mean(axis=0)])

    def estimates(fit: Regression) -> tuple[np.ndarray, np.ndarray]:
        variances = np.diag(of_interest @ fit.covariance[:count, :count] @ of_interest.T)
        return of_interest @ fit.slopes[:count], np.sqrt(fit.variance * variances) + 1e-300

    (before, sd), (after, new_sd) = estimates(base), estimates(finding.mended)
    shifts = np.abs(after - before) / sd
    k = shifts[:count].argmax()
    told = (
        f"Allowing for it takes the slope of {design.drivers[k]} from {before[k]:.2g} "
        f"(sd {sd[k]:.2g}) to about {after[k]:.2g} (sd {new_sd[k]:.2g})."
    )
    moves = shifts.max() > _MATERIAL_SHIFT or (new_sd / sd).max() > _MATERIAL_WIDENING
    return told, bool(moves if finding.matters is None else finding.matters)


def _check(name: str, p: float, found: list[tuple[Finding, str, bool]]) -> Check:
    if not found:
        return Check(name, "ok", p, _CHECKS[name][1])
    serious = [(finding, shift) for finding, shift, matters in found if matters]
    if not serious:
        return Check(name, "ok", p, f"{found[0][0].told}, but that barely moves the estimate.")
    first, shift = serious[0]
    sentences = [f"{first.told}.", shift * (first.matters is None), first.advice]
    sentences += [f"{finding.told}. {finding.advice}" for finding, _ in serious[1:_MOST_TOLD]]
    remedy: dict[str, Any] = {}
    for finding, _ in serious:
        for argument, value in finding.remedy.items():
            remedy[argument] = _joined(remedy.get(argument), value)
    check = Check(name, "warn", p, " ".join(sentence.strip() for sentence in sentences if sentence))
    return check.advising(**remedy) if remedy else check


def _joined(first: Any, second: Any) -> Any:
    """Two values of one argument as one that does what both do."""
    if isinstance(first, dict):
        return {key: _joined(first.get(key), second.get(key)) for key in first | second}
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, list):
        return sorted({*first, *second}, key=str)
    if isinstance(first, str) or isinstance(second, str):
        return first if first == "quadratic" else second
    return max(first, second)
