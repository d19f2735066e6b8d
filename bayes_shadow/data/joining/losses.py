"""What `join` leaves out, and how it tells the user."""

from typing import NamedTuple

from bayes_shadow.data.countries import foreign_codes
from bayes_shadow.errors import listing


class Loss(NamedTuple):
    source: str
    what: str
    reason: str
    size: int


LeftOut = list[Loss]
# Aggregates are not here: a panel of countries is meant to lack them.
_SENTENCES = {
    "no such country": (
        "{size:,} row(s) of {sources} match no country: {what}. Write them as ISO names or codes."
    ),
    "code and name disagree": (
        "{size:,} row(s) of {sources} cannot be matched to a country, because code and name "
        "disagree: {what}. Correct one, or name the right column with unit=."
    ),
    "no country or period": (
        "{size:,} row(s) of {sources} have no country or no period. Fill those cells; if each is "
        "written only once for a block of rows, use pandas' ffill()."
    ),
    "subtotal": (
        "{size:,} row(s) of {sources} are totals over several periods. To add periods up, use "
        "frequency= and totals=."
    ),
    "not numeric": (
        "{size:,} value(s) of {sources} are in columns that hold numbers as text: {what}. Correct "
        "the cells that are not numbers, and convert the columns with pandas.to_numeric."
    ),
    "incomplete period": (
        "{size:,} period(s) of {sources} are incomplete, and so have no average or total. Add the "
        "missing values, or ask for a higher frequency=."
    ),
    "no earlier period": (
        "{size:,} value(s) of {sources} cumulate within the year and lack the period before them, "
        "so their own amount is unknown. Add the missing values."
    ),
    "given at another frequency too": (
        "{size:,} value(s) of {sources} belong to series that were taken from another frequency. "
        "Choose the one to use with frequency=."
    ),
}


def account(left_out: LeftOut) -> str:
    """For each reason, the count and the remedy; empty if nothing is lost."""
    sentences = [
        sentence.format(
            size=sum(loss.size for loss in losses),
            sources=listing(dict.fromkeys(repr(loss.source) for loss in losses), 3),
            what=listing(dict.fromkeys(loss.what for loss in losses), 8),
        )
        for reason, sentence in _SENTENCES.items()
        if (losses := [loss for loss in left_out if loss.reason == reason and loss.size])
    ]
    if foreign_codes(loss.what for loss in left_out if loss.reason == "no such country"):
        sentences.append(
            "If the codes are not ISO codes but, say, FIPS codes, those that did match may be the "
            "wrong countries."
        )
    return " ".join(sentences)
