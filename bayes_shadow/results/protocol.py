"""All that comparisons, sweeps, pictures and the command line may know of a fit."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import UnitBenchmarks
from bayes_shadow.data.panel import Panel
from bayes_shadow.results.checks import Check

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Pointwise(NamedTuple):
    """Log likelihood terms by (draw, observation), and codes of the groups that are independent.

    Two fits explain the same data if their `observed` are equal.
    """

    terms: np.ndarray
    clusters: np.ndarray
    observed: Hashable


class Paths(NamedTuple):
    """Draws by (draw, row), each row's flag, and benchmarks by the number of their unit."""

    panel: Panel
    draws: np.ndarray
    flags: np.ndarray
    benchmarks: dict[int, UnitBenchmarks]


@dataclass(frozen=True)
class Result:
    """What costs time or memory is a function.

    `key_figure` gives what the one number that stands for the fit measures, and its draws.
    `estimates` gives draws of the rows of the main table, which is the first of `tables`.
    """

    checks: list[Check]
    cautions: list[str]
    measure: str
    simulated: str
    key_figure: Callable[[], tuple[str, np.ndarray]]
    estimates: Callable[[], np.ndarray]
    pointwise: Callable[[], Pointwise]
    tables: Callable[[], dict[str, pd.DataFrame]]
    cover: Callable[[], "Figure"]
    paths: Callable[[], Paths] | None = None


class SupportsResult(Protocol):
    def __result__(self) -> Result: ...


def result_of(fit: SupportsResult) -> Result:
    return fit.__result__()
