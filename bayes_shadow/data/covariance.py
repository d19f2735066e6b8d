"""A covariance matrix with its N, in place of the rows that it came from."""

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.errors import InputError, require_count

MARK = "stand_in_row"


def from_covariance(matrix: pd.DataFrame, n: int) -> pd.DataFrame:
    """Build a table for `Mimic` from a covariance or correlation matrix.

    The rows are artificial and are flagged as such, so a fit on them has parameters and
    diagnostics, but no index.

    Parameters
    ----------
    matrix : DataFrame
        The sample covariance or correlation matrix, with the variables' names as columns. It may
        be a lower triangle, and may also have the names in its first column.
    n : int
        The number of observations behind the matrix.

    Returns
    -------
    DataFrame
        `n` rows with exactly this sample covariance: a column for each variable, and the flag
        `stand_in_row`.

    Examples
    --------
    >>> data = bs.from_covariance(bs.examples.hodge_treiman(), 530)
    >>> len(data), round(float(data["income"].cov(data["educ"])), 3)
    (530, 0.305)
    """
    matrix = columns.from_polars(matrix)
    if not isinstance(matrix, pd.DataFrame):
        raise InputError("Give the covariance matrix as a DataFrame with the variables' names.")
    if matrix.shape[1] == len(matrix) + 1:
        matrix = matrix.set_index(matrix.columns[0])
    names = list(matrix.columns)
    if sorted(map(str, matrix.index)) == sorted(map(str, names)):
        matrix = matrix.loc[names]
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The covariance matrix must be square, not {matrix.shape}.")
    values = np.column_stack([columns.numbers(matrix, name) for name in names])
    values = np.where(np.isnan(values), values.T, values)
    if not np.allclose(values, values.T, atol=0) or np.linalg.eigvalsh(values)[0] <= 0:
        raise InputError("The covariance matrix is not symmetric and positive definite. Check it.")
    rows = require_count("n", n, len(names) + 2, limits.PANEL_ROWS)
    # The cosines are orthogonal, and each sums to zero.
    angles = np.pi * np.outer(np.arange(rows) + 0.5, np.arange(1, len(names) + 1)) / rows
    white = np.cos(angles) * np.sqrt(2 * (rows - 1) / rows)
    return pd.DataFrame(white @ np.linalg.cholesky(values).T, columns=names).assign(**{MARK: True})
