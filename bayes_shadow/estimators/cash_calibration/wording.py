"""What a calibrated estimate rests on, in words."""

import numpy as np

from bayes_shadow.data.benchmarks import concepts_measured
from bayes_shadow.data.concepts import SCOPES
from bayes_shadow.data.countries import as_countries
from bayes_shadow.data.nearby_benchmarks import nearby
from bayes_shadow.errors import listing
from bayes_shadow.estimators.cash_calibration.design import CashCalibrationDesign
from bayes_shadow.estimators.cash_calibration.priors import (
    ENOUGH_COUNTRIES,
    ESTIMATE,
    INFORMAL,
    RATIO,
)
from bayes_shadow.results.parts_posterior import basis_in_words, causes_in_words
from bayes_shadow.results.verdicts import joined

_CAUSES = {
    ESTIMATE: "the estimate from cash",
    RATIO: "the cash ratio",
    INFORMAL: "the informal sector that our world model predicts",
}


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _has_own_prior(design: CashCalibrationDesign, number: int) -> bool:
    return not design.causes and not design.parameters["level"].terms[number].is_default


def _of_cash(design: CashCalibrationDesign, total: np.ndarray, rows: slice) -> str:
    cash, whole = design.cash[:, rows].mean(), total[:, rows].mean()
    if cash >= whole:
        return f"Cash alone gives more, {cash:.1f}% on average"
    added = round(whole, 1) - round(cash, 1)
    return f"Cash alone gives {cash:.1f}% on average, and the calibration adds {added:.1f} points"


def _noun(design: CashCalibrationDesign) -> str:
    """The user's own benchmarks need not be official."""
    return "official figure" if "benchmarks" in design.borrowed else "benchmark"


def _own_figures(design: CashCalibrationDesign, number: int) -> str:
    figures, name = design.benchmarks[number], design.panel.unit_names[number]
    when = " to ".join(dict.fromkeys([figures.times[0], figures.times[-1]]))
    what = joined(list(dict.fromkeys(f"the {SCOPES[c].words}" for c in figures.concepts)))
    text = f"The level is set by {_counted(len(figures), _noun(design))} for {what} ({when})"
    text += ", and by your prior." if _has_own_prior(design, number) else "."
    measured = concepts_measured({number: figures})
    if len(measured) > 1 or "total" in measured:
        return text
    split = "in our world estimate" if name in design.borrowed["world"] else "in a wide prior"
    rest = f"The rest is assumed, in the proportion {split}."
    return f"{text} That is only a part of the total. {rest}"


def country_account(design: CashCalibrationDesign, total: np.ndarray, number: int) -> str:
    of_cash = _of_cash(design, total, design.panel.slices[number])
    if design.causes:
        basis = basis_in_words(design.benchmarks, number, map(_CAUSES.__getitem__, design.causes))
    elif number in design.benchmarks:
        basis = _own_figures(design, number)
    elif _has_own_prior(design, number):
        basis = "All of the level comes from your prior, and none of it from the data."
    else:
        basis = (
            "All of the level is ours, and none of it comes from your data: with no "
            f"{_noun(design)} for these years, it is our world estimate for this country. Your "
            "data give only the changes over time."
        )
    return f"{basis} {of_cash}."


def level_account(design: CashCalibrationDesign, total: np.ndarray) -> str:
    panel, count = design.panel, len(design.benchmarks)
    if len(panel.units) == 1:
        return country_account(design, total, 0)
    of_cash = _of_cash(design, total, slice(None))
    basis = f"In {count} of the {len(panel.units)} countries the level rests on {_noun(design)}s"
    is_whole = set(concepts_measured(design.benchmarks)) <= {"total"}
    basis += "." if is_whole else ", for the total or for a part of it."
    names = as_countries(panel.unit_names)[1]
    others = [name for number, name in enumerate(names) if number not in design.benchmarks]
    if others and design.causes:
        causes = causes_in_words(map(_CAUSES.__getitem__, design.causes))
        basis += f" The other {len(others)} are predicted from {causes}."
    elif others:
        basis += (
            f" It takes {ENOUGH_COUNTRIES} to learn how they relate to cash, so in "
            f"{listing(others)} the level is our world estimate, or your prior if you gave one, "
            "and none of it comes from your data."
        )
    return f"{basis} {of_cash}."


def caveats(design: CashCalibrationDesign, factor: float) -> dict[str, str]:
    moved = nearby(design.given, design.panel).moved
    level = (
        f"{_counted(len(moved), _noun(design))} from outside the sample's years "
        f"({listing(moved, 3)}) stand{'s' * (len(moved) == 1)} for the nearest year, with a wider "
        "error."
    )
    change = (
        f"In changes and scenarios, one point from cash moves the total by {factor:.1f} points on "
        "average. That is assumed: what cash misses may stay as it is, or move in proportion, and "
        "the intervals allow for both. Over time it may also change independently of cash."
    )
    return {"level": level * bool(moved), "change": change}
