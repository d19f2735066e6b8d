"""The one list of estimators. Each is the class of that name in its package's estimator.py."""

from importlib import import_module
from typing import Any

ESTIMATORS = {
    "Anchored": "anchored",
    "CurrencyDemand": "currency_demand",
    "Tanzi": "tanzi",
    "Hybrid": "hybrid",
    "ScaleEquation": "scale",
    "Joint": "joint",
    "DynamicStructural": "dynamic",
    "DynamicMimic": "dynamic",
    "Mimic": "mimic",
    "Calibrated": "calibration",
    "EngelCurve": "engel",
    "SwitchingRegression": "switching",
}


def estimator_class(name: str) -> Any:
    return getattr(import_module(f"bayes_shadow.estimators.{ESTIMATORS[name]}.estimator"), name)
