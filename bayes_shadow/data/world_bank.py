"""`download`: series from the World Bank's Indicators API, kept on disk."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow.data import remote
from bayes_shadow.data.remote import Copy, Timeouts, UnavailableError
from bayes_shadow.errors import InputError, is_number, listing
from bayes_shadow.files import PathLike, cache_folder

_CODE = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)
_GOVERNANCE = re.compile(r"(?:GOV_WGI_)?(CC|GE|PV|RL|RQ|VA)[._](.+)")
_DOING_BUSINESS_DATABASE, _GOVERNANCE_DATABASE = 1, 3
_UNKNOWN = re.compile(r"invalid value|not valid|not found|deleted|archived", re.IGNORECASE)
_FIELDS = ["country", "code", "time", "value"]
_ROWS_A_PAGE = 5_000


def download(
    series: Mapping[str, str] | Sequence[str] | str,
    years: tuple[int, int] | None = None,
    *,
    cache: PathLike | None = None,
    refresh: bool = False,
    timeout: float = 60,
) -> pd.DataFrame:
    """Download series from the World Bank, ready for `join`.

    It needs the optional extra ``download``.

    Parameters
    ----------
    series : dict, list of str or str
        A dict from each column's name to its World Bank code, or just the codes.
    years : tuple of int, optional
        The first and the last year. The default is all years.
    cache : str or Path, optional
        The folder that keeps a copy of each series; by default the library's cache. A copy is used
        for 30 days, and for longer if the Bank cannot be reached or has withdrawn the series.
    refresh : bool, default False
        Whether to download again even if there is a recent copy.
    timeout : float, default 60
        The number of seconds to wait for each response.

    Returns
    -------
    DataFrame
        `country`, its `code`, `time` and a column for each series. ``attrs["retrieved"]`` has the
        date on which each series was downloaded.

    Notes
    -----
    A server error is tried three more times, and an answer with fewer rows than the Bank states is
    refused. Governance indicators may be spelt ``CC.EST``, ``GOV_WGI_CC.EST`` or
    ``GOV_WGI_CC_EST``. The address and any proxies are those of the client ``wbgapi``.

    Examples
    --------
    >>> series = {"unemployment": "SL.UEM.TOTL.ZS", "rule_of_law": "RL.EST"}
    >>> panel = bs.join([bs.download(series, (2000, 2020))]).data  # doctest: +SKIP
    """
    wanted = _wanted(series)
    is_pair = isinstance(years, tuple | list) and len(years) == 2 and all(map(is_number, years))
    if years is not None and not (is_pair and years[0] <= years[1]):
        raise InputError(f"years={years!r}: give the first and the last, as in (1996, 2023).")
    if not is_number(timeout) or timeout <= 0:
        raise InputError(f"timeout={timeout!r}: give a number of seconds above zero.")
    parts, retrieved = [], {}
    for name, code in wanted.items():
        copy = remote.cached(files(code, cache), partial(fetch, code, (timeout, timeout)), refresh)
        rows = pd.DataFrame(copy["rows"], columns=_FIELDS)
        year = rows["time"].str[:4].astype(int)
        if years is not None and not year.between(*years).any():
            raise InputError(
                f"{code!r} has no value from {years[0]} to {years[1]}; it runs from {year.min()} "
                f"to {year.max()}. Change years=."
            )
        parts.append((rows if years is None else rows[year.between(*years)]).assign(series=name))
        retrieved[name] = copy["retrieved"]
    long = pd.concat(parts)
    if long["time"].str.isdigit().all():
        long = long.astype({"time": int})
    # Databases spell a country differently.
    long["country"] = long.groupby("code")["country"].transform("first")
    table = long.pivot(index=_FIELDS[:3], columns="series", values="value")[list(wanted)]
    table = table.astype(float).rename_axis(columns=None).reset_index()
    table.attrs["retrieved"] = retrieved
    return table


def _wanted(series: Any) -> dict[str, str]:
    codes = [series] if isinstance(series, str) else series
    if not isinstance(codes, Mapping | list | tuple) or not codes:
        raise InputError("Give the series as in {'unemployment': 'SL.UEM.TOTL.ZS'}.")
    pairs = list(codes.items() if isinstance(codes, Mapping) else zip(codes, codes, strict=True))
    for name, code in pairs:
        if not isinstance(code, str) or not _CODE.fullmatch(code):
            raise InputError(
                f"{code!r} is not a World Bank code. A code looks like 'SL.UEM.TOTL.ZS'."
            )
        if name in _FIELDS[:3]:
            raise InputError(f"A series cannot be called {listing(_FIELDS[:3])}. Rename {name!r}.")
    return {name: code.upper() for name, code in pairs}


def _spellings(code: str) -> list[tuple[str, int | None]]:
    """The codes to try, each with its database: the governance indicators have several."""
    if code.startswith("PAY.TAX."):
        return [(code, _DOING_BUSINESS_DATABASE), (code, None)]
    if not (matched := _GOVERNANCE.fullmatch(code)):
        return [(code, None)]
    topic, part = matched.groups()
    dotted, plain = part.replace("_", "."), part.replace(".", "_")
    known = [
        (f"GOV_WGI_{topic}_{plain}", None),
        (f"GOV_WGI_{topic}.{plain}", _GOVERNANCE_DATABASE),
        (f"{topic}.{dotted}", _GOVERNANCE_DATABASE),
        (code, _GOVERNANCE_DATABASE),
        (code, None),
    ]
    return sorted(dict.fromkeys(known), key=lambda spelling: spelling[0] != code)


def files(code: str, cache: PathLike | None = None) -> list[Path]:
    """Where a copy may be, under this spelling of the code or another."""
    folder = cache_folder("world_bank") if cache is None else Path(cache).expanduser()
    return [folder / f"{spelling}.json" for spelling, _ in _spellings(code)]


def fetch(code: str, timeouts: Timeouts) -> Copy:
    """The rows that have a value, and the number of all rows."""
    is_known = False
    for spelling, database in _spellings(code):
        every = _fetched(spelling, database, timeouts)
        if rows := [row for row in every or () if row[-1] is not None]:
            return {"total": len(every or ()), "rows": rows}
        is_known |= every is not None
    if is_known:
        raise UnavailableError(
            f"The World Bank's series {code!r} has no values.", "Choose another."
        )
    raise UnavailableError(
        f"The World Bank has no series {code!r}, or has withdrawn it.",
        "Look up its code at data.worldbank.org.",
    )


def _fetched(code: str, database: int | None, timeouts: Timeouts) -> list[list[Any]] | None:
    """The rows of all pages, or None if the code is unknown."""
    rows: list[list[Any]] = []
    failed, page, pages, totals = f"The World Bank could not give {code!r}", 0, 1, set()
    try:
        while page < pages:
            page += 1
            head, *body = _page(code, {"page": page, "source": database}, timeouts)
            if "message" in head:
                reason = "{key}: {value}".format(**head["message"][0])
                if page == 1 and _UNKNOWN.search(reason):
                    return None
                raise UnavailableError(f"{failed} ({reason}).")
            pages = int(head["pages"])
            totals.add(int(head["total"]))
            if not body[0]:
                break
            for row in body[0]:
                name, iso3 = row["country"]["value"], row.get("countryiso3code")
                place = iso3 or row["country"]["id"] or name
                rows.append([name, place, str(row["date"]), row["value"]])
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise UnavailableError(f"{failed} (its answer cannot be read).") from error
    distinct = len({(country, time) for _, country, time, _ in rows})
    if totals != {distinct} or distinct != len(rows):
        raise UnavailableError(
            f"{failed} (its answer is incomplete, with {distinct:,} of {max(totals):,} rows)."
        )
    return rows


def _page(code: str, query: dict[str, Any], timeouts: Timeouts) -> Any:
    """The Bank's client holds the address and the user's proxies, but hides the stated total."""
    wbgapi = remote.client("wbgapi")
    url = f"{wbgapi.endpoint}/{wbgapi.lang}/country/all/indicator/{code}"
    query = {"format": "json", "per_page": _ROWS_A_PAGE, **query}
    options = {"proxies": wbgapi.proxies, **wbgapi.get_options, "params": query}
    return remote.get(url, "World Bank", code, timeouts, **options).json()
