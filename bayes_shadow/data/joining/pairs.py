"""Tables whose every heading holds a period and something else, as in "2018 Kenya"."""

import re

import pandas as pd

from bayes_shadow.data.countries import are_countries
from bayes_shadow.data.periods import are_periods
from bayes_shadow.data.reading import roles


def unpaired(table: pd.DataFrame) -> pd.DataFrame | None:
    """With only the periods across the top, and the countries or series down the side."""
    numeric = table.select_dtypes("number").columns
    pairs = {heading: pair for heading in numeric if (pair := _period_and_rest(str(heading)))}
    periods, rests = ({pair[k]: None for pair in pairs.values()} for k in (0, 1))
    if len(periods) < 2 or len(set(pairs.values())) < len(pairs) or len(pairs) <= len(numeric) / 2:
        return None
    is_country = not any(roles.places(table, [])) and are_countries(list(rests))
    if (name := "country" if is_country else "variable") in table:
        return None
    labels = table.drop(columns=list(pairs))
    blocks = []
    for rest in rests:
        own = {heading: period for heading, (period, other) in pairs.items() if other == rest}
        blocks.append(labels.assign(**{name: rest}).join(table[list(own)].rename(columns=own)))
    return pd.concat(blocks, ignore_index=True)


def _period_and_rest(heading: str) -> tuple[str, str] | None:
    """The longest period at either end."""
    cuts = [(heading[: cut.start()], heading[cut.end() :]) for cut in re.finditer("[ _]+", heading)]
    pairs = sorted([*cuts, *(cut[::-1] for cut in cuts)], key=lambda pair: -len(pair[0]))
    return next((pair for pair in pairs if pair[1] and are_periods(pd.Series(pair[:1]))), None)
