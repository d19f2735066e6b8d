"""A MIMIC with the benchmarks and the method that turn its index into a share of GDP."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.data.panel import Time
from bayes_shadow.errors import DataWarning, InputError, require_choice, warn
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.calibration import methods
from bayes_shadow.estimators.calibration.design import (
    CalibrationDesign,
    calibration_design,
    unit_scores,
)
from bayes_shadow.estimators.calibration.fit import CalibratedFit
from bayes_shadow.estimators.mimic.index_fit import IndexFit
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, stream
from bayes_shadow.results.record import Record


class Calibrated(Estimator[CalibratedFit]):
    """What `calibrate` fits. `mimic` is a MIMIC's specification or its fit."""

    _fit_class = CalibratedFit
    mimic: Any
    method: str
    base: str | None

    def __init__(self, mimic: Any, benchmarks: Any, method: str, base: Any = None) -> None:
        require_choice("method", method, list(methods.METHODS))
        specification = mimic.model if isinstance(mimic, IndexFit) else mimic
        if not issubclass(getattr(specification, "_fit_class", object), IndexFit):
            raise InputError(
                "Only the index of a Mimic or a DynamicMimic can be calibrated, not a "
                f"{type(mimic).__name__}."
            )
        if base is not None and method not in methods.ANCHORED:
            raise InputError(
                f"{method!r} uses all benchmarks and has no base period. Leave base= out."
            )
        self._set(
            mimic=mimic,
            benchmarks=benchmark_table(benchmarks),
            method=method,
            base=None if base is None else str(base),
        )

    @property
    def benchmarks(self) -> pd.DataFrame:
        return self._arguments["benchmarks"].copy()

    @property
    def _specification(self) -> Any:
        return self.mimic.model if isinstance(self.mimic, IndexFit) else self.mimic

    def _with(self, setting: Mapping[str, Any]) -> Self:
        own = {key: value for key, value in setting.items() if key in self._arguments}
        passed_on = {key: value for key, value in setting.items() if key not in own}
        return self.replace(**{"mimic": self._specification._with(passed_on), **own})

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> CalibrationDesign:
        return calibration_design(self, self._specification._design(table, unit, time))

    def _program(self, design: CalibrationDesign) -> Program:
        program: Program = self._specification._program(design.source)
        return program

    def _prior_rows(self, design: CalibrationDesign) -> list[dict[str, Any]]:
        return list(self._specification._prior_rows(design.source))

    def _fit(self, design: CalibrationDesign, settings: Settings) -> CalibratedFit:
        # The stored draws of a MIMIC fit belong to its own data, so new data mean a new fit.
        model = self.replace(mimic=self._specification)
        return Estimator._fit(model, design, settings)

    def _run(self, design: CalibrationDesign, settings: Settings) -> Record:
        return self._calibrated(design, self._specification._fit(design.source, settings))

    def _calibrated(self, design: CalibrationDesign, source: IndexFit) -> Record:
        record = source._record
        rng, scores = stream(record.settings["seed"], "calibration"), unit_scores(design, source)
        found = [
            methods.calibration(self.method, s, b, rng)
            for s, b in zip(scores, design.used, strict=True)
        ]
        paths = np.hstack(
            [
                methods.path(self.method, *pair, s.values)
                for pair, s in zip(found, scores, strict=True)
            ]
        )
        offset, slope = (part.T.reshape(*record.shape, -1) for part in np.swapaxes(found, 0, 1))
        units = design.panel.unit_names
        return replace(
            record,
            model=self._as_dict(),
            draws={**record.draws, "calibration_offset": offset, "calibration_slope": slope},
            terms={**record.terms, "calibration_offset": units, "calibration_slope": units},
            paths=paths.reshape(*record.shape, -1),
            extras={},
            stages={"mimic": record},
        )

    def _prior_shadow(
        self, design: CalibrationDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        raise InputError(
            "Benchmarks are data, so a calibration has no prior paths. Ask the MIMIC for its own."
        )


def calibrate(fit: IndexFit, benchmarks: Any, method: str, *, base: Any = None) -> CalibratedFit:
    """Turn a MIMIC's index into the shadow economy, in the benchmarks' percent of GDP.

    benchmarks: a DataFrame of time, value, and optionally unit and sd; or a Series by time.
    method: for a model in levels "giles_tedds", "dellanno_1", "dellanno_2" or "mean_variance"; in
        differences "dellanno_schneider"; in growth rates "bajada_schneider".
    base: the period that anchors the three methods named after two authors; by default the first.
    """
    if not isinstance(fit, IndexFit):
        raise InputError(
            f"calibrate takes the fit of a Mimic or a DynamicMimic, not a {type(fit).__name__}."
        )
    model = Calibrated(fit, benchmarks, method, base)
    design = calibration_design(model, fit._design)
    for caution in design.cautions:
        warn(caution, DataWarning)
    return CalibratedFit(model, model._calibrated(design, fit), design)
