"""What every specification can do."""

import hashlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.data.panel import Time
from bayes_shadow.errors import DataWarning, InputError, require_count, suggestion, warn
from bayes_shadow.inference.parameters import Parameter, log_priors, prior_rows, prior_table
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.sampling import Sample, Settings, checked_seed
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.record import Record

FitType = TypeVar("FitType", bound=Fit)
DRAWS, CHAINS, TUNE, TARGET_ACCEPT = 1000, 4, 400, 0.85


class Estimator(ABC, Generic[FitType]):
    """An immutable specification. Its arguments can be read as attributes.

    `_design` checks the data against it without compiling anything, and returns an object with
    `table`, `dropped`, `rows_used` and `cautions`. `_run` turns a design into a Record, and
    `_fit_class` makes the fit of both, whether the Record is fresh or read from a file.
    """

    _fit_class: Any
    _arguments: Mapping[str, Any]

    def fit(
        self,
        data: pd.DataFrame,
        unit: str | None = None,
        time: Time = None,
        *,
        seed: int | None = None,
        draws: int = DRAWS,
        chains: int = CHAINS,
        tune: int = TUNE,
        target_accept: float = TARGET_ACCEPT,
        progress: bool = True,
    ) -> FitType:
        """Sample the posterior, with `draws` draws in each chain after `tune` to adapt.

        `unit` names the column of countries (none for one series), and `time` the column of
        periods, or a year column and a quarter or month column.
        """
        settings = Settings.checked(seed, draws, chains, tune, target_accept, progress)
        return self._fit(self._announced(data, unit, time), settings)

    def build(self, data: pd.DataFrame, unit: str | None = None, time: Time = None) -> Any:
        """The `pm.Model` that `fit` samples, in the user's units, to inspect or extend."""
        design = self._announced(data, unit, time)
        from bayes_shadow.inference.graph import build_model

        with build_model(self._program(design)) as model:
            self._extend(design)
        return model

    def priors(
        self, data: pd.DataFrame, unit: str | None = None, time: Time = None
    ) -> pd.DataFrame:
        """The priors in force, in the user's units, each with its median and central 90%."""
        return prior_table(self._prior_rows(self._announced(data, unit, time)))

    def prior_predictive(
        self,
        data: pd.DataFrame,
        unit: str | None = None,
        time: Time = None,
        *,
        prob: float = 0.9,
        draws: int = 2000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The shadow economy that the priors alone imply, in the columns of `fit.shadow()`."""
        design = self._announced(data, unit, time)
        self._require_room(design, require_count("draws", draws, 10, 1_000_000))
        return self._prior_shadow(design, prob, draws, checked_seed(seed))

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return self._from_arguments({**self._arguments, **changes})

    @abstractmethod
    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> Any: ...

    @abstractmethod
    def _program(self, design: Any) -> Program: ...

    @abstractmethod
    def _run(self, design: Any, settings: Settings) -> Record: ...

    @abstractmethod
    def _prior_shadow(self, design: Any, prob: float, draws: int, seed: int) -> pd.DataFrame: ...

    def _fit(self, design: Any, settings: Settings) -> FitType:
        self._require_room(design, settings.draws * settings.chains)
        fit: FitType = self._fit_class(self, self._run(design, settings), design)
        return fit

    def _with(self, setting: Mapping[str, Any]) -> Self:
        """A copy with a sweep's setting applied: each key is an argument or a prior key."""
        changes = {key: value for key, value in setting.items() if key in self._arguments}
        priors = {key: value for key, value in setting.items() if key not in changes}
        for key, value in priors.items():
            if not isinstance(value, Prior):
                known = self._setting_names()
                raise InputError(
                    f"The grid's {key!r} is no argument, and its value {value!r} is no prior."
                    f"{suggestion(key, known)} The arguments are: {', '.join(known)}."
                )
        kept = changes.get("priors", self._arguments.get("priors")) or {}
        # A prior for a whole parameter would lose to the model's own for its terms.
        kept = {
            key: prior
            for key, prior in kept.items()
            if key.partition("[")[0] not in {*priors, *changes}
        }
        return self.replace(
            **changes | ({"priors": {**kept, **priors}} if "priors" in self._arguments else {})
        )

    def _without_unit(self, unit: str) -> Self:
        """A copy for data that lack this unit."""
        inner = {k: v for k, v in self._arguments.items() if isinstance(v, Estimator)}
        return self.replace(**{k: v._without_unit(unit) for k, v in inner.items()})

    def _outcomes_of_lags(self) -> list[str]:
        """The columns that are explained by earlier rows, which need no value of them."""
        inner = (v for v in self._arguments.values() if isinstance(v, Estimator))
        return [name for model in inner for name in model._outcomes_of_lags()]

    def _setting_names(self) -> list[str]:
        return list(self._arguments)

    def _extend(self, design: Any) -> None:
        """Add to the built model what `fit` works out after sampling."""
        return None

    def _prior_rows(self, design: Any) -> list[dict[str, Any]]:
        return prior_rows(design.parameters)

    def _require_room(self, design: Any, draws: int) -> None:
        what = "values (rows x draws x chains)"
        limits.require_within(design.rows_used * draws, limits.PATH_VALUES, what, "Lower draws=.")

    def _table(self, data: Any, unit: str | None, time: Time) -> pd.DataFrame:
        return columns.as_table(data, [unit, time, self._named_columns()])

    def _named_columns(self) -> list[Any]:
        """The arguments' values, among which are the names of all columns in use."""
        values = (
            getattr(v, "model", v) if isinstance(v, Fit) else v for v in self._arguments.values()
        )
        return [v._named_columns() if isinstance(v, Estimator) else v for v in values]

    def _announced(self, data: Any, unit: str | None, time: Time) -> Any:
        time = list(time) if isinstance(time, list | tuple) else time
        design = self._design(self._table(data, unit, time), unit, time)
        if design.dropped:
            lost = sum(design.dropped.values())
            causes = columns.describe_dropped(design.dropped)
            warn(f"{lost:,} of {len(data):,} rows were left out ({causes}).", DataWarning)
        for caution in design.all_cautions:
            warn(caution, DataWarning)
        return design

    def _restore(self, record: Record) -> FitType:
        design = self._design(record.data, record.settings["unit"], record.settings["time"])
        fit: FitType = self._fit_class(self, record, design)
        return fit

    def _new_record(
        self,
        design: Any,
        settings: Settings,
        sample: Sample,
        parameters: Mapping[str, Parameter],
        draws: Values,
        terms: Mapping[str, Any],
    ) -> Record:
        """A Record of `draws`, with the priors of `parameters` evaluated on them."""
        sampler = {k: v for k, v in asdict(settings).items() if k != "progress"}
        return Record(
            model=self._as_dict(),
            data=design.table,
            settings={"unit": design.unit, "time": design.time, **sampler},
            draws=draws,
            terms={name: list(terms[name]) for name in draws},
            statistics=sample.statistics,
            priors=prior_rows(parameters),
            log_prior=log_priors(parameters, draws),
            prior_terms={name: p.names for name, p in parameters.items()},
            notes={"modes": sample.modes, "runs": sample.runs},
        )

    def _set(self, **arguments: Any) -> None:
        self.__dict__["_arguments"] = arguments
        # `priors` is also a method, so that argument is read from `_priors`.
        self.__dict__.update({"_priors" if k == "priors" else k: v for k, v in arguments.items()})

    @classmethod
    def _from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        known = inspect.signature(cls).parameters
        for name in arguments:
            if name not in known:
                raise InputError(
                    f"{cls.__name__} has no argument {name!r}.{suggestion(name, known)} "
                    f"It takes: {', '.join(known)}."
                )
        for name, parameter in known.items():
            if parameter.default is parameter.empty and name not in arguments:
                raise InputError(f"{cls.__name__} needs {name!r}. Add it.")
        return cls(**arguments)

    def _as_dict(self) -> dict[str, Any]:
        """The specification as a study file would give it."""
        return {"model": type(self).__name__, **plain(self._arguments)}

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A specification is immutable. Use model.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A specification is immutable.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimator) and self._as_dict() == other._as_dict()

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        def brief(value: Any) -> str:
            return (
                f"<{type(value).__name__}>"
                if isinstance(value, Fit | pd.DataFrame)
                else repr(value)
            )

        arguments = ", ".join(f"{name}={brief(value)}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"


def require_model(model: Any) -> Estimator[Any]:
    if not isinstance(model, Estimator):
        hint = " Use fit.model." if isinstance(model, Fit) else ""
        raise InputError(f"A specification is needed, not a {type(model).__name__}.{hint}")
    return model


def plain(value: Any) -> Any:
    """An argument in the types that JSON and TOML have."""
    if isinstance(value, Prior | Estimator):
        return value._as_dict()
    if isinstance(value, Fit):
        digest = hashlib.sha256(next(iter(value._record.draws.values())).tobytes()).hexdigest()
        return {"fit": value._record.model, "settings": value._record.settings, "draws": digest}
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
