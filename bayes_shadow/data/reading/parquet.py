"""Parquet files, which can unpack to a thousand times their size."""

from pathlib import Path

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.reading.damage import read_or_damaged

_BYTES_A_VALUE = 8


def read_parquet(file: Path) -> pd.DataFrame:
    with read_or_damaged(file, "Parquet"):
        _require_within_limit(file)
        table = pd.read_parquet(file)
    return table.reset_index() if any(table.index.names) else table


def _require_within_limit(file: Path) -> None:
    import pyarrow as pa
    from pyarrow import compute, parquet

    def require(size: int) -> None:
        remedy = "Keep only the rows and columns in use."
        limits.require_within(size, limits.FILE_BYTES, "unpacked bytes", remedy)

    about = parquet.read_metadata(file)
    chunks = [
        about.row_group(group).column(k)
        for group in range(about.num_row_groups)
        for k in range(about.num_columns)
    ]
    size = _BYTES_A_VALUE * sum(chunk.num_values for chunk in chunks)
    require(max(size, sum(chunk.total_uncompressed_size for chunk in chunks)))
    # A text is stored once however often it occurs, so its stated size says little.
    kinds = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
    texts = [field.name for field in about.schema.to_arrow_schema() if field.type in kinds]
    with parquet.ParquetFile(file, read_dictionary=texts) as reader:
        for batch in reader.iter_batches(columns=texts) if texts else ():
            for column in batch.columns:
                lengths = compute.binary_length(column.dictionary).take(column.indices)
                size += compute.sum(lengths).as_py() or 0
            require(size)
