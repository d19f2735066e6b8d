"""Reading a table from a file."""

import warnings

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.errors import InputError, listing
from bayes_shadow.files import PathLike, existing_file

_MISSING_NUMBER = ["NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".", "..", ":"]


def read_table(path: PathLike) -> pd.DataFrame:
    """Read a comma-separated UTF-8 file whose first row names the columns.

    `NA`, `..` and the like count as missing among numbers only, so Namibia stays a country.
    """
    file = existing_file(path)
    limits.require_within(
        file.stat().st_size, limits.FILE_BYTES, "bytes", "Keep only the rows and columns in use."
    )
    try:
        with warnings.catch_warnings():
            # pandas only warns when it cuts off the values that have no header.
            warnings.simplefilter("error", pd.errors.ParserWarning)
            header = pd.read_csv(file, header=None, nrows=1, dtype=str).iloc[0].dropna()
            table = pd.read_csv(
                file, keep_default_na=False, na_values=[""], index_col=False, low_memory=False
            )
    except (ValueError, pd.errors.ParserWarning) as error:
        raise InputError(
            f"{file.name!r} is not a comma-separated UTF-8 table ({str(error).strip()}). "
            "Save it as CSV UTF-8, with the column names in the first row."
        ) from error
    if len(header) == 1 and any(mark in header.iloc[0] for mark in ";\t"):
        raise InputError(
            f"{file.name!r} is separated by semicolons or tabs. Save it with commas between "
            "the values and decimal points."
        )
    if header.duplicated().any():
        repeated = listing(header[header.duplicated()].unique())
        raise InputError(f"{file.name!r} has more than one column {repeated}. Rename one.")
    for name in table.select_dtypes(exclude=["number", "bool"]):
        present = table[name].mask(table[name].isin(_MISSING_NUMBER))
        numbers = pd.to_numeric(present, errors="coerce")
        if numbers.count() == present.count() > 0:
            table[name] = numbers
    return table
