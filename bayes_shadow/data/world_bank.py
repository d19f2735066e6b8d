"""`download`: series from the World Bank's Indicators API, kept on disk."""

import datetime
import json
import re
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_shadow.errors import DataWarning, InputError, is_number, listing, warn
from bayes_shadow.files import PathLike, cache_folder, replacing

_CODE = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)
# The governance indicators are database 3, where the Bank has given their codes a prefix.
_GOVERNANCE = re.compile(r"(GOV_WGI_)?((?:CC|GE|PV|RL|RQ|VA)[._].+)")
_UNKNOWN = re.compile(r"invalid value|not valid|not found", re.IGNORECASE)
_FIELDS = ["country", "code", "time", "value"]
_FRESH_DAYS, _ROWS_A_PAGE = 30, 5_000
# The client's options are global.
_CLIENT = threading.Lock()


class _UnreachableError(InputError):
    """No complete answer came, so an older copy may stand in."""


def download(
    series: Mapping[str, str] | Sequence[str] | str,
    years: tuple[int, int] | None = None,
    *,
    cache: PathLike | None = None,
    refresh: bool = False,
    timeout: float = 60,
) -> pd.DataFrame:
    """World Bank series as a source for `join`: country, code, time and a column for each.

    series: a mapping from each column's name to its code, or just the codes.
    years: the first and the last; by default all.
    cache: the folder that keeps each series. A copy is used for 30 days, unless `refresh`, and for
        longer if the Bank cannot be reached. `attrs["retrieved"]` has each column's date.
    timeout: the seconds to wait for each answer.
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
        copy = _copy_of(code, folder / f"{code}.json", refresh, timeout)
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
            raise InputError(f"{code!r} is no World Bank code, which looks like 'SL.UEM.TOTL.ZS'.")
        if name in _FIELDS[:3]:
            raise InputError(f"A series cannot be called {listing(_FIELDS[:3])}. Rename {name!r}.")
    return {name: code.upper() for name, code in pairs}


def _copy_of(code: str, file: Path, refresh: bool, timeout: float) -> dict[str, Any]:
    kept, today = _kept(file), datetime.date.today()
    oldest = (today - datetime.timedelta(_FRESH_DAYS)).isoformat()
    if kept and not refresh and kept["retrieved"] > oldest:
        return kept
    try:
        copy = {"retrieved": today.isoformat(), "rows": _rows(code, timeout)}
    except _UnreachableError as error:
        if not kept:
            raise InputError(f"{error} There is no copy on disk. Try again later.") from error
        warn(f"{error} The copy of {kept['retrieved']} is used.", DataWarning)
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


def _rows(code: str, timeout: float) -> list[list[Any]]:
    spellings, query = [code], {"per_page": _ROWS_A_PAGE}
    if found := _GOVERNANCE.fullmatch(code):
        spellings.append(found[2] if found[1] else f"GOV_WGI_{code}")
        query["source"] = 3
    answers = (_fetched(own, query, timeout) for own in spellings)
    rows = next((own for own in answers if own is not None), None)
    if rows is None:
        raise InputError(
            f"The World Bank has no series {code!r}. Look up its code at data.worldbank.org."
        )
    if not rows:
        raise InputError(f"The World Bank's series {code!r} has no values. Choose another.")
    return rows


def _fetched(code: str, query: dict[str, int], timeout: float) -> list[list[Any]] | None:
    """All pages' values, or None if the code is unknown."""
    try:
        import requests
        import wbgapi
    except ImportError as error:
        raise _UnreachableError(
            "Downloading needs the World Bank's client, wbgapi: install the extra `download`."
        ) from error

    seen: list[Any] = []
    with _CLIENT:
        options, wbgapi.get_options = wbgapi.get_options, {**wbgapi.get_options, "timeout": timeout}
        try:
            for row in wbgapi.fetch(f"country/all/indicator/{code}", query):
                place = row["country"]
                name, own = place["value"], row.get("countryiso3code") or place["id"]
                seen.append([name, own or name, str(row["date"]), row["value"]])
        except requests.Timeout as error:
            told = f"The World Bank did not answer within {timeout:g} seconds (timeout=)."
            raise _UnreachableError(told) from error
        except requests.RequestException as error:
            raise _UnreachableError(f"The World Bank cannot be reached for {code!r}.") from error
        except (wbgapi.APIError, KeyError, TypeError, ValueError) as error:
            reason = getattr(error, "msg", "an answer that is incomplete")
            if not seen and _UNKNOWN.search(reason) and getattr(error, "code", None) is None:
                return None
            # The client fails on the null that stands for no rows.
            if seen or not isinstance(error, TypeError):
                told = f"The World Bank could not give {code!r} ({reason})."
                raise _UnreachableError(told) from error
        finally:
            wbgapi.get_options = options
    if len({(own, time) for _, own, time, _ in seen}) < len(seen):
        raise _UnreachableError(f"The World Bank's pages of {code!r} overlap.")
    return [row for row in seen if row[-1] is not None]
