"""Matching countries' names and codes to ISO 3166, and telling them from aggregates."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

import pycountry

# What Eurostat, the World Bank and the IMF write, and ISO does not.
_OTHER_CODES = {
    **{"EL": "GRC", "UK": "GBR", "XK": "XKX", "XKX": "XKX", "KSV": "XKX", "ROM": "ROU"},
    **{"ZAR": "COD", "TMP": "TLS", "ADO": "AND", "WBG": "PSE", "IMY": "IMN"},
}
_OTHER_NAMES = {
    "CHN": ["China, P.R.: Mainland"],
    "CIV": ["Ivory Coast"],
    "COD": ["DR Congo", "Congo-Kinshasa"],
    "CPV": ["Cape Verde"],
    "HKG": ["China, P.R.: Hong Kong", "Hong Kong SAR, China"],
    "LAO": ["Lao PDR"],
    "MAC": ["China, P.R.: Macao", "Macao SAR, China"],
    "MKD": ["Macedonia", "Macedonia, FYR"],
    "PSE": ["West Bank and Gaza"],
    "RUS": ["Russia"],
    "BRN": ["Brunei"],
    "SWZ": ["Swaziland"],
    "TUR": ["Turkey"],
    "VEN": ["Venezuela, Republica Bolivariana de"],
    "XKX": ["Kosovo"],
}
_MOSTLY = 0.75
_FILLER = re.compile(r"the|of|and|republic|rep|islamic|kingdom|peoples?|s|arab|federal|rb|union")
_SHORT = {"st": "saint", "dem": "democratic", "fed": "federated", "sts": "states"}
_AGGREGATE = re.compile(
    r"\b(world|income|area|union|oecd|countries|economies|small states|dividend|total|ida|ibrd|"
    r"fragile|africa|asia|europe|america|caribbean|middle east|not classified)\b|^E[AU](\d|$)",
    re.IGNORECASE,
)


def _words(name: str) -> frozenset[str]:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return frozenset(
        _SHORT.get(w, w) for w in re.findall("[a-z]+", plain) if not _FILLER.fullmatch(w)
    )


@cache
def _known() -> dict[str | frozenset[str], str]:
    """ISO codes by code, and by those sets of words that name one country only."""
    owners = defaultdict(set)
    codes: dict[str | frozenset[str], str] = {}
    for country in pycountry.countries:
        codes[country.alpha_2] = codes[country.alpha_3] = country.alpha_3
        for field in ("name", "official_name", "common_name"):
            owners[_words(getattr(country, field, country.name))].add(country.alpha_3)
    for code, names in _OTHER_NAMES.items():
        owners.update({_words(name): {code} for name in names})
    for words, own in owners.items():
        if len(own) == 1:
            codes[words] = min(own)
    codes.update(_OTHER_CODES.items())
    return codes


def iso3_of(label: str) -> str | None:
    """The ISO code for a name or a code. Nothing is guessed: a near miss gives None."""
    return _known().get(label.strip().upper()) or _known().get(_words(label))


def iso3_of_number(number: str) -> str | None:
    return getattr(pycountry.countries.get(numeric=number), "alpha_3", None)


def as_countries(labels: list[str]) -> tuple[list[str | None], list[str]]:
    """Each label's ISO code, and its name if it is a code.

    Unless most labels are countries, none is: CA and DE may as well be states.
    """
    codes = [iso3_of(label) for label in labels]
    if sum(map(bool, codes)) < _MOSTLY * len(labels):
        return [None] * len(labels), labels
    names = iter(names_of(filter(None, codes)))
    known = [next(names) if code else None for code in codes]
    return codes, [
        name if name and label.isupper() and len(label) <= 3 else label
        for label, name in zip(labels, known, strict=True)
    ]


def spelt_as(labels: list[str], known: list[str]) -> list[str]:
    """The labels, with any that names one of the `known` countries otherwise written as there."""
    by_code = dict(zip(as_countries(known)[0], known, strict=True))
    return [
        label if label in known else by_code.get(iso3_of(label) or "", label) for label in labels
    ]


def is_aggregate(name: str) -> bool:
    """For a name that is no country: whether it is a region or a group."""
    return bool(_AGGREGATE.search(name))


def names_of(codes: Iterable[str]) -> list[str]:
    names = {own.alpha_3: getattr(own, "common_name", own.name) for own in pycountry.countries}
    return [names.get(code) or _OTHER_NAMES[code][0] for code in codes]
