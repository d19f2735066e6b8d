"""From a file or a plain mapping back to specifications and fits."""

from collections.abc import Mapping
from typing import Any

from bayes_shadow.errors import require_choice
from bayes_shadow.estimators.anchored.model import Anchored
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.calibration.model import Calibrated
from bayes_shadow.estimators.currency_demand.model import CurrencyDemand
from bayes_shadow.estimators.dynamic.model import DynamicMimic, DynamicStructural
from bayes_shadow.estimators.engel.model import EngelCurve
from bayes_shadow.estimators.hybrid.model import Hybrid
from bayes_shadow.estimators.joint.model import Joint
from bayes_shadow.estimators.mimic.model import Mimic
from bayes_shadow.estimators.scale.model import ScaleEquation
from bayes_shadow.estimators.switching.model import SwitchingRegression
from bayes_shadow.files import PathLike
from bayes_shadow.results.record import Record
from bayes_shadow.results.storage import read_record

ESTIMATORS: dict[str, type[Estimator[Any]]] = {
    estimator.__name__: estimator
    for estimator in (
        Anchored,
        CurrencyDemand,
        Hybrid,
        ScaleEquation,
        Joint,
        DynamicStructural,
        DynamicMimic,
        Mimic,
        Calibrated,
        EngelCurve,
        SwitchingRegression,
    )
}
# Arguments that are specifications themselves, with the estimator meant if none is named.
_NESTED = {"cda": "CurrencyDemand", "mimic": "Mimic"}


def estimator_from(description: Mapping[str, Any]) -> Estimator[Any]:
    """The specification that `description` names under "model" and gives the arguments of."""
    require_choice("model", description.get("model"), list(ESTIMATORS))
    arguments = {name: value for name, value in description.items() if name != "model"}
    for name, usual in _NESTED.items():
        if isinstance(arguments.get(name), Mapping):
            arguments[name] = estimator_from({"model": usual, **arguments[name]})
    return ESTIMATORS[description["model"]]._from_arguments(arguments)


def load(path: PathLike) -> Any:
    """Read a fit that `fit.save` wrote. Nothing is compiled, and no code in the file is run."""
    return _restored(read_record(path))


def _restored(record: Record) -> Any:
    description = dict(record.model)
    for name, stage in record.stages.items():
        if "fit" in description[name]:
            description[name] = _restored(stage)
    return estimator_from(description)._restore(record)
