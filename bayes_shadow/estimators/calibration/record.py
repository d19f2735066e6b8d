"""From a MIMIC's draws to calibrated paths."""

from dataclasses import replace

import numpy as np

from bayes_shadow.estimators.calibration import methods
from bayes_shadow.estimators.calibration.design import CalibrationDesign, unit_scores
from bayes_shadow.estimators.calibration.specification import CalibrationSpecification
from bayes_shadow.estimators.mimic.index_fit import IndexFit
from bayes_shadow.inference.sampling import stream
from bayes_shadow.results.record import Record


def calibrated_record(
    model: CalibrationSpecification, design: CalibrationDesign, source: IndexFit
) -> Record:
    record = source._record
    rng, scores = stream(record.settings["seed"], "calibration"), unit_scores(design, source)
    drift = model._yearly_drift / 100 * design.panel.years_per_step
    found = [
        methods.calibration(model.method, s, b, rng, drift)
        for s, b in zip(scores, design.used, strict=True)
    ]
    paths = np.hstack(
        [methods.path(model.method, *pair, s.values) for pair, s in zip(found, scores, strict=True)]
    )
    offset, slope = (part.T.reshape(*record.shape, -1) for part in np.swapaxes(found, 0, 1))
    units = design.panel.unit_names
    return replace(
        record,
        model=model._as_dict(),
        draws={**record.draws, "calibration_offset": offset, "calibration_slope": slope},
        terms={**record.terms, "calibration_offset": units, "calibration_slope": units},
        paths=paths.reshape(*record.shape, -1),
        extras={},
        stages={"mimic": record},
    )
