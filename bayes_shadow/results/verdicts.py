"""What a fit is good for, in plain words."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayes_shadow.results.answers import QUESTIONS, meaning
from bayes_shadow.results.checks import Check


class Verdict(NamedTuple):
    """`status` is a check's, or "none" for a question that the fit does not answer."""

    question: str
    status: str
    text: str


def verdicts(
    checks: Sequence[Check], unanswered: Mapping[str, str], caveats: Mapping[str, str]
) -> list[Verdict]:
    """`caveats` hold for the method whatever the data, so no check can raise them."""
    rows = []
    for answer, words in QUESTIONS.items():
        question = f"{answer.capitalize()} ({words})"
        if answer in unanswered:
            rows.append(Verdict(question, "none", f"Not answered. {unanswered[answer]}"))
            continue
        against = [c for c in checks if c.status != "ok" and answer in c.undermines]
        failed, warned = (
            [c for c in against if c.status == status and not c.local]
            for status in ("fail", "warn")
        )
        if failed:
            rows.append(Verdict(question, "fail", f"Do not use: {_reasons(failed)}."))
            continue
        local = [c for c in against if c.local]
        fine = "No check objects to the unmarked rows." if local else "No check objects."
        sentences = [f"Doubtful: {_reasons(warned)}." if warned else fine]
        if local:
            count = np.count_nonzero(sum(c.marked for c in local if c.marked is not None))
            sentences.append(
                f"Do not rely on the {count:,} marked row(s), where {_reasons(local)}."
            )
        sentences += [caveats[answer]] if answer in caveats else []
        rows.append(Verdict(question, "warn" if warned else "ok", " ".join(sentences)))
    return rows


def _reasons(checks: Sequence[Check]) -> str:
    return "; ".join(dict.fromkeys(meaning(check.check).words for check in checks))
