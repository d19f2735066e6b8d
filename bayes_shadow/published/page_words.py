"""What the world's page says in place of code names and of missing figures."""

import pandas as pd

from bayes_shadow.results.country_summary import WORDS
from bayes_shadow.results.scores import MEAN

# The places of ISO 3166 that are not among the World Bank's economies.
_NOT_REPORTED = frozenset(
    """AIA ALA ATA ATF BES BLM BVT CCK COK CXR ESH FLK GGY GLP GUF HMD IOT JEY MSR MTQ MYT NFK NIU
    PCN REU SGS SHN SJM SPM TKL TWN UMI VAT WLF""".split()  # noqa: SIM905
)
_MODELS = {"anchored": "this estimate", MEAN: "the average official figure"}
_HEADINGS = {"model": "Predicted by", "benchmarks": "Official figures", "units": "Countries"}


def why_absent(code: str) -> str:
    if code in _NOT_REPORTED:
        return "the World Bank does not report it separately"
    return "it lacks two or more of the four causes in the World Bank's and the ILO's data"


def in_words(scores: pd.DataFrame) -> pd.DataFrame:
    concepts = {name: words.lower() for name, words in WORDS.items()}
    table = scores.replace({"concept": concepts, "model": _MODELS})
    table["test"] = table["test"].str.capitalize()
    return table.rename(columns=lambda c: _HEADINGS.get(c, c.replace("_", " ").capitalize()))
