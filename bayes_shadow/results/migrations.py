"""Bringing a Record from an earlier format up to the present one."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_shadow.results.record import Record

# Arguments that format 1 lacks, at the values that describe what it fitted.
_FORMAT_1: dict[str, dict[str, Any]] = {
    "CurrencyDemand": {"trend": False},
    "Hybrid": {"anchor": "total"},
    "DynamicStructural": {"direct_growth": False},
}


def upgraded(record: Record, saved_format: int) -> Record:
    stages = {name: upgraded(stage, saved_format) for name, stage in record.stages.items()}
    record, model = replace(record, stages=stages), record.model.get("model")
    if saved_format <= 3 and model == "ModelAverage":
        # A changing slope turned about the reference value in every draw.
        pivot = np.ones((int(np.prod(record.shape)), 1))
        record = replace(record, extras=record.extras | {"pivot": pivot})
    if saved_format <= 2 and model == "EngelCurve":
        record = replace(record, notes=record.notes | {"groups_by_order": True})
    return record if saved_format > 1 else replace(record, model=_completed(record.model))


def _completed(model: dict[str, Any]) -> dict[str, Any]:
    """A specification, or a reference to a fit, with the specifications inside it."""
    inner = {
        name: _completed(model[name])
        for name in ("cda", "mimic", "fit")
        if isinstance(model.get(name), dict)
    }
    return model | inner | _FORMAT_1.get(model.get("model", ""), {})
