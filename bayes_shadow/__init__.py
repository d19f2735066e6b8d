"""Bayesian estimates of the shadow economy, with credible intervals.

The names here, and their methods and attributes that have no leading underscore, are the public
interface. Each is imported on first use, and PyMC only when a model has to be built.
"""

from typing import TYPE_CHECKING, Any

from bayes_shadow import catalogue as _catalogue
from bayes_shadow import source as _source  # noqa: F401  (it notes the files as they are now)
from bayes_shadow.errors import CheckWarning, DataWarning, InputError
from bayes_shadow.shared_state import imported as _imported
from bayes_shadow.version import __version__

if TYPE_CHECKING:
    from bayes_shadow.analysis.calibrations import calibrations
    from bayes_shadow.analysis.comparison import compare
    from bayes_shadow.analysis.sweep import sweep
    from bayes_shadow.data import examples, simulate
    from bayes_shadow.data.covariance import from_covariance
    from bayes_shadow.data.joining.panel import join
    from bayes_shadow.data.reading.tables import read_table
    from bayes_shadow.data.world_bank import download
    from bayes_shadow.estimators.anchored.estimator import Anchored
    from bayes_shadow.estimators.average.estimator import ModelAverage
    from bayes_shadow.estimators.calibrate import calibrate
    from bayes_shadow.estimators.currency_demand.estimator import CurrencyDemand
    from bayes_shadow.estimators.dynamic.estimator import DynamicMimic, DynamicStructural
    from bayes_shadow.estimators.engel.estimator import EngelCurve
    from bayes_shadow.estimators.hybrid.estimator import Hybrid
    from bayes_shadow.estimators.joint.estimator import Joint
    from bayes_shadow.estimators.mimic.estimator import Mimic
    from bayes_shadow.estimators.scale.estimator import ScaleEquation
    from bayes_shadow.estimators.switching.estimator import SwitchingRegression
    from bayes_shadow.estimators.tanzi.estimator import Tanzi
    from bayes_shadow.inference.priors import Prior
    from bayes_shadow.loading import load
    from bayes_shadow.published.estimate import world
    from bayes_shadow.report.export import write_table
    from bayes_shadow.results.coefficients import side_by_side
    from bayes_shadow.results.conversions import to_official_gdp
    from bayes_shadow.results.together import plot_together
    from bayes_shadow.theory.equilibrium import Equilibrium

__all__ = [
    "Anchored",
    "CheckWarning",
    "CurrencyDemand",
    "DataWarning",
    "DynamicMimic",
    "DynamicStructural",
    "EngelCurve",
    "Equilibrium",
    "Hybrid",
    "InputError",
    "Joint",
    "Mimic",
    "ModelAverage",
    "Prior",
    "ScaleEquation",
    "SwitchingRegression",
    "Tanzi",
    "__version__",
    "calibrate",
    "calibrations",
    "compare",
    "download",
    "examples",
    "from_covariance",
    "join",
    "load",
    "plot_together",
    "read_table",
    "side_by_side",
    "simulate",
    "sweep",
    "to_official_gdp",
    "world",
    "write_table",
]

# A calibration is made by `calibrate`.
_ESTIMATORS = [name for name in _catalogue.ESTIMATORS if not name.startswith("Calibrated")]
_HOMES = {
    "write_table": "report.export",
    "side_by_side": "results.coefficients",
    "plot_together": "results.together",
    "join": "data.joining.panel",
    "download": "data.world_bank",
    "from_covariance": "data.covariance",
    "calibrations": "analysis.calibrations",
    "calibrate": "estimators.calibrate",
    "compare": "analysis.comparison",
    "sweep": "analysis.sweep",
    "Equilibrium": "theory.equilibrium",
    "Prior": "inference.priors",
    "load": "loading",
    "world": "published.estimate",
    "read_table": "data.reading.tables",
    "to_official_gdp": "results.conversions",
}


def __getattr__(name: str) -> Any:
    if name in ("examples", "simulate"):
        return _imported(f"bayes_shadow.data.{name}")
    if name in _ESTIMATORS:
        return _catalogue.estimator_class(name)
    if name in _HOMES:
        return getattr(_imported(f"bayes_shadow.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayes_shadow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_ESTIMATORS})
