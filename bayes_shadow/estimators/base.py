"""The steps from a specification to a fit, which every estimator takes in the same order."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.data.panel import Time, read_panel, require_possible_years
from bayes_shadow.design import Design
from bayes_shadow.errors import DataWarning, InputError, require_choice, require_count, warn
from bayes_shadow.inference.parameters import prior_draws, prior_rows, prior_table
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.progress import waiting
from bayes_shadow.inference.sampling import Settings, checked_seed, stream
from bayes_shadow.inference.toolchain import pymc_in_double_precision
from bayes_shadow.report.display import readable
from bayes_shadow.results.drawn import OWN_DRAWS, Drawn, drawn_fit, drawn_from, posterior_of
from bayes_shadow.results.fit import Fit
from bayes_shadow.results.record import Record
from bayes_shadow.results.summaries import labelled
from bayes_shadow.specification import Specification

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

DesignType = TypeVar("DesignType", bound=Design)
FitType = TypeVar("FitType", bound=Fit)
DRAWS, CHAINS, TUNE, TARGET_ACCEPT = 1000, 4, 400, 0.85


class Example(NamedTuple):
    """A specification with small simulated data, for the tests that every estimator must pass."""

    model: "Estimator[Any, Any]"
    data: pd.DataFrame
    unit: str | None = None
    time: Time = None


class Estimator(Specification, Generic[DesignType, FitType]):
    """The methods that every model has. Call `fit` first."""

    _fit_class: type[FitType]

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
        """Estimate the model by sampling its posterior distribution.

        Parameters
        ----------
        data : DataFrame
            The data, with a row for each country and period, or for each household.
        unit : str, optional
            The column of countries. Leave it out for a single country or a household survey.
        time : str or list of str, optional
            The column of periods, or two columns such as ``["year", "quarter"]``. Leave it out for
            a survey or a cross-section.
        seed : int, optional
            The random seed. By default one is drawn, and kept in ``fit.settings``.
        draws : int, default 1000
            The number of posterior draws in each chain.
        chains : int, default 4
            The number of Markov chains.
        tune : int, default 400
            The number of warm-up iterations in each chain.
        target_accept : float, default 0.85
            The sampler's target acceptance rate. Raise it if the fit has divergent transitions.
        progress : bool, default True
            Whether to show progress.

        Returns
        -------
        Fit
            The result. Print it for the estimate, its diagnostics and the coefficients.
        """
        settings = Settings.checked(seed, draws, chains, tune, target_accept, progress)
        with waiting(f"{type(self).__name__}: checking the data", settings.progress):
            design = self._announced(data, unit, time)
        with waiting(f"{type(self).__name__}: working out the results", settings.progress):
            fit = self._fit(design, settings)
        fit._shows_progress = settings.progress
        return fit

    def build(
        self, data: pd.DataFrame, unit: str | None = None, time: Time = None, *, form: str = "fast"
    ) -> "pm.Model":
        """Build the PyMC model, in the units of your data, without sampling it.

        Parameters
        ----------
        data : DataFrame
            The data, with a row for each country and period, or for each household.
        unit : str, optional
            The column of countries. Leave it out for a single country or a household survey.
        time : str or list of str, optional
            The column of periods, or two columns such as ``["year", "quarter"]``. Leave it out for
            a survey or a cross-section.
        form : {"fast", "generative"}, default "fast"
            The generative form is the paper's, to read, alter and simulate from. The fast form is
            what `fit` samples: the same posterior, with latent values integrated out.

        Returns
        -------
        pymc.Model
            The model. Give draws of the generative form to `from_draws`.
        """
        require_choice("form", form, ("fast", "generative"))
        design = self._announced(data, unit, time)
        with pymc_in_double_precision():
            if form == "generative":
                return self._generative(design)
            from bayes_shadow.inference.graph import build_model

            with build_model(self._program(design)) as model:
                self._extend(design)
        return model

    def from_draws(
        self, draws: Any, data: pd.DataFrame, unit: str | None = None, time: Time = None
    ) -> Any:
        """Turn your own draws of the generative form into tables and charts.

        Parameters
        ----------
        draws : DataTree or InferenceData
            What ``pm.sample`` returned. You may have altered the model, as long as it keeps the
            Deterministic `shadow` (`index` for a MIMIC).
        data : DataFrame
            The data that were given to `build`.
        unit : str, optional
            The column of countries that was given to `build`.
        time : str or list of str, optional
            The column or columns of periods that were given to `build`.

        Returns
        -------
        DrawnPaths, DrawnIndex or DrawnMeasures
            A result with the estimate, `table`, `plot`, `save` and `report`. Its diagnostics cover
            the sampler and the data, but not your equations.
        """
        return self._drawn(posterior_of(draws), self._announced(data, unit, time))

    def priors(
        self, data: pd.DataFrame, unit: str | None = None, time: Time = None
    ) -> pd.DataFrame:
        """List the priors that a fit to these data would use, in the data's units.

        Parameters
        ----------
        data : DataFrame
            The data, with a row for each country and period, or for each household.
        unit : str, optional
            The column of countries. Leave it out for a single country or a household survey.
        time : str or list of str, optional
            The column of periods, or two columns such as ``["year", "quarter"]``. Leave it out for
            a survey or a cross-section.

        Returns
        -------
        DataFrame
            A row for each `parameter` and `term`, with its `prior`, the prior's `source` ("default"
            or "user"), its `median`, and the `lower` and `upper` ends of its central 90%.
        """
        return readable(prior_table(self._prior_rows(self._announced(data, unit, time))))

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
        """Simulate the shadow economy that the priors alone imply.

        Parameters
        ----------
        data : DataFrame
            The data, with a row for each country and period, or for each household.
        unit : str, optional
            The column of countries. Leave it out for a single country or a household survey.
        time : str or list of str, optional
            The column of periods, or two columns such as ``["year", "quarter"]``. Leave it out for
            a survey or a cross-section.
        prob : float, default 0.9
            The probability of the intervals.
        draws : int, default 2000
            The number of draws from the priors.
        seed : int, optional
            The random seed.

        Returns
        -------
        DataFrame
            The rows of ``fit.shadow()``, or of ``fit.index()`` for a MIMIC, with the prior `mean`,
            standard deviation `sd`, and interval from `lower` to `upper`.
        """
        design = self._announced(data, unit, time)
        self._require_room(design, require_count("draws", draws, 10, 1_000_000))
        return readable(
            labelled(
                design.labels(), self._prior_estimates(design, draws, checked_seed(seed)), prob
            )
        )

    @classmethod
    @abstractmethod
    def _examples(cls) -> list[Example]: ...

    @abstractmethod
    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> DesignType:
        """Check the data and set the priors, without compiling anything."""

    @abstractmethod
    def _generative(self, design: DesignType) -> "pm.Model": ...

    @abstractmethod
    def _program(self, design: DesignType) -> Program: ...

    @abstractmethod
    def _run(self, design: DesignType, settings: Settings) -> Record: ...

    def _implied(
        self, design: DesignType, values: Values, rng: np.random.Generator
    ) -> np.ndarray | None:
        """The estimate by (draw, row) at `values` drawn from the priors, if they settle it."""
        return None

    def _prior_estimates(self, design: DesignType, draws: int, seed: int) -> np.ndarray:
        rng = stream(seed, "prior")
        estimates = self._implied(design, prior_draws(design.parameters, rng, draws), rng)
        if estimates is None:
            raise InputError(
                "This estimate depends on data, such as benchmarks, so it has no prior predictive "
                "distribution. Call this method on the underlying model instead, such as the Mimic."
            )
        return estimates

    def _fit(self, design: DesignType, settings: Settings) -> FitType:
        self._require_room(design, settings.draws * settings.chains)
        record = self._with_other_signs(self._run(design, settings), design, settings)
        return self._fit_of(record, design)

    def _with_other_signs(self, record: Record, design: DesignType, settings: Settings) -> Record:
        """With a brief fit under the other signs, if the model has an argument `signs`."""
        return record

    def _fit_of(self, record: Record, design: DesignType) -> FitType:
        return self._fit_class(self, record, design)

    def _restore(self, record: Record) -> FitType | Drawn:
        design = self._design(record.data, record.settings["unit"], record.settings["time"])
        if OWN_DRAWS in record.notes:
            return drawn_from(self, record, design, self._fit_class)
        return self._fit_of(record, design)

    def _drawn(self, draws: tuple["xr.Dataset", np.ndarray], design: DesignType) -> Drawn:
        return drawn_fit(self, design, *draws, self._fit_class)

    def _refusal(self, remedy: Mapping[str, Any], design: Design) -> str | None:
        try:
            self._with(remedy)._design(design.table, design.unit, design.time)
        except InputError as error:
            return str(error)
        return None

    def _refit(
        self, setting: Mapping[str, Any], design: Design, settings: Mapping[str, Any]
    ) -> Any:
        model: Any = self._with(setting)
        brief = Settings(
            settings["seed"],
            min(settings["draws"], 1000),
            2,
            settings["tune"],
            settings["target_accept"],
            False,
        )
        try:
            changed = model._design(design.table, design.unit, design.time)
            return model._fit_of(model._run(changed, brief), changed)
        except InputError:
            return None

    def _extend(self, design: DesignType) -> None:
        """Add to the fast form what `fit` works out after sampling."""

    def _prior_rows(self, design: DesignType) -> list[dict[str, Any]]:
        return prior_rows(design.parameters)

    def _require_room(self, design: DesignType, draws: int) -> None:
        limits.require_room(design.rows_kept, draws)

    def _table(self, data: Any, unit: str | None, time: Time) -> pd.DataFrame:
        return columns.as_table(data, [unit, time, self._named_columns()])

    def _announced(self, data: Any, unit: str | None, time: Time) -> DesignType:
        time = list(time) if isinstance(time, list | tuple) else time
        table = self._table(data, unit, time)
        # Not part of the design, since a fit that was saved with such a year must still open.
        if time is not None:
            require_possible_years(read_panel(table, unit, time))
        design = self._design(table, unit, time)
        if design.dropped:
            lost = sum(design.dropped.values())
            warn(f"{lost:,} of {len(table):,} rows were left out{design.why_dropped}", DataWarning)
        for caution in design.all_cautions:
            warn(caution, DataWarning)
        return design


def require_model(model: Any) -> Estimator[Any, Any]:
    if not isinstance(model, Estimator):
        hint = " Use fit.model." if isinstance(model, Fit) else ""
        raise InputError(f"A specification is needed, not a {type(model).__name__}.{hint}")
    return model
