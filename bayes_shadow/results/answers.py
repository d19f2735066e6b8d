"""The four answers that a fit can give, and which of them each diagnostic puts in doubt."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

QUESTIONS = {
    "level": "the level",
    "ranking": "comparisons between countries or groups",
    "change": "changes over time",
    "scenario": "policy scenarios",
}
ALL = tuple(QUESTIONS)
OF_PATHS = ("level", "ranking", "change")
MOVEMENTS = ("change", "scenario")
_SIZES = ("level", "ranking")


class Meaning(NamedTuple):
    """A warning in plain words, and the answers that it undermines."""

    words: str
    affects: tuple[str, ...] = ALL


_MEANINGS: Mapping[str, Meaning] = {
    "convergence": Meaning("the sampler may not have converged"),
    "modes": Meaning("the posterior has more than one mode"),
    "own_model": Meaning("the equations of your own model were not tested", ()),
    "sample_as_given": Meaning("the survey's sampling error is left out", _SIZES),
    "dropped_rows": Meaning("rows were left out", ()),
    "data": Meaning("something in the data looks wrong"),
    "autocorrelation": Meaning("the errors are more autocorrelated than the model allows"),
    "unit_root": Meaning("errors are close to a random walk", ()),
    "variance_at_zero": Meaning("one variable is fitted almost exactly"),
    "below_zero": Meaning("estimates fall below zero", OF_PATHS),
    "above_cash_ratio": Meaning("estimates exceed the cash in circulation", OF_PATHS),
    "outside_0_100": Meaning("estimates fall outside the range of 0 to 100 percent", OF_PATHS),
    "sign_assumption": Meaning(
        "part of the estimate comes from the assumed signs and not from the data"
    ),
    "determinants": Meaning("the data do not clearly show that the determinants affect cash"),
    "payment_split": Meaning(
        "the shadow economy's share of the payment effect may lie outside 0 to 1"
    ),
    "common_shocks": Meaning("countries share shocks that the model ignores"),
    "trend": Meaning("cash follows a trend that the model lacks"),
    "unit_trends": Meaning("countries follow trends of their own"),
    "slopes": Meaning("effects differ between countries"),
    "breaks": Meaning("the demand for cash has a structural break"),
    "noise": Meaning("a determinant is measured with error"),
    "delay": Meaning("an effect arrives with a lag"),
    "curvature": Meaning("an effect is not linear"),
    "stability": Meaning("an effect changed during the sample"),
    "seasonality": Meaning("cash has a seasonal pattern"),
    "tax_effect": Meaning("the data do not show that the determinants raise the demand for cash"),
    "long_run": Meaning("currency shows no long-run relation to its determinants", _SIZES),
    "counterfactual": Meaning("a reference value lies far outside the data", _SIZES),
    "tax_form": Meaning(
        "the level depends on a determinant's functional form or unit of measurement", _SIZES
    ),
    "benchmark": Meaning("there is too little cash for the benchmark"),
    "income_elasticity": Meaning("the income elasticity is too close to zero for its correction"),
    "cda_agreement": Meaning(
        "the indicators contradict the estimate from currency demand", MOVEMENTS
    ),
    "cause_signs": Meaning("the data contradict a cause's declared sign", MOVEMENTS),
    "outdated_path": Meaning("an earlier release let a changing slope shift the path", OF_PATHS),
    "direct_effects": Meaning("an indicator responds to a cause directly", MOVEMENTS),
    "cda_only": Meaning("some rows lack indicators", ()),
    "published_table": Meaning("the published table's error is assumed", _SIZES),
    "model_fit": Meaning("the data reject the model"),
    "causes_act_through_index": Meaning("an indicator responds to a cause directly"),
    "indicators_independent": Meaning(
        "the indicators are correlated for reasons other than the shadow economy"
    ),
    "dominant_cause": Meaning("the index is little more than one cause", OF_PATHS),
    "mixed_differencing": Meaning("levels and changes are mixed"),
    "consumption_sign": Meaning("the data do not give the sign that the model needs"),
    "inverted_trend": Meaning("the path may be upside down", MOVEMENTS),
    "too_flat": Meaning("the path is flatter than its benchmarks", MOVEMENTS),
    "alignment": Meaning("the benchmarks do not show that the index moves with them", MOVEMENTS),
    "base_near_zero": Meaning("the calibration divides by nearly zero"),
    "base_year": Meaning("another base period gives another path"),
    "subperiod": Meaning("other benchmark years give another path"),
    "influential_benchmark": Meaning("one benchmark decides the path"),
    "reference_indicator": Meaning("another first indicator gives another path"),
    "few_benchmarks": Meaning("the benchmarks are few", ()),
    "unmeasured_parts": Meaning("the benchmarks measure only one concept", _SIZES),
    "extrapolation": Meaning("the causes lie outside the range that the benchmarks cover"),
    "sources_conflict": Meaning("the sources contradict each other"),
    "outvoted": Meaning("an indicator has more weight than the benchmarks support"),
    "cash_estimate": Meaning("the estimate from cash has warnings of its own", MOVEMENTS),
    "two_regimes": Meaning("one regime explains the data as well as two"),
    "overspending": Meaning("those whom the model calls evaders do not overspend"),
    "income_shocks": Meaning("bad years cannot be told from evasion", _SIZES),
    "shocks_by_wave": Meaning("bad years are not equally common in all waves", ("change",)),
    "outdated_total": Meaning("an earlier release computed the total wrongly", _SIZES),
    "spread_not_mean": Meaning("the two regimes differ in variance and not in mean"),
    "outliers": Meaning("a few extreme households may decide the estimate"),
    "influential_rows": Meaning("a few extreme households may decide the estimate"),
    "swapped_groups": Meaning("an earlier release swapped the self-employed and the employees"),
    "heaping": Meaning("one regime consists of rounded values"),
    "correlation_at_bound": Meaning("a correlation is at its bound"),
    "equal_spread": Meaning("the two groups' permanent incomes seem to vary unequally", _SIZES),
    "elasticity": Meaning("spending says too little about income"),
    "weak_instruments": Meaning("the instruments barely predict income"),
}


def answers_in(units: Collection[int]) -> list[str]:
    """The answers that a table of levels gives, from the unit of each of its rows."""
    count = len(set(units))
    return ["level", *["ranking"] * (count > 1), *["change"] * (len(units) > count)]


def meaning(check: str) -> Meaning:
    """A check that is not listed undermines every answer."""
    return _MEANINGS.get(check, Meaning(f"the diagnostic {check} warns"))
