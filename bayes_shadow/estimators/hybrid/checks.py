"""The checks that are the hybrid's own. `values` are the MIMIC's draws, `y` all its indicators."""

import numpy as np

from bayes_shadow.errors import listing
from bayes_shadow.estimators import agreement
from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.estimators.hybrid.specification import HybridSpecification, declared_signs
from bayes_shadow.estimators.state_space.measurement import error_shares
from bayes_shadow.inference.parameters import Parameter
from bayes_shadow.inference.program import Values
from bayes_shadow.results import checks
from bayes_shadow.results.answers import MOVEMENTS
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.doubts import roughly
from bayes_shadow.results.verdicts import joined

_CONTRARY = 0.95


def variances(design: HybridDesign, values: Values, y: np.ndarray, names: list[str]) -> Check:
    sample = design.sample
    typical = np.exp(np.log(sample.means(sample.within(y) ** 2)).mean(axis=0))
    shares = error_shares(values, names, typical)
    # The model computes excess cash, so the advice to leave a variable out cannot apply to it.
    own = {key: share for key, share in shares.items() if key != "error_variance[excess_cash]"}
    check = checks.variance_at_zero(shares, agreement.COPIED)._replace(affects=MOVEMENTS)
    if check.status == "ok" or checks.variance_at_zero(own, agreement.COPIED).status != "ok":
        return check
    return check._replace(
        message="The path follows the cash that the controls do not explain almost exactly, since "
        "error_variance[excess_cash] is concentrated at zero. Noise in cash may then count as "
        "hidden activity, so the intervals for changes may be too narrow."
    )


def direct_effects(
    model: HybridSpecification, design: HybridDesign, values: Values, y: np.ndarray
) -> Check:
    through = design.x @ (values["cause"].T @ values["loading"]) / len(values["cause"])
    mean = {name: draws.mean(axis=0, keepdims=True) for name, draws in values.items()}
    residual = (y - through - design.direct.effect(mean)[0])[:, -len(model.indicators) :]
    return agreement.direct_effects_check(
        design.sample,
        dict(zip(model.indicators, residual.T, strict=True)),
        dict(zip(design.causes, design.x.T, strict=False)),
        design.trends,
        model.direct,
        cash_decides=design.cash_indicator is not None,
    )


def cause_signs(cause: Parameter, slopes: np.ndarray, free: np.ndarray | None) -> list[Check]:
    """Whether the data strain against the causes' signs. `free` holds the slopes without them."""
    signed = {k: term for k, term in enumerate(cause.terms) if term.sign}

    def opposite(draws: np.ndarray, k: int) -> float:
        return float(((draws[:, k] > 0) != (signed[k].sign == "+")).mean())

    if ignored := [term.name for k, term in signed.items() if opposite(slopes, k) > 0.05]:
        message = (
            f"The release that saved this fit did not impose the declared sign of "
            f"{listing(ignored)} on the indicators' stage. Fit the model again."
        )
        words = "an earlier release did not impose the declared signs"
        return [Check("cause_signs", "warn", np.nan, message, words=words)]
    if free is None or not signed:
        return []
    chances = {k: opposite(free, k) for k in signed}
    strained = [
        f"{signed[k].name} would be {roughly(free[:, k])}"
        for k, chance in chances.items()
        if chance > _CONTRARY
    ]
    problem = (
        f"With free signs, the effect of {joined(strained or [''], 'and that of')}. This fit "
        "imposes the declared signs, so it holds any such effect near zero."
    )
    passed = "With free signs, no cause would clearly have the opposite sign."
    return [verdict("cause_signs", max(chances.values()), passed, problem, strained)]


def cda_agreement(
    model: HybridSpecification,
    design: HybridDesign,
    first: np.ndarray,
    of_cash: Values,
    values: Values,
    path: np.ndarray,
) -> Check:
    """`first` and `path` are the stages' mean paths, and `of_cash` holds the first's slopes."""
    both = design.sample.within(np.column_stack([first, path])[design.rows])
    correlation, signs = np.corrcoef(both.T)[0, 1], declared_signs(model.cda)
    of_mimic = {n: v for n, v in zip(design.causes, values["cause"].T, strict=False) if n in signs}
    contrary = [n for n, v in of_mimic.items() if ((v > 0) == (signs[n] == "+")).mean() < 0.05]
    apart = agreement.differing_slopes(of_mimic, of_cash)

    finding = (
        "Within countries, the correlation of this path with that from currency demand alone is "
        f"{correlation:.2f}."
    )
    slopes = ". ".join(list(apart.values())[:2])
    sentences = [finding] + [f"{slopes} ({agreement.SLOPE_TESTS})."] * bool(apart)
    sentences += [f"The declared sign is contradicted for {listing(contrary)}."] * bool(contrary)
    warn = correlation < 0.3 or contrary or apart
    passed = f"{finding} {agreement.SLOPES_AGREE}" if of_mimic else finding
    problem = " ".join([*sentences, agreement.CONTRADICTION])
    check = verdict("cda_agreement", correlation, passed, problem, warn, correlation < 0)
    if design.anchor == "total":
        return check.advising(anchor="explained")
    return agreement.freeing_all(check, model, list(of_mimic) if design.cash_indicator else [])


def cda_only(design: HybridDesign) -> Check:
    panel, sample = design.panel, design.sample
    absent = [name for name in panel.unit_names if name not in sample.unit_names]
    kept = len(panel) - len(sample)
    whole = f", including every observation for {listing(absent)}" if absent else ""
    problem = (
        f"{kept:,} of {len(panel):,} observations keep their estimate from currency demand{whole}. "
        "They lack a cause or an indicator, or their country has fewer than 3 complete periods or "
        "an indicator that never changes. The column source of shadow() identifies them."
    )
    return verdict("cda_only", kept, "Every row has all causes and indicators.", problem, kept)
