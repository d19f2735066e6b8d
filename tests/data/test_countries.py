"""Names that look like codes."""

from bayes_shadow.data.countries import iso3_in_any_language, iso3_of, iso3_of_each
from bayes_shadow.data.languages import place_names


def test_no_name_in_any_language_gives_another_country():
    wrong = {
        name
        for code, name in place_names()
        for read in (iso3_of, iso3_in_any_language)
        if read(name) not in (None, iso3_of(code))
    }
    assert not wrong


def test_short_names_keep_their_accents_and_codes_work_in_any_case():
    expected = {"Mỹ": "USA", "MỸ": "USA", "My\u0303": "USA", "Nga": "RUS", "Áo": "AUT"}
    expected |= {"Bỉ": "BEL", "Çin": "CHN", "My": None, "Pér": None, "Cin": None}
    expected |= {"NGA": "NGA", "nga": "NGA", "Pol": "POL", "U.S.": "USA", "my": "MYS"}
    assert {name: iso3_in_any_language(name) for name in expected} == expected


def test_nga_is_read_as_its_neighbours_are():
    assert iso3_of_each(["Deu", "Nga", "Usa"]) == ["DEU", "NGA", "USA"]
    assert iso3_of_each(["Đức", "Nga", "Mỹ"]) == ["DEU", "RUS", "USA"]
