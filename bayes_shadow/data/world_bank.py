"""`download`: series from the World Bank's Indicators API, kept on disk."""

import datetime
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow.errors import DataWarning, InputError, is_number, listing, warn
from bayes_shadow.files import PathLike, cache_folder, replacing

_CODE = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)
_GOVERNANCE = re.compile(r"(?:GOV_WGI_)?(CC|GE|PV|RL|RQ|VA)[._](.+)")
_GOVERNANCE_DATABASE = 3
_UNKNOWN = re.compile(r"invalid value|not valid|not found|deleted|archived", re.IGNORECASE)
_FIELDS = ["country", "code", "time", "value"]
_FRESH_DAYS, _ROWS_A_PAGE = 30, 5_000
_RETRIES, _BACKOFF_SECONDS = 3, 0.5


class _UnavailableError(InputError):
    """No complete answer came, so an older copy may stand in."""

    def __init__(self, cause: str, remedy: str = "There is no copy on disk. Try again later."):
        super().__init__(f"{cause} {remedy}")
        self.cause = cause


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
    folder = cache_folder("world_bank") if cache is None else Path(cache).expanduser()
    parts, retrieved = [], {}
    for name, code in wanted.items():
        copy = _copy_of(code, folder, refresh, timeout)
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


def _copy_of(code: str, folder: Path, refresh: bool, timeout: float) -> dict[str, Any]:
    file, today = folder / f"{code}.json", datetime.date.today()
    copies = filter(None, (_kept(folder / f"{spelling}.json") for spelling, _ in _spellings(code)))
    kept = max(copies, key=lambda copy: ("total" in copy, copy["retrieved"]), default=None)
    oldest = (today - datetime.timedelta(_FRESH_DAYS)).isoformat()
    # A copy without the Bank's total was never compared with it.
    if kept and not refresh and kept["retrieved"] > oldest and "total" in kept:
        return kept
    try:
        copy = {"retrieved": today.isoformat(), **_series(code, timeout)}
    except _UnavailableError as error:
        if not kept:
            raise
        unchecked = " It was not checked for missing pages." * ("total" not in kept)
        warn(
            f"{error.cause} The copy downloaded on {kept['retrieved']} is used.{unchecked}",
            DataWarning,
        )
        return kept
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as scratch:
            scratch.write_text(json.dumps(copy), encoding="utf-8")
    except OSError as error:
        warn(f"{code!r} could not be kept on disk ({error}). Give another cache=.", DataWarning)
    return copy


def _kept(file: Path) -> dict[str, Any] | None:
    """A damaged copy is as good as none."""
    try:
        copy: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
        datetime.date.fromisoformat(copy["retrieved"])
        return copy if {len(row) for row in copy["rows"]} == {len(_FIELDS)} else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _series(code: str, timeout: float) -> dict[str, Any]:
    """The rows that have a value, and the number of all rows."""
    is_known = False
    for spelling, database in _spellings(code):
        every = _fetched(spelling, database, timeout)
        if rows := [row for row in every or () if row[-1] is not None]:
            return {"total": len(every or ()), "rows": rows}
        is_known |= every is not None
    if is_known:
        raise _UnavailableError(
            f"The World Bank's series {code!r} has no values.", "Choose another."
        )
    raise _UnavailableError(
        f"The World Bank has no series {code!r}, or has withdrawn it.",
        "Look up its code at data.worldbank.org.",
    )


def _fetched(code: str, database: int | None, timeout: float) -> list[list[Any]] | None:
    """The rows of all pages, or None if the code is unknown."""
    rows: list[list[Any]] = []
    failed, page, pages, totals = f"The World Bank could not give {code!r}", 0, 1, set()
    try:
        while page < pages:
            page += 1
            head, *body = _page(code, {"page": page, "source": database}, timeout)
            if "message" in head:
                reason = "{key}: {value}".format(**head["message"][0])
                if page == 1 and _UNKNOWN.search(reason):
                    return None
                raise _UnavailableError(f"{failed} ({reason}).")
            pages = int(head["pages"])
            totals.add(int(head["total"]))
            if not body[0]:
                break
            for row in body[0]:
                name, iso3 = row["country"]["value"], row.get("countryiso3code")
                rows.append(
                    [name, iso3 or row["country"]["id"] or name, str(row["date"]), row["value"]]
                )
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise _UnavailableError(f"{failed} (its answer cannot be read).") from error
    distinct = len({(country, time) for _, country, time, _ in rows})
    if totals != {distinct} or distinct != len(rows):
        raise _UnavailableError(
            f"{failed} (its answer is incomplete, with {distinct:,} of {max(totals):,} rows)."
        )
    return rows


def _page(code: str, query: dict[str, Any], timeout: float) -> Any:
    """The Bank's client holds the address and the user's proxies, but hides the stated total."""
    try:
        import requests
        import wbgapi
    except ImportError as error:
        raise _UnavailableError(
            "Downloading needs the World Bank's client, wbgapi.", "Install the extra `download`."
        ) from error

    retry = requests.adapters.Retry(
        _RETRIES,
        connect=0,
        read=False,
        status_forcelist=[429, *range(500, 600)],
        backoff_factor=_BACKOFF_SECONDS,
        respect_retry_after_header=False,
        raise_on_status=False,
    )
    url = f"{wbgapi.endpoint}/{wbgapi.lang}/country/all/indicator/{code}"
    options = {"proxies": wbgapi.proxies, **wbgapi.get_options, "timeout": timeout}
    try:
        with requests.Session() as session:
            session.mount(wbgapi.endpoint, requests.adapters.HTTPAdapter(max_retries=retry))
            reply = session.get(
                url, params={"format": "json", "per_page": _ROWS_A_PAGE, **query}, **options
            )
    except requests.Timeout as error:
        message = f"The World Bank did not answer within {timeout:g} seconds (timeout=)."
        raise _UnavailableError(message) from error
    except requests.RequestException as error:
        raise _UnavailableError(f"The World Bank cannot be reached for {code!r}.") from error
    if not reply.ok:
        raise _UnavailableError(f"The World Bank could not give {code!r} ({reply.reason}).")
    return reply.json()
