"""How a file is to be read: what the user has settled, and None for what must be found out."""

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

from bayes_shadow.errors import InputError


class Options(NamedTuple):
    """The arguments of `read_table`. Rows are numbered from 1, as a spreadsheet shows them."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_rows: list[int] | None = None
    skip_rows: list[int] | None = None
    reshape: bool = True


def row_numbers(argument: str, given: Any) -> list[int] | None:
    if given is None:
        return None
    rows = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(n, numbers.Integral) and n is not True and int(n) >= 1 for n in rows):
        raise InputError(
            f"{argument} takes row numbers counted from 1 as in a spreadsheet, such as "
            f"{argument}=[3, 4], but got {given!r}."
        )
    return sorted(set(map(int, rows)))
