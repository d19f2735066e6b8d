"""Where the bundled official figures were reported, for tables of benchmarks that hold them."""

from functools import cache
from typing import Any

import pandas as pd

from bayes_shadow.data import examples

_KEYS = ["unit", "time", "value", "denominator"]
_KINDS = {"publisher": "the office", "press": "the press", "paper": "a paper"}


@cache
def _bundled() -> dict[tuple[Any, ...], tuple[str, str]]:
    table = examples.national_accounts().astype({"time": str}).fillna({"caveat": ""})
    rows = table[[*_KEYS, "kind", "caveat"]].to_numpy()
    return {tuple(key): (_KINDS[kind], caveat) for *key, kind, caveat in rows}


def provenance(benchmarks: pd.DataFrame) -> pd.DataFrame:
    """By row, the `kind` of report and the `caveat`; both are empty for a user's own figure."""
    found = [_bundled().get(tuple(key), ("", "")) for key in benchmarks[_KEYS].to_numpy()]
    return pd.DataFrame(found, columns=["kind", "caveat"])


def provenance_in_words(benchmarks: pd.DataFrame) -> str:
    found = provenance(benchmarks)
    press, paper, own = (
        (found["kind"] == _KINDS[k]).sum() for k in ("press", "paper", "publisher")
    )
    surveys, computed = (found["caveat"].str.contains(w).sum() for w in ("a survey", "computed"))
    return (
        f"Only {own} were read in an office's own publication: {press} come from press reports, "
        f"and {paper} from papers. {surveys} are from surveys rather than the national accounts, "
        f"and we computed {computed} from other figures in the report."
    )
