"""The names of months and places in other languages, from the Unicode CLDR and from ISO 3166."""

import gettext
from collections.abc import Iterator, Set
from functools import cache
from typing import Any

import pycountry

from bayes_shadow.data.spelling import unaccented

# Loading all of the CLDR's languages would take ten seconds.
_LANGUAGES = (
    *("es", "fr", "de", "pt", "it", "nl", "pl", "cs", "sk", "hu", "ro", "bg", "hr", "sl", "sr"),
    *("sq", "el", "tr", "ru", "uk", "lt", "lv", "et", "fi", "sv", "da", "nb", "id", "vi", "ar"),
    *("fa", "zh", "ja", "ko"),
)
_ENGLISH = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MOST_SPELLINGS = 36


@cache
def _locales() -> list[Any]:
    from babel import Locale

    return [Locale.parse(language) for language in _LANGUAGES]


@cache
def _months() -> list[list[tuple[str, int]]]:
    return [
        [
            (unaccented(name).rstrip("."), number)
            for context in ("format", "stand-alone")
            for width in ("wide", "abbreviated")
            for number, name in locale.months[context][width].items()
        ]
        for locale in _locales()
    ]


def month_numbers(words: Set[str]) -> dict[str, int]:
    """Each word's month, whole or abbreviated; empty unless the languages that fit them agree."""

    def read(months: list[tuple[str, int]]) -> dict[str, int] | None:
        by_name = {}
        for word in words:
            plain = unaccented(word)
            exact = {number for name, number in months if name == plain}
            numbers = exact or {number for name, number in months if name.startswith(plain)}
            if len(numbers) != 1:
                return None
            by_name[word] = min(numbers)
        return by_name

    if not 0 < len(words) <= _MOST_SPELLINGS or min(map(len, words)) < 3:
        return {}
    if english := read([(name, k + 1) for k, name in enumerate(_ENGLISH)]):
        return english
    readings = list(filter(None, map(read, _months())))
    return readings[0] if readings and all(reading == readings[0] for reading in readings) else {}


def place_names() -> Iterator[tuple[str, str]]:
    """Pairs of a code and a name: two letters for a country, and three digits for a region."""
    for language, locale in zip(_LANGUAGES, _locales(), strict=True):
        yield from locale.territories.items()
        words = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [language], fallback=True)
        for country in pycountry.countries:
            for field in ("name", "official_name", "common_name"):
                name = getattr(country, field, None)
                if name and (translated := words.gettext(name)) != name:
                    yield country.alpha_2, translated
