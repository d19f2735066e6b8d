"""Every calibration that suits a fit, side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.errors import CheckWarning, DataWarning, InputError, listing, warn
from bayes_shadow.estimators.calibration.estimator import calibrate
from bayes_shadow.estimators.calibration.fit import CalibratedFit
from bayes_shadow.estimators.calibration.methods import METHODS
from bayes_shadow.report import display
from bayes_shadow.results.checks import brief_status
from bayes_shadow.results.protocol import Paths, Result, result_of
from bayes_shadow.results.summaries import labelled, summarise
from bayes_shadow.shared_state import filtered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibrations(fit: Any, benchmarks: Any) -> "Calibrations":
    """Calibrate a MIMIC's fit by every method that suits it and its benchmarks."""
    table, fits, refusals = benchmark_table(benchmarks), {}, {}
    with filtered(DataWarning):
        for method in METHODS:
            try:
                fits[method] = calibrate(fit, table, method)
            except InputError as error:
                refusals[method] = str(error)
    if not fits:
        raise InputError(f"No method applies. {' '.join(dict.fromkeys(refusals.values()))}")
    for caution in result_of(next(iter(fits.values()))).cautions:
        warn(caution, DataWarning)
    return Calibrations(fits, refusals)


class Calibrations:
    """`calibrations[method]` is that method's fit."""

    def __init__(self, fits: dict[str, CalibratedFit], refusals: dict[str, str]) -> None:
        self._fits, self._refusals = fits, refusals
        self._results = {method: result_of(fit) for method, fit in fits.items()}
        self._first = next(iter(self._results.values()))

    def __getitem__(self, method: str) -> CalibratedFit:
        if method not in self._fits:
            raise InputError(self._refusals.get(method, f"Use one of {listing(self._fits)}."))
        return self._fits[method]

    def table(self, prob: float = 0.9) -> pd.DataFrame:
        """A row a method: the average shadow economy and its checks, or why it does not apply."""
        rows = []
        for method, result in self._results.items():
            status, message = brief_status(result.checks)
            figures = summarise(result.key_figure()[1][:, None], prob).iloc[0]
            rows.append({"method": method, **figures, "status": status, "message": message})
        rows += [
            {"method": m, "status": "not applicable", "message": why}
            for m, why in self._refusals.items()
        ]
        return pd.DataFrame(rows)

    def paths(self, prob: float = 0.9) -> pd.DataFrame:
        """method, then the columns of `fit.shadow()`."""
        failed = [
            m for m, result in self._results.items() if brief_status(result.checks)[0] == "fail"
        ]
        if failed:
            warn(f"These calibrations failed a check: {listing(failed)}.", CheckWarning)
        parts = {
            m: labelled(_paths(result).panel.labels(), result.estimates(), prob)
            for m, result in self._results.items()
        }
        return pd.concat(parts, names=["method"]).reset_index(level=0).reset_index(drop=True)

    def plot(self, unit: Any = None, *, prob: float = 0.9) -> "Figure":
        """One unit's path (default: the first's) under each method, with the benchmarks."""
        from bayes_shadow.report.plots import calibration_plot

        first = _paths(self._first)
        panel = first.panel
        number = panel.code[panel.select(unit)][0]
        rows, benchmarks = panel.slices[number], first.benchmarks[number]
        drawn = {
            m: (result.estimates()[:, rows], display.notice(result.checks))
            for m, result in self._results.items()
        }
        points = (benchmarks.places @ panel.years[rows], benchmarks.value, benchmarks.sd)
        who = "" if panel.unit_names == ["all"] else f" for {panel.unit_names[number]}"
        title = f"Calibrations{who}, with {100 * prob:g}% intervals{self._first.simulated}"
        return calibration_plot(
            panel.take(np.arange(rows.start, rows.stop)), drawn, points, prob, title
        )

    def __repr__(self) -> str:
        return str(self.table().to_string(float_format="{:.2f}".format))

    def _repr_html_(self) -> str:
        return display.table_html(f"Calibrations{self._first.simulated}", self.table())


def _paths(result: Result) -> Paths:
    assert result.paths is not None
    return result.paths()
