"""Matching countries' names and codes to ISO 3166, and telling them from aggregates."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

import pycountry

from bayes_shadow.data.languages import place_names
from bayes_shadow.data.spelling import unaccented
from bayes_shadow.errors import suggestion

# What Eurostat, the World Bank and the IMF write, and ISO does not.
_OTHER_CODES = {
    **{"EL": "GRC", "UK": "GBR", "XK": "XKX", "XKX": "XKX", "KSV": "XKX", "ROM": "ROU"},
    **{"ZAR": "COD", "TMP": "TLS", "ADO": "AND", "WBG": "PSE", "IMY": "IMN"},
}
_OTHER_NAMES = {
    "BRN": ["Brunei"],
    "CHN": ["China, P.R.: Mainland", "China, Mainland"],
    "CIV": ["Ivory Coast"],
    "COD": ["Congo-Kinshasa", "Zaire"],
    "COG": ["Congo-Brazzaville"],
    "CPV": ["Cape Verde"],
    "DEU": ["Germany (until 1990 former territory of the FRG)"],
    "FSM": ["Micronesia"],
    "GBR": ["Great Britain"],
    "HKG": ["China, P.R.: Hong Kong", "Hong Kong SAR, China", "Hong Kong, China", "Hong Kong SAR"],
    "JEY": ["Jersey, Channel Islands"],
    "KOR": ["Korea"],
    "MAC": ["China, P.R.: Macao", "Macao SAR, China", "Macao, China", "Macao SAR"],
    "MKD": ["Macedonia", "Macedonia, FYR", "Former Yugoslav Republic of Macedonia"],
    "MMR": ["Burma", "Myanmar (Burma)"],
    "NRU": ["Naoero"],
    "PRI": ["Puerto Rico (US)"],
    "PRK": ["Korea, Dem. Rep."],
    "PSE": ["West Bank and Gaza", "Palestine", "Occupied Palestinian Territory"],
    "RUS": ["Russia"],
    "SWZ": ["Swaziland"],
    "TLS": ["East Timor"],
    "TUR": ["Turkey"],
    "TWN": ["Taiwan, China", "Chinese Taipei"],
    "TZA": ["U.R. of Tanzania: Mainland"],
    "VEN": ["Venezuela, Republica Bolivariana de"],
    "XKX": ["Kosovo"],
}
# The World Bank's codes for groups, and those of its places that ISO lacks.
_GROUP_CODES = frozenset(
    """AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX INX LAC
    LCN LDC LIC LMC LMY LTE MEA MIC MNA NAC NOC OEC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC
    TLA TMN TSA TSS UMC WLD OE ZF ZG ZH ZI ZJ ZQ ZT""".split()  # noqa: SIM905
)
_OTHER_PLACES = frozenset(["CHI", "JG"])
_CODE, _REGION = re.compile("[A-Z]{2,3}"), re.compile(r"\d{3}|EU|EZ|UN")
# Vietnamese for Russia, Austria, the United States and Belgium, with any accents left off.
_NOT_CODES = {"Nga", "Ao", "My", "Bi"}
_MOSTLY, _MANY_FOREIGN = 0.75, 0.2
_MINOR = {"the", "of", "and"}
_FORMS_OF_STATE = {"republic", "islamic", "kingdom", "peoples", "arab", "federal", "union", "rb"}
# Another form of state makes each of these another country, or a former part of one.
_DIVIDED = {"CHN", "COD", "COG", "KOR", "PRK", "YEM"}
_SHORT = {
    **{"st": "saint", "sts": "states", "rep": "republic", "dem": "democratic", "macau": "macao"},
    **{"fed": "federal", "federated": "federal", "people": "peoples", "dr": "democratic republic"},
    **{"pr": "peoples republic", "pdr": "peoples democratic republic"},
    **{"dpr": "democratic peoples republic", "sar": "special administrative region"},
}
_AGGREGATE = re.compile(
    r"\b(world|income|area|union|oecd|countries|economies|small states|dividend|total|ida|ibrd|"
    r"fragile|africa|asia|europe|america|caribbean|middle east|not classified)\b|^E[AU](\d|$)",
    re.IGNORECASE,
)


def _words(name: str) -> frozenset[str]:
    # Initials and a possessive are one word: D.R., People's.
    joined = re.sub(r"(?<=\b\w)\.(?=\w\b)|['\u2019\u02bc`](?=s\b)", "", unaccented(name))
    whole = " ".join(_SHORT.get(word, word) for word in re.findall(r"[^\W\d_]+", joined))
    return frozenset(whole.split()) - _MINOR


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
    for words, matches in owners.items():
        if len(matches) == 1:
            codes[words] = min(matches)
    codes.update(_OTHER_CODES.items())
    return codes


@lru_cache(maxsize=10_000)
def iso3_of(label: str) -> str | None:
    """The ISO code for a name or a code. Nothing is guessed: a near miss gives None."""
    known, words = _known(), _words(label)
    # A code has no accents to lose.
    plain = unicodedata.normalize("NFKC", label).replace(".", "").strip()
    is_code = plain.isascii() and plain not in _NOT_CODES
    if code := (known.get(plain.upper()) if is_code else None) or known.get(words):
        return code
    code = known.get(words - _FORMS_OF_STATE)
    return None if code in _DIVIDED else code


def _key(name: str) -> frozenset[str]:
    """A name as short as a code could be anything without its accents, so it keeps them."""
    whole = unicodedata.normalize("NFKC", name).strip()
    is_short = len(whole) <= 3 and unaccented(whole).isascii()
    return frozenset([whole.lower()]) if is_short else _words(name)


@cache
def _translated() -> dict[frozenset[str], str]:
    """By the words of a name, its country's ISO code or its region's code, if it has only one."""
    owners = defaultdict(set)
    for code, name in place_names():
        if len(name) > 3 or not name.isascii() or name in _NOT_CODES:
            owners[_key(name)].add(_known().get(code, code))
    return {words: min(codes) for words, codes in owners.items() if len(codes) == 1}


def iso3_in_any_language(label: str) -> str | None:
    """As `iso3_of`, but the other languages take half a second to load."""
    if (code := iso3_of(label)) or re.search(r"\d", label) or _CODE.fullmatch(label):
        return code
    code = _translated().get(_key(label))
    return code if code in _known() else None


def iso3_of_each(labels: Sequence[str]) -> list[str | None]:
    """Among codes such as Deu and Usa, Nga is one too."""
    codes = {label for label in labels if len(label) <= 3 and label.istitle() and iso3_of(label)}
    are_codes = len(codes) >= max(2, len(set(labels)) / 2)
    return [
        iso3_in_any_language(label.upper() if are_codes and label in _NOT_CODES else label)
        for label in labels
    ]


def foreign_codes(labels: Iterable[Any]) -> list[str]:
    """Those that look like countries' codes, but are not ISO's, nor a publisher's for a group."""
    former = {code for c in pycountry.historic_countries for code in (c.alpha_2, c.alpha_3)}
    return [
        label
        for label in labels
        if isinstance(label, str)
        and _CODE.fullmatch(label)
        and not (iso3_of(label) or is_aggregate(label) or label in former | _OTHER_PLACES)
    ]


def are_foreign_codes(labels: Sequence[Any]) -> bool:
    """Whether so many are not ISO's that the rest match it by chance: AUS may then be Austria."""
    count = len(foreign_codes(labels))
    return count >= 2 and count >= _MANY_FOREIGN * len(labels)


def are_countries(labels: Iterable[Any]) -> bool:
    is_country = [isinstance(label, str) and bool(iso3_in_any_language(label)) for label in labels]
    return bool(is_country) and sum(is_country) >= _MOSTLY * len(is_country)


def spellings() -> dict[str, list[str]]:
    """By ISO code, every country's English names and its codes."""
    known: dict[str, list[str]] = defaultdict(list)
    for country in pycountry.countries:
        fields = ("name", "official_name", "common_name", "alpha_2", "alpha_3")
        known[country.alpha_3] += [getattr(country, f) for f in fields if hasattr(country, f)]
    for code, names in _OTHER_NAMES.items():
        known[code] += names
    for other, code in _OTHER_CODES.items():
        known[code].append(other)
    return dict(known)


def as_countries(labels: list[str]) -> tuple[list[str | None], list[str]]:
    """Each label's ISO code, and its name if it is a code.

    Unless most labels are countries, none is: CA and DE may as well be states.
    """
    codes = iso3_of_each(labels)
    if sum(map(bool, codes)) < _MOSTLY * len(labels) or are_foreign_codes(labels):
        return [None] * len(labels), labels
    names = iter(names_of(filter(None, codes)))
    known = [next(names) if code else None for code in codes]
    return codes, [
        name if name and label.isupper() and len(label) <= 3 else label
        for label, name in zip(labels, known, strict=True)
    ]


def spelt_as(labels: list[str], known: list[str]) -> list[str]:
    """The labels, with any that names one of the `known` countries otherwise written as there."""
    if set(labels) <= set(known):
        return labels
    by_code = dict(zip(as_countries(known)[0], known, strict=True))
    if not any(by_code):
        return labels
    return [
        label if label in known else by_code.get(code or "", label)
        for label, code in zip(labels, iso3_of_each(labels), strict=True)
    ]


def unit_suggestion(label: str, known: list[str]) -> str:
    """The nearest of the `known` units, by its code or by its name."""
    if iso3_in_any_language(label) and any(as_countries(known)[0]):
        return ""
    return suggestion(label, [*known, *as_countries(known)[1]])


def is_aggregate(name: str) -> bool:
    """For a name that is no country: whether it is a region or a group."""
    if _CODE.fullmatch(name):
        return name in _GROUP_CODES or name in ("EA", "EU") or name[0] == "X"
    return bool(_AGGREGATE.search(name) or _REGION.fullmatch(_translated().get(_words(name), "")))


def names_of(codes: Iterable[str]) -> list[str]:
    names = {c.alpha_3: getattr(c, "common_name", c.name) for c in pycountry.countries}
    return [names.get(code) or _OTHER_NAMES[code][0] for code in codes]
