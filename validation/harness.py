"""What the validation studies share."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import pandas as pd

warnings.simplefilter("ignore")


@cache
def _pool():
    return ProcessPoolExecutor(2, get_context("spawn"))


def on_two_cores(function, *arguments):
    """As `map`, but a list."""
    return list(_pool().map(function, *arguments))


def print_means(rows, by):
    """Each column's mean over the replications, in percent, with its standard error."""
    groups = pd.DataFrame(rows).groupby(by, sort=False)
    cells = (100 * groups.mean()).map("{:.1f}".format) + (100 * groups.sem()).map(
        " ({:.1f})".format
    )
    print(cells.assign(replications=groups.size()).to_string(), flush=True)


def markdown(row, header):
    """One line of a table, after the table's head if `header`."""
    lines = [list(row), ["---"] * len(row)] * header + [list(row.values())]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
