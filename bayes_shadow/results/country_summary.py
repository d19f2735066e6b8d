"""The sentences about one country: its figure, what that measures, and what it rests on."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_shadow.data import examples
from bayes_shadow.data.benchmarks import country_codes
from bayes_shadow.data.concepts import CONCEPTS, DENOMINATORS, HOUSEHOLD_SURVEY, ILLEGAL, SCOPES
from bayes_shadow.data.countries import as_countries, spelt_as
from bayes_shadow.data.panel import SINGLE_UNIT
from bayes_shadow.data.provenance import provenance
from bayes_shadow.errors import listing
from bayes_shadow.results.checks import Check
from bayes_shadow.results.conversions import tax_rates
from bayes_shadow.results.doubts import shown
from bayes_shadow.results.parts_posterior import (
    AVERAGE_CAUSES,
    CAUSE_WORDS,
    OWN_FIGURES,
    PartsPosterior,
)
from bayes_shadow.results.summaries import labelled, summarise, time_label
from bayes_shadow.results.verdicts import joined, verdicts

WORDS = {
    "total": "Total",
    "informal_sector": "Informal sector",
    "underground": "Underground economy",
}
MEANING = (
    "The figure measures the non-observed economy as national accountants define it. It is a part "
    "of official GDP, and does not come on top of it. The informal sector is the output of "
    "unregistered household businesses, farms included. The underground economy is the output that "
    "registered firms hide, plus a small amount of illegal production."
)
_CARE = {
    "extrapolation": (
        "Use the figure with care: this country is unlike any that has official figures, so "
        "nothing tests it."
    ),
    "sources_conflict": "Use the figure with care: its sources contradict each other.",
}
_FILLED = {
    "cause_imputed": "One of those variables is unknown here, and was predicted from the others.",
    "carried_forward": "Where those variables end earlier, their last values were carried forward.",
}
_COMPARED = {
    "gva": "A share of value added is about a tenth higher than the same share of GDP.",
    "informal_economy": (
        "The informal economy adds informal jobs in registered firms to the informal sector, and "
        "so is near the total."
    ),
}
_UNNAMED = "national office"
_DOLLARS = ["dollars", "dollars_lower", "dollars_upper"]
_SCALES = {1e12: "trillion", 1e9: "billion", 1e6: "million"}


def dollars(amount: float) -> str:
    size = next((size for size in _SCALES if amount >= size), 1e6)
    digits = 0 if amount >= 10 * size else 1
    return f"${amount / size:.{digits}f} {_SCALES[size]}"


class CountrySummary:
    """The tables and sentences that a `Country` and the page with a map share."""

    def __init__(
        self,
        estimate: PartsPosterior,
        number: int,
        tax_rate: float,
        shares: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`shares` has the draws of all countries by concept, if they are at hand."""
        panel, rows = estimate.panel, estimate.panel.slices[number]
        self._estimate, self._number = estimate, number
        self._panel = panel.take(np.arange(rows.start, rows.stop))
        self._rate = tax_rates(tax_rate, self._panel)[-1]
        self._shares = {
            concept: (shares[concept] if shares else estimate.of(concept).draws())[:, rows]
            for concept in CONCEPTS
        }
        (self._code,) = country_codes(self._panel)
        (label,) = self._panel.unit_names
        (name,) = as_countries([self._code if self._code and label == SINGLE_UNIT else label])[1]
        self._name = "The economy" if name == SINGLE_UNIT else name

    def _table(self, prob: float) -> pd.DataFrame:
        latest = np.column_stack([draws[:, -1] for draws in self._shares.values()])
        table = labelled({"concept": CONCEPTS, "time": self._panel.time[-1]}, latest, prob)
        if self._gdp is not None:
            year, gdp = self._gdp
            at = self._panel.at(year)
            shares = np.column_stack([draws[:, at].mean(axis=1) for draws in self._shares.values()])
            amounts = summarise(shares * gdp / 100, prob)
            table[_DOLLARS], table["dollars_year"] = amounts[["mean", "lower", "upper"]], year
        return shown(self._estimate, table.rename_axis(columns=self._name), ["level"])

    @cached_property
    def _figures(self) -> pd.DataFrame:
        table = self._estimate.given_benchmarks()
        if "unit" in table and self._panel.unit_names != [SINGLE_UNIT]:
            units = spelt_as(list(table["unit"]), self._estimate.panel.unit_names)
            table = table[np.isin(units, self._panel.unit_names)]
        names = ["time", "value", "concept", "denominator", "source"]
        table = table.reindex(columns=names, fill_value="").rename_axis(columns=self._name)
        return table.sort_values(["time", "value"], ignore_index=True)

    @cached_property
    def _gdp(self) -> tuple[int, float] | None:
        """The year and the amount, if the estimate has that year."""
        known = examples.gdp_in_dollars()
        for _, year, amount in known[known["iso3"] == self._code].to_numpy():
            if self._panel.at(year).any():
                return int(year), float(amount)
        return None

    @property
    def _checks(self) -> list[Check]:
        return self._estimate.checks_of(self._estimate.panel.code == self._number)

    @cached_property
    def _latest(self) -> pd.DataFrame:
        return self._table(0.9).set_index("concept")

    def _amount(self, concept: str, times: float = 1.0) -> str:
        row = self._latest.loc[concept, _DOLLARS] * times
        return "{} ({} to {})".format(*map(dollars, row))

    def _headline(self) -> str:
        total, time = self._latest.loc["total"], time_label(self._panel.time[-1])
        text = (
            f"{self._name}: the shadow economy was {total['mean']:.1f}% of GDP in {time} (90% "
            f"credible interval {total['lower']:.1f} to {total['upper']:.1f})"
            f"{self._estimate.simulated_label}."
        )
        if self._gdp is None:
            return text
        when = "That is" if str(self._gdp[0]) == time else f"In {self._gdp[0]} it came to"
        return f"{text} {when} {self._amount('total')}."

    def _shown_table(self) -> pd.DataFrame:
        rows = self._latest
        table = {
            "": [WORDS[concept] for concept in CONCEPTS],
            f"% of GDP, {time_label(self._panel.time[-1])}": rows["mean"].map("{:.1f}".format),
            "90% interval": [f"{a:.1f} to {b:.1f}" for a, b in rows[["lower", "upper"]].to_numpy()],
        }
        if self._gdp is not None:
            table[f"US dollars, {self._gdp[0]}"] = rows["dollars"].map(dollars)
        return pd.DataFrame(table)

    @cached_property
    def _office_table(self) -> pd.DataFrame:
        figures = self._figures
        words = {name: scope.words for name, scope in SCOPES.items()} | {ILLEGAL: "illegal output"}
        table = {
            "Period": figures["time"],
            "Concept": figures["concept"].map(words),
            "Percent": figures["value"],
            "Denominator": figures["denominator"].map(DENOMINATORS),
            "Source": figures["source"],
        }
        found = provenance(figures.assign(unit=self._code))
        if found["kind"].any():
            table |= {"Reported by": found["kind"], "Caveat": found["caveat"]}
        return pd.DataFrame(table)

    def _paragraphs(self) -> list[str]:
        texts = self._tax(), self._office(), self._others(), self._reasons(), MEANING, self._basis()
        return list(filter(None, texts))

    def _others(self) -> str:
        sentences = [
            f"The {other.source.lower()} gives {mean:.1f}% of GDP in {other.times[-1]} "
            f"({lower:.1f} to {upper:.1f}) for the {other.measures}."
            for other in self._estimate.other_estimates(self._number)
            for mean, _, lower, upper in other.figures[-1:]
        ]
        role = (
            "Cash is only a cross-check on the figure above; evidence() says how far to trust it."
        )
        return " ".join(sentences + [role] * bool(sentences))

    def _reasons(self) -> str:
        """The parts of the latest total, which add up as they are rounded."""
        by_row = self._estimate.parts_by_row(self._number)
        if not by_row or len(self._estimate.panel.units) == 1:
            return ""
        parts = pd.Series({term: both[1, -1].mean() for term, both in by_row.items()}).round(1)
        moves = parts.drop(AVERAGE_CAUSES).sort_values(key=np.abs, ascending=False)
        moves["the rest"] = round(self._latest["mean"]["total"], 1) - parts.sum()
        named = moves[moves.abs() > 0.05].rename(CAUSE_WORDS)
        listed = joined([f"{term} {size:+.1f}" for term, size in named.items()] or ["none"])
        skew = " The rest arises because what is unknown could add more than it could take away."
        is_skewed = parts[OWN_FIGURES] == 0 and moves["the rest"] > 0.5
        return (
            f"A country with average causes would have {parts[AVERAGE_CAUSES]:.1f}%. The parts of "
            f"the difference, in points of GDP, are: {listed}.{skew * bool(is_skewed)}"
        )

    def _tax(self) -> str:
        row = self._latest.loc["underground", ["mean", "lower", "upper"]] * self._rate
        share = f"{row['mean']:.1f}% of GDP"
        lost = f"{share} ({row['lower']:.1f} to {row['upper']:.1f})"
        if self._gdp is not None:
            lost = f"{self._amount('underground', self._rate)}, or {share}"
        return (
            f"At an assumed tax rate of {100 * self._rate:g}%, the tax lost on the underground "
            f"economy would be {lost}. This leaves out the informal sector, much of which owes no "
            "tax."
        )

    def _office(self) -> str:
        if self._figures.empty:
            return ""
        is_official = self._figures["concept"] != HOUSEHOLD_SURVEY
        latest = self._office_table[is_official].drop_duplicates("Concept", keep="last")[::-1]
        sentences = [
            f"{measures}, {value:g}% of {denominator} in {period}"
            for period, measures, value, denominator, *_ in latest.to_numpy()
        ]
        sources = [name for name in latest["Source"].unique() if name not in ("", _UNNAMED)]
        whose = f", from {joined(sources)}," if sources else ""
        kinds = set(self._figures[["concept", "denominator"]].to_numpy().ravel())
        notes = "".join(f" {text}" for kind, text in _COMPARED.items() if kind in kinds)
        notes += "".join(f" {text}" for text in self._unused())
        text = f"The latest official figures{whose} are: {'; '.join(sentences)}.{notes}"
        return text if sentences else ""

    def _basis(self) -> str:
        estimate, placed = self._estimate, self._estimate.placed_benchmarks()
        scopes = placed[self._number].concepts if self._number in placed else ()
        sentences = [estimate.basis_of(self._number)]
        flags = estimate.flags()[estimate.panel.slices[self._number]][-1].split(", ")
        sentences += [text for name, text in _FILLED.items() if name in flags]
        if len(placed) > 1 and {SCOPES[name].concept for name in scopes} == {"informal_sector"}:
            sentences.append(
                "None of its own figures covers the underground economy, so that part and the tax "
                "lost follow from the other countries."
            )
        return " ".join(sentences + self._advice([name for name in _CARE if name in flags]))

    def _unused(self) -> list[str]:
        """Why some of the figures that are shown were not used."""
        figures, placed = self._figures, self._estimate.placed_benchmarks().get(self._number)
        is_illegal = figures["concept"] == ILLEGAL
        others = figures["time"][
            ~is_illegal & ~figures["time"].isin(placed.times if placed else [])
        ]
        reasons = {
            "Figures for illegal output alone are not used, since it is too small a part to tell "
            "the whole.": is_illegal.any(),
            f"Figures for {listing(others.unique())} are not used, since they lie outside the "
            "estimate's periods.": len(others),
        }
        return [text for text, applies in reasons.items() if applies]

    def _advice(self, flagged: list[str]) -> list[str]:
        """The verdicts on this country. The `flagged` checks have sentences of their own."""
        rows = self._estimate.panel.slices[self._number]
        checks = [
            check if check.marked is None else check._replace(marked=check.marked[rows])
            for check in self._checks
            if not (check.local and check.check in flagged)
        ]
        sentences = verdicts(checks, ("level", "change"))
        has_failed = any(c.status == "fail" and "level" in c.undermines for c in checks)
        care = [] if has_failed else [_CARE[name] for name in flagged]
        return care + [text for status, text in sentences if status != "ok" or not flagged]
