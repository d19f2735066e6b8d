"""What the diagnostics say that a fit is good for, with each reason given once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_shadow.results.answers import QUESTIONS
from bayes_shadow.results.checks import Check

_ADVICE = {"fail": "Do not use {}", "warn": "Use {} with care"}


class Verdict(NamedTuple):
    """`status` is a check's."""

    status: str
    text: str


def verdicts(
    checks: Sequence[Check], answered: Sequence[str], subject: str = "this estimate"
) -> list[Verdict]:
    """A sentence for each set of `answered` questions that the same diagnostics put in doubt."""
    raised = [check for check in checks if check.status != "ok" and check.undermines]
    sound, sentences = list(answered), []
    for status, advice in _ADVICE.items():
        against: dict[tuple[str, ...], list[Check]] = {}
        for check in raised:
            touched = tuple(answer for answer in sound if answer in check.undermines)
            if check.status == status and touched and not check.local:
                against.setdefault(touched, []).append(check)
        # Nothing is left to say of single answers once the whole estimate has failed.
        if status == "fail" and (whole := against.pop(tuple(answered), None)):
            against = {tuple(answered): [*whole, *(c for rest in against.values() for c in rest)]}
        for touched, reasons in sorted(against.items(), key=lambda item: -len(item[0])):
            some = questions(touched, "or" if status == "fail" else "and")
            what = subject if len(touched) == len(answered) else some
            sentence = f"{advice.format(what)}, because {_reasons(reasons)}."
            sentences.append(Verdict(status, sentence))
        sound = [answer for answer in sound if not any(answer in touched for touched in against)]
    local = [check for check in raised if check.local and set(answered) & set(check.undermines)]
    if local and not any(text.startswith(f"Do not use {subject}") for _, text in sentences):
        count = int(np.count_nonzero(sum(c.marked for c in local if c.marked is not None)))
        rows = f"{count:,} flagged observation{'s' * (count != 1)}"
        sentences.append(Verdict("warn", f"Do not rely on the {rows}, where {_reasons(local)}."))
    if not sentences:
        if any(check.status != "ok" for check in checks):
            return [Verdict("ok", "No diagnostic casts doubt on the estimate.")]
        return [Verdict("ok", "All diagnostics passed.")]
    if sound:
        rest = questions(sound, "or") if len(sound) < len(answered) else "the other observations"
        sentences.append(Verdict("ok", f"No diagnostic casts doubt on {rest}."))
    return sentences


def questions(answers: Iterable[str], last: str) -> str:
    *first, final = (QUESTIONS[answer] for answer in answers)
    # A comma before the last keeps it apart from "countries or groups".
    return f"{', '.join(first)}{',' * (len(first) > 1)} {last} {final}" if first else final


def _reasons(checks: Sequence[Check]) -> str:
    reasons = list(dict.fromkeys(check.in_words for check in checks))
    return ", and because ".join(reasons) if len(reasons) < 3 else joined(reasons, "and", "; ")


def joined(items: Sequence[str], last: str = "and", separator: str = ", ") -> str:
    *first, final = items
    gap = separator if separator != ", " else " "
    return f"{separator.join(first)}{gap}{last} {final}" if first else final
