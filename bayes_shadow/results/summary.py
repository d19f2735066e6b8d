"""What a fit prints: the estimate, the doubts that matter most and the main coefficients.

The report and `checks()` keep the rest, and the last line counts it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

import numpy as np

from bayes_shadow.design import PanelDesign
from bayes_shadow.report import coefficients, display, page
from bayes_shadow.report.coefficients import Row, rows_of
from bayes_shadow.report.display import wrapped
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.checks import Check
from bayes_shadow.results.coefficients import coefficient_table
from bayes_shadow.results.posterior import Posterior
from bayes_shadow.results.verdicts import Verdict, joined, questions, verdicts

_MOST_LINES, _MOST_TERMS, _LEAST_TERMS = 40, 12, 3
_MOST_WARNINGS = 2
# With these in doubt, no other diagnostic can be read.
_FIRST = ("convergence", "modes", "data", "determinants")


@dataclass(frozen=True)
class Summary:
    """`doubts` are paragraphs, and `remarks` are about the table of coefficients in `rows`."""

    title: str
    headline: str
    doubts: list[Verdict]
    rows: list[Row]
    remarks: str = ""
    left_out: str = ""

    def as_text(self) -> str:
        blocks = [
            f"{wrapped(self.title)}\n{wrapped(self.headline)}",
            *(wrapped(doubt.text) for doubt in self.doubts),
            coefficients.as_text(self.rows) if self.rows else "",
            wrapped(self.remarks),
            wrapped(self.left_out),
        ]
        return "\n\n".join(filter(None, blocks))

    def as_html(self, picture: str) -> str:
        parts = [page.element("h4", self.title), page.element("p", self.headline)]
        for status, text in self.doubts:
            advice, comma, rest = map(escape, text.partition(", because"))
            if comma:
                advice = f'<b style="color:{display.COLOURS.get(status, "inherit")}">{advice}</b>'
            parts.append(f"<p>{advice}{comma}{rest}</p>")
        parts += [picture, coefficients.as_html(self.rows) if self.rows else ""]
        parts += [page.element("p", text) for text in (self.remarks, self.left_out) if text]
        return f'<div class="{display.NO_MATH}">{"".join(parts)}</div>'


def headline_of(posterior: Posterior) -> str:
    sentences = posterior.headline(), posterior.definition(), posterior.context()
    return " ".join(filter(None, sentences))


def limits_of(posterior: Posterior) -> list[str]:
    by_answer = posterior.caveats() | posterior.unanswered()
    return list(dict.fromkeys(filter(None, map(by_answer.get, ALL))))


def coefficient_rows(posterior: Posterior, most: int | None = None) -> list[Row]:
    """All with the size of the sample, or at `most` so many of the main ones."""
    terms = posterior.coefficients()
    kept = [key for key in terms if most is None or posterior.is_main(*key)][:most]
    if not kept:
        return []
    table = coefficient_table(terms, None, 0.9, is_averaged=posterior.is_averaged)
    table = table.loc[kept].dropna(axis=1, how="all")
    table.attrs = {"prob": 0.9, "samples": {"": posterior.sample() if most is None else {}}}
    return rows_of(table)


def summary_of(posterior: Posterior) -> Summary:
    title, headline = posterior.title(), headline_of(posterior)
    raised = display.not_passed(posterior.checks)
    failed = [check for check in raised if check.status == "fail"]
    # A fault in the data may be why the fit failed or has no answer.
    faults = [c for c in raised if c.check == "data" and c.status == "warn" and c.undermines]
    in_data = [Verdict("warn", check.message) for check in faults]
    if not posterior.has_answer:
        names = f" ({joined([check.check for check in failed])} failed)" if failed else ""
        return Summary(title, f"{headline} See fit.checks(){names}.", in_data, [])
    answered = [answer for answer in ALL if answer not in posterior.unanswered()] or list(ALL)
    is_usable = not any(answered[0] in check.undermines for check in failed)
    # Advice on how to quote a figure would contradict "do not use it".
    doubts, shown = _doubts(raised if is_usable else failed, answered)
    if not is_usable:
        title, doubts, shown = (
            f"{title}; do not quote",
            doubts + in_data,
            shown + ["data"] * len(faults),
        )
    # What no diagnostic doubts, and what none has tested.
    rest = [v for v in posterior.verdicts() if v.status == "ok" or ", " not in v.text]
    limits = limits_of(posterior)
    whole = Summary(title, headline, [], [], " ".join(posterior.remarks()))
    room = 1 + max(_MOST_WARNINGS - len(shown), 0)
    # Besides the level's, a survey's limits are only advice on comparing groups.
    if not isinstance(posterior.design, PanelDesign):
        room = int("level" in posterior.caveats())
    for count in range(room if is_usable else int("level" not in answered), -1, -1):
        said = [text for _, text in rest] + limits[:count]
        paragraphs = doubts + [Verdict("ok", " ".join(said))] * bool(said)
        for most in range(_MOST_TERMS, _LEAST_TERMS - 1, -3):
            rows = coefficient_rows(posterior, most)
            more = len(posterior.coefficients()) - sum(row.kind == "term" for row in rows)
            unsaid = [check for check in raised if check.check not in shown]
            left_out = _left_out(posterior, unsaid, bool(shown), more, len(limits[count:]))
            summary = replace(whole, doubts=paragraphs, rows=rows, left_out=left_out)
            if summary.as_text().count("\n") < _MOST_LINES:
                return summary
    return replace(summary, remarks="")


def _doubts(raised: Sequence[Check], answered: Sequence[str]) -> tuple[list[Verdict], list[str]]:
    """Every failure and the warnings that matter most, with the names of those checks."""
    failed = [check for check in raised if check.status == "fail"]
    advice = [text for status, text in verdicts(failed, answered) if status == "fail"]
    found = [f"FAILED ({c.check}): {c.message}" for c in failed]
    doubts = [Verdict("fail", " ".join(advice + found))] * bool(failed)
    shown, earlier = [check.check for check in failed], ""
    for check in sorted((c for c in raised if c.status == "warn"), key=_rank):
        # There is none if it undermines only what has failed already.
        own = [text for status, text in verdicts([*failed, check], answered) if status == "warn"]
        if own and len(shown) < (1 if check.local else _MOST_WARNINGS):
            opening, _, reason = own[0].partition(", because ")
            text = f"Another reason for care is that {reason}" if opening == earlier else own[0]
            doubts.append(Verdict("warn", f"{text} {check.in_brief}".strip()))
            shown, earlier = [*shown, check.check], opening
    return doubts, shown


def _rank(check: Check) -> tuple[bool, bool, bool, float]:
    return check.local, "level" not in check.undermines, check.check not in _FIRST, -check.size


def _left_out(
    posterior: Posterior, unsaid: Sequence[Check], shows_some: bool, terms: int, limits: int
) -> str:
    def counted(count: int, noun: str) -> list[str]:
        return [f"{count:,} {noun}{'s' * (count != 1)}"] * bool(count)

    warnings = [check for check in unsaid if check.undermines]
    doubted = [a for a in ALL if any(a in c.undermines and not c.local for c in warnings)]
    topics = [questions(doubted, "and")] if doubted else []
    marks = [check.marked for check in warnings if check.local and check.marked is not None]
    topics += counted(int(np.count_nonzero(sum(marks))), "flagged observation")
    about = f" (about {joined(topics)})" if topics and len(doubted) < 3 else ""
    in_checks = [text + about for text in counted(len(warnings), "more " * shows_some + "warning")]
    in_checks += counted(len(unsaid) - len(warnings), "note")
    parts = [f"fit.checks() has {joined(in_checks)}"] if in_checks else []
    parts += [f"fit.table() has {text}" for text in counted(terms, "more coefficient")]
    parts += [f"fit.report(path) has {text}" for text in counted(limits, "more limitation")]
    if lost := sum(posterior.design.dropped.values()):
        rows = lost + posterior.design.rows_used
        parts.append(f"fit.dropped() says why {lost:,} of {rows:,} rows were left out")
    return " ".join(f"{part}." for part in parts)
