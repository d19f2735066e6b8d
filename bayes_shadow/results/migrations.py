"""Bringing a Record from an earlier format up to the present one.

Loading rebuilds the design from the arguments. Up to format 3 a date could stand for its whole
year, and a short name for a code, and the draws belong to that reading.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bayes_shadow.data.countries import as_countries, iso3_in_any_language, iso3_of, spelt_as
from bayes_shadow.data.panel import Panel, read_panel
from bayes_shadow.data.period_arguments import AS_BEFORE, is_read_as_before
from bayes_shadow.data.spelling import unaccented
from bayes_shadow.errors import DataWarning, warn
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
    if model == "SwitchingRegression":
        record = replace(record, model={"errors": "normal"} | record.model)
    return record if saved_format > 1 else replace(record, model=_completed(record.model))


def _completed(model: dict[str, Any]) -> dict[str, Any]:
    """A specification, or a reference to a fit, with the specifications inside it."""
    inner = {
        name: _completed(model[name])
        for name in ("cda", "mimic", "fit")
        if isinstance(model.get(name), dict)
    }
    return model | inner | _FORMAT_1.get(model.get("model", ""), {})


def with_earlier_readings(record: Record) -> Record:
    """The record and its stages, with the labels rewritten that are now read otherwise."""
    if record.settings.get("time") is None or "published" in record.notes:
        return record

    @cache
    def panels() -> list[Panel]:
        whole = read_panel(record.data, record.settings["unit"], record.settings["time"])
        # The old reading also depended on which rows a gap or a lag had removed.
        lost = whole.table.isna().any(axis=1).to_numpy() | (whole.gap != whole.step)
        return [whole, whole.take(np.flatnonzero(~(lost | np.roll(lost, 1))))]

    @cache
    def period(label: str) -> str:
        per_year = panels()[0].per_year
        is_same = label == "average" or all(
            is_read_as_before(label, p.time, p.period, per_year) for p in panels() if len(p)
        )
        return label if is_same else label + AS_BEFORE

    @cache
    def unit(label: str) -> str:
        return _unit_as_before(label, panels()[0].unit_names)

    def rewritten(name: str, value: Any) -> Any:
        if name in ("cda", "mimic", "benchmarks", "benchmark") and isinstance(value, dict):
            return {key: rewritten(key, item) for key, item in value.items()}
        if name == "breaks" and isinstance(value, dict):
            return {unit(key): rewritten(name, item) for key, item in value.items()}
        if isinstance(value, list):
            return [rewritten(name, item) for item in value]
        if isinstance(value, str) and name in ("breaks", "time", "base"):
            return period(value)
        return unit(value) if isinstance(value, str) and name in ("unit", "best") else value

    model = {name: rewritten(name, value) for name, value in record.model.items()}
    stages = {name: with_earlier_readings(stage) for name, stage in record.stages.items()}
    return replace(record, model=model, stages=stages)


def _unit_as_before(label: str, known: list[str]) -> str:
    if label in known or not any(as_countries(known)[0]):
        return label
    code, (now,) = _code_before(label), spelt_as([label], known)
    before = {_code_before(name): name for name in known}.get(code) if code else None
    if before == (now if now in known else None):
        return label
    warn(
        f"This model was saved by an earlier release, which read {label!r} as "
        f"{before or 'no country of the data'}. Its results keep that reading. To correct them, "
        "write the model anew and fit it again.",
        DataWarning,
    )
    if not (code and before):
        return label + AS_BEFORE
    # A calibration translates names only if none is written as in the data.
    return code.lower() if spelt_as([code.lower()], known) == [before] else before


def _code_before(label: str) -> str | None:
    plain = unaccented(label).replace(".", "").strip().upper()
    is_short = plain.isascii() and len(plain) <= 3
    return iso3_of(plain) if is_short else iso3_in_any_language(label)
