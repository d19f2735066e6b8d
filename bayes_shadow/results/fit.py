"""What every fit can do."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.errors import CheckWarning, InputError, require_count, warn
from bayes_shadow.files import PathLike, replacing
from bayes_shadow.inference.diagnostics import bulk_ess, r_hat
from bayes_shadow.inference.parameters import prior_key, prior_table
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import checked_seed, stream
from bayes_shadow.report import display, page
from bayes_shadow.results import checks
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.checks import Check
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.reporting import report_page
from bayes_shadow.results.sensitivity import power_scaling
from bayes_shadow.results.storage import draws_dataset, write_record
from bayes_shadow.results.summaries import labelled, thinned
from bayes_shadow.results.verdicts import Verdict, verdicts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNINFORMED = {
    "natural_level": "No data inform the natural level: it is an assumption, and enters in full.",
    "payment_split": "No data inform the payment split once it is given a prior.",
    "table_error": "No data inform the published table's error.",
}


class Fit(ABC):
    """Posterior draws with the specification and the data that gave them."""

    _measure: str
    # The parameters whose sign a user can declare.
    _signable: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: Any, record: Record, design: Any) -> None:
        self._model = model
        self._record = record
        self._design = design

    @property
    def model(self) -> Any:
        """The specification."""
        return self._model

    @property
    def data(self) -> pd.DataFrame:
        """The data as they were given, with the rows that were left out."""
        return self._record.data.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `fit` that repeat these draws; `runs()` has those the sampler used."""
        return dict(self._record.settings)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the libraries that made the draws."""
        return dict(self._record.versions)

    @abstractmethod
    def shadow(self, prob: float = 0.9) -> pd.DataFrame:
        """The estimate with its equal-tailed interval."""

    @abstractmethod
    def plot(self) -> "Figure":
        """The main picture of the result."""

    def parameters(self, prob: float = 0.9) -> pd.DataFrame:
        """parameter, term, mean, sd, lower, upper, r_hat, ess; fixed values are left out."""
        draws = np.hstack([pooled(values) for values in self._record.draws.values()])
        diagnostics = self._diagnostics
        table = labelled(diagnostics[["parameter", "term"]], draws[:, diagnostics.index], prob)
        table[["r_hat", "ess"]] = diagnostics[["r_hat", "ess"]].to_numpy()
        return self._shown(table)

    def sensitivity(self, power: float = 1.25) -> pd.DataFrame:
        """How far each prior, and the likelihood, moves the result; by reweighting, with no refit.

        `weaker` and `stronger` are the quantity's mean with the component raised to 1 / `power`
        and to `power`; trust them where `pareto_k` is at most 0.7. `verdict` is "driven by data",
        "driven by the prior" or "in conflict".
        """
        record = self._record
        log_priors, parameters = (
            {
                prior_key(name, term): column
                for name, values in arrays.items()
                for term, column in zip(terms[name], pooled(values).T, strict=True)
            }
            for arrays, terms in (
                (record.log_prior, record.prior_terms),
                (self._sampled(), record.terms),
            )
        )
        uninformed = {
            key: text for key in log_priors if (text := _UNINFORMED.get(key.partition("[")[0]))
        }
        parameters = {key: parameters[key] for key in log_priors if key in parameters}
        headline, total = ("shadow", self._headline_draws()[1]), self._total_log_likelihood()
        table = power_scaling(headline, parameters, log_priors, total, uninformed, power)
        if any(check.check == "sign_assumption" and check.status != "ok" for check in self._checks):
            table.loc[0, "note"] += (
                " Power-scaling cannot see the sign constraints, which matter here."
            )
        return self._shown(table.assign(note=table["note"].str.strip()))

    def priors(self) -> pd.DataFrame:
        """The priors that were in force."""
        return prior_table(self._record.priors)

    def checks(self) -> pd.DataFrame:
        """check, status ("ok", "warn" or "fail"), value, message, affects.

        `affects` lists the answers that an objection undermines: level, ranking, change, scenario.
        """
        rows = [(*check[:4], ", ".join(check.undermines)) for check in self._checks]
        return pd.DataFrame(rows, columns=[*Check._fields[:4], "affects"])

    def runs(self) -> pd.DataFrame:
        """Each run of the sampler, with its settings, its divergences and whether it was `used`.

        Chains that diverge or mix slowly are run again. A fit saved in format 1 has no rows.
        """
        stages = {**self._record.stages, "main": self._record}
        rows = [
            {"stage": stage, **run}
            for stage, record in stages.items()
            for run in record.notes.get("runs", [])
        ]
        names = ["stage", "chains", "tune", "target_accept", "thinning", "divergences", "used"]
        return pd.DataFrame(rows, columns=names)

    def dropped(self) -> pd.DataFrame:
        """cause, rows: the rows left out, each counted under its first cause."""
        return pd.DataFrame(list(self._design.dropped.items()), columns=["cause", "rows"])

    def posterior_predictive(self, draws: int = 500, seed: int | None = None) -> xr.Dataset:
        """Replicates of the observed variables, by chain, draw and observation."""
        chains, length = self._record.shape
        wanted = -(-require_count("draws", draws, 1, 10**7) // chains)
        picked = (np.arange(chains)[:, None] * length + thinned(length, wanted)).ravel()
        replicates = self._replicate(picked, self._rng("replicates", seed))
        shaped = {name: v.reshape(chains, -1, v.shape[-1]) for name, v in replicates.items()}
        return self._by_observation(shaped, self._observed_rows)

    @cached_property
    def idata(self) -> xr.DataTree:
        """Draws, sampler statistics, log likelihood, log prior and data, as ArviZ takes them."""
        record = self._record
        estimated = {name: record.draws[name] for name in self._diagnostics["parameter"].unique()}
        pointwise, rows = self._log_likelihood()
        by_chain = {name: v.reshape(*record.shape, -1) for name, v in pointwise.items()}
        groups = {
            "posterior": draws_dataset(estimated, record.terms).merge(self._estimate_draws()),
            "sample_stats": draws_dataset(record.statistics, {}),
            "log_likelihood": self._by_observation(by_chain, rows),
            "log_prior": draws_dataset(record.log_prior, record.prior_terms),
            "observed_data": self._by_observation(self._observed(), self._observed_rows),
        }
        return xr.DataTree.from_dict(groups)

    def report(self, path: PathLike, *, outside: pd.DataFrame | None = None) -> None:
        """Write one self-contained HTML page for a reader who is no statistician.

        `outside` overlays other estimates: a table of time, value, and optionally unit and source.
        """
        with replacing(path) as scratch, warnings.catch_warnings():
            # The page itself shows the checks.
            warnings.simplefilter("ignore", CheckWarning)
            scratch.write_text(report_page(self, outside), encoding="utf-8")

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bayes_shadow.load` reads."""
        write_record(self._record, path)

    def __repr__(self) -> str:
        return display.as_text(self._title(), self._headline(), self._verdicts(), self._checks)

    def _repr_html_(self) -> str:
        told = self._title(), self._headline(), self._verdicts(), self._checks
        return display.as_html(*told, self._thumbnail())

    def _verdicts(self) -> list[Verdict]:
        return verdicts(self._checks, self._unanswered(), self._caveats())

    def _unanswered(self) -> dict[str, str]:
        """The answers that this fit does not give, each with the reason."""
        return dict.fromkeys(ALL[1:], "The model gives one figure for the whole sample.")

    def _caveats(self) -> dict[str, str]:
        """By answer, what the method assumes and no check can test."""
        return {}

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _headline(self) -> str: ...

    @abstractmethod
    def _model_checks(self) -> list[Check]: ...

    @abstractmethod
    def _estimate_draws(self) -> xr.Dataset:
        """Draws of the shadow economy itself, for the posterior group."""

    @abstractmethod
    def _log_likelihood(self) -> tuple[Values, list[str]]:
        """(draw, observation) terms that sum to the log likelihood, and their names."""

    @abstractmethod
    def _observed(self) -> Values: ...

    @property
    @abstractmethod
    def _observed_rows(self) -> list[str]: ...

    @abstractmethod
    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values: ...

    @abstractmethod
    def _estimates(self) -> np.ndarray:
        """Draws of the rows of `shadow()`."""

    @abstractmethod
    def _headline_draws(self) -> tuple[str, np.ndarray]:
        """What the one number that stands for the fit measures, and its draws."""

    def _total_log_likelihood(self) -> np.ndarray:
        return np.sum([terms.sum(axis=1) for terms in self._log_likelihood()[0].values()], axis=0)

    def _judged_fit(self) -> "Fit":
        """The fit whose predictions a comparison of models scores."""
        return self

    def _clusters(self, rows: list[str]) -> np.ndarray:
        """For the rows of the log likelihood, codes of the groups that are independent."""
        return np.arange(len(rows))

    @property
    def _result(self) -> str | None:
        """The method that gives the main table, if there is one."""
        return "shadow"

    def _report_pictures(self, outside: Any) -> list[str]:
        if outside is not None:
            raise InputError(
                "This fit has no path to lay outside estimates over. Leave outside= out."
            )
        return [page.picture(self.plot(), self._title())]

    def _report_sources(self) -> list[str]:
        return []

    def _cover(self) -> "Figure":
        """The picture that the command line writes."""
        return self.plot()

    def _thumbnail(self) -> "Figure":
        return self.plot()

    def _values(self, picked: Any = slice(None)) -> Values:
        """The draws, pooled over chains."""
        return {name: pooled(values)[picked] for name, values in self._record.draws.items()}

    def _some(self, most: int) -> np.ndarray:
        """Evenly spaced draws, for work that does not need them all."""
        return thinned(int(np.prod(self._record.shape)), most)

    def _sampled(self) -> Values:
        """The draws by which to judge the sampler."""
        return self._record.draws

    def _rng(self, purpose: str, seed: int | None = None) -> np.random.Generator:
        return stream(
            self._record.settings["seed"] if seed is None else checked_seed(seed), purpose
        )

    @staticmethod
    def _by_observation(values: Mapping[str, np.ndarray], rows: list[str]) -> xr.Dataset:
        dims = ("chain", "draw", "observation")
        variables = {name: (dims[-array.ndim :], array) for name, array in values.items()}
        sizes = zip(dims, next(iter(values.values())).shape[:-1], strict=False)
        coords = {"observation": rows, **{dim: np.arange(size) for dim, size in sizes}}
        return xr.Dataset(variables, coords)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        """A row for each term that varies, indexed by its position among all terms."""
        terms = self._record.terms
        names = [(name, term) for name in self._record.draws for term in terms[name]]
        sampled = self._sampled()
        draws = np.concatenate([sampled[name] for name in self._record.draws], axis=-1)
        # A fixed value is no estimate, but a sampled one that never moves is a stuck chain.
        varies = (np.ptp(draws, axis=(0, 1)) > 0) | [name not in _UNINFORMED for name, _ in names]
        table = pd.DataFrame(names, columns=["parameter", "term"])[varies]
        return table.assign(r_hat=r_hat(draws[..., varies]), ess=bulk_ess(draws[..., varies]))

    def _sampler_checks(self) -> list[Check]:
        return [
            checks.convergence(self._diagnostics, self._record),
            checks.modes(self._record, self._sampled(), self._signable),
        ]

    @cached_property
    def _checks(self) -> list[Check]:
        return [self._if_possible(check) for check in self._all_checks()]

    def _if_possible(self, check: Check) -> Check:
        """A remedy that the data would refuse is said to be so, with the reason."""
        if check.remedy:
            design = self._design
            try:
                self.model._with(check.remedy)._design(design.table, design.unit, design.time)
            except InputError as error:
                told = f"{check.message} As they stand, the data do not allow that: {error}"
                return check._replace(message=told, remedy=None)
        return check

    def _all_checks(self) -> list[Check]:
        design = self._design
        of_data = checks.data_checks(design.dropped, design.rows_used, design.all_cautions)
        return [*self._sampler_checks(), *self._model_checks(), *of_data]

    def _shown(self, table: pd.DataFrame, answers: Sequence[str] = ALL) -> pd.DataFrame:
        """Every table passes through here, so that none hides a failure against its `answers`."""
        failed = [
            check
            for check in self._checks
            if check.status == "fail" and set(answers) & set(check.undermines)
        ]
        table.attrs["failed_checks"] = [check.check for check in failed]
        table.attrs["simulated"] = bool(display.simulated_label(self._record.data))
        if failed:
            told = " ".join(f"[{check.check}] {check.message}" for check in failed)
            warn(f"This fit failed a check. {told}", CheckWarning)
        return table
