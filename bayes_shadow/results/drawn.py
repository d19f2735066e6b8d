"""Tables and charts from a user's own draws of a generative model, which may have been altered."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.design import Design, PanelDesign, SurveyDesign
from bayes_shadow.errors import InputError, listing
from bayes_shadow.inference.diagnostics import bulk_ess, r_hat
from bayes_shadow.report import display
from bayes_shadow.results import checks
from bayes_shadow.results.checks import Check
from bayes_shadow.results.coefficients import Terms, chosen_terms
from bayes_shadow.results.estimate import Estimate
from bayes_shadow.results.path_estimate import PathEstimate
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import labelled
from bayes_shadow.results.verdicts import Verdict
from bayes_shadow.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The note that marks a saved file of such draws.
OWN_DRAWS = "own_draws"
_SAMPLE = ("chain", "draw")
# Variables along these are latent values, and no parameters.
_ROWS = {
    "observation",
    "mimic_row",
    "state",
    "value",
    "benchmark",
    "growth_row",
    "signal",
    "factor",
}
_UNCHECKED = (
    "These are your own draws, so only the sampler and the data were checked. Fit the unaltered "
    "model for the checks of its equations."
)


def posterior_of(draws: Any) -> tuple[xr.Dataset, np.ndarray]:
    """The posterior group, or the one group that was given, and which of its draws diverged."""
    group = getattr(draws, "posterior", draws)
    group = group.to_dataset() if isinstance(group, xr.DataTree) else group
    if not isinstance(group, xr.Dataset) or not set(_SAMPLE) <= set(group.dims):
        raise InputError(
            f"from_draws takes what pm.sample returns, and then the data; got a "
            f"{type(draws).__name__} without a posterior by chain and draw."
        )
    diverging = getattr(getattr(draws, "sample_stats", None), "diverging", None)
    shape = [group.sizes[dim] for dim in _SAMPLE]
    return group, np.zeros(shape, dtype=bool) if diverging is None else diverging.to_numpy()


def named_draws(posterior: xr.Dataset, name: str, labels: list[str] | None = None) -> np.ndarray:
    """A variable by (chain, draw, entry), whose entries must have these `labels`."""
    if name not in posterior:
        raise InputError(
            f"The draws have no variable {name!r}; they have {listing(posterior.data_vars)}. "
            "Sample build(..., form='generative'), and keep that variable."
        )
    variable = posterior[name].transpose(*_SAMPLE, ...)
    if labels is not None and _entries(variable) != labels:
        raise InputError(
            f"The draws of {name!r} are for {listing(_entries(variable), 3)}, but these data give "
            f"{listing(labels, 3)}. Give the same data, unit and time as to build()."
        )
    return np.asarray(variable.to_numpy().reshape(*variable.shape[:2], -1), dtype=float)


def _entries(variable: xr.DataArray) -> list[str]:
    dims: list[Hashable] = [dim for dim in variable.dims if dim not in _SAMPLE]
    return [
        ", ".join(labels) for labels in product(*(map(str, variable[dim].values) for dim in dims))
    ]


class Drawn(Estimate):
    """What ``model.from_draws`` returns: a result made from your own draws of the PyMC model.

    Print it, and then call `table`, `plot`, `save` or `report`. Its diagnostics cover the sampler
    and the data, but not your equations.
    """

    _name: ClassVar[str] = "Your own model"

    def _model_checks(self) -> list[Check]:
        return [Check("own_model", "warn", np.nan, _UNCHECKED)]

    def _terms(self) -> Terms:
        """With any single parameter that the user has added."""
        known = {*self._design.parameters, *self._sections, "scale"}
        added = [k for k, terms in self._record.terms.items() if terms == [""] and k not in known]
        sections = dict(self._sections) | dict.fromkeys(added, "Other parameters")
        return chosen_terms(sections, self._values(), self._record.terms)

    def _sampler_checks(self) -> list[Check]:
        assert self._record.paths is not None
        moving = self._record.paths[..., np.ptp(self._record.paths, axis=(0, 1)) > 0]
        of_estimates = pd.DataFrame(
            {"r_hat": r_hat(moving), "ess": bulk_ess(moving)} if moving.size else {}
        )
        return [checks.convergence(pd.concat([self._diagnostics, of_estimates]), self._record)]

    def _verdicts(self) -> list[Verdict]:
        untested = Verdict("warn", "The equations of your own model were not tested.")
        return [*(verdict for verdict in super()._verdicts() if verdict.status != "ok"), untested]


class DrawnPaths(Drawn, PathEstimate):
    """What ``model.from_draws`` returns for a share of GDP by country and period.

    Print it, and then call `shadow` or `plot`. The only `kind` of path is "posterior". For a policy
    scenario, use ``pm.do`` on your model.
    """

    _kinds = ("posterior",)

    def _model_checks(self) -> list[Check]:
        return super()._model_checks() + self._range_checks()

    def _unanswered(self) -> dict[str, str]:
        return super()._unanswered() | {
            "scenario": "For a policy scenario, use pm.do on your model."
        }

    def _definition(self) -> str:
        return super()._definition() * (self._measure == PathEstimate._measure)

    def _official(self, draws: np.ndarray, official: Any, panel: Any) -> np.ndarray:
        if official is not None and self._measure != PathEstimate._measure:
            raise InputError(f"The estimate is in {self._measure}. Leave official= out.")
        return super()._official(draws, official, panel)


class DrawnIndex(DrawnPaths):
    """What ``model.from_draws`` returns for a MIMIC. Call `index` or `plot` first.

    An index is no share of GDP, so the methods that need a level raise an `InputError`.
    """

    _estimate_name = "index"

    def index(self, prob: float = 0.9) -> pd.DataFrame:
        """The index of the shadow economy, as a deviation from each country's mean.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each country (`unit`) and period (`time`), with the `mean`, standard deviation
            `sd`, and interval from `lower` to `upper`.
        """
        return self._shown(labelled(self._panel.labels(), self._draws(), prob))

    def _refused(self, *arguments: Any, **options: Any) -> Any:
        """Not available, since an index is no share of GDP; use `index`.

        Parameters
        ----------
        *arguments, **options
            Ignored.

        Raises
        ------
        InputError
            Always.
        """
        raise InputError("A MIMIC alone gives an index, not a share of GDP. Use index().")

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"index": self.index()}

    shadow = bounds = against = plot_map = money = tax_lost = _refused

    def _range_checks(self) -> list[Check]:
        return []

    def _unanswered(self) -> dict[str, str]:
        return super()._unanswered() | dict.fromkeys(("level", "ranking"), "")

    def _headline(self) -> str:
        return "The result is an index of the shadow economy, and not a share of GDP."

    def _definition(self) -> str:
        return ""

    def _key_term(self) -> Terms:
        return {}


class DrawnMeasures(Drawn):
    """What ``model.from_draws`` returns for a survey or the scale equation.

    Print it, and then call `shadow`. A survey's intervals take the sample as given, and so are too
    narrow for the population.
    """

    def shadow(self, prob: float = 0.9) -> pd.DataFrame:
        """The estimate by each of the model's measures, in percent.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the credible intervals.

        Returns
        -------
        DataFrame
            A row for each `measure` that the model's own fit has, with the `mean`, standard
            deviation `sd`, and interval from `lower` to `upper`.
        """
        return self._shown(labelled(self._design.labels(), self._estimates(), prob))

    def plot(self) -> "Figure":
        """Draw each measure with its 90% credible interval.

        Returns
        -------
        matplotlib.figure.Figure
            The chart, which `savefig` writes to a file.
        """
        from bayes_shadow.report.plots import interval_plot

        table = labelled({"label": self._design.labels()["measure"]}, self._estimates(), 0.9)
        message = "percent, with 90% interval"
        return interval_plot(table, self._title(), message, display.notice(self._checks))

    def _model_checks(self) -> list[Check]:
        if not isinstance(self._design, SurveyDesign):
            return super()._model_checks()
        message = (
            "The intervals take this sample as given. They lack the error of its totals, and of "
            "any weights and clusters, so for the population they are too narrow."
        )
        return [*super()._model_checks(), Check("sample_as_given", "warn", np.nan, message)]

    def _estimates(self) -> np.ndarray:
        assert self._record.paths is not None
        return pooled(self._record.paths)

    def _title(self) -> str:
        return f"{self._name}: {self._design.rows_used:,} rows{self._simulated_label}"

    def _headline(self) -> str:
        return f"The estimate is {display.with_interval(self._estimates()[:, -1], self._measure)}."


def drawn_fit(
    model: Specification,
    design: Design,
    posterior: xr.Dataset,
    diverging: np.ndarray,
    like: type[Estimate],
) -> Drawn:
    """`like` is the class of the estimator's own fits."""
    name, labels = like._estimate_name, design.labels()
    if "measure" in labels:
        rows = list(labels["measure"]) if len(labels) > 1 else [""]
    else:
        assert isinstance(design, PanelDesign)
        rows = design.panel.row_names()
    record = _record(model, design, posterior.drop_vars(name, errors="ignore"), diverging)
    return drawn_from(
        model, replace(record, paths=named_draws(posterior, name, rows)), design, like
    )


def drawn_from(model: Specification, record: Record, design: Design, like: type[Estimate]) -> Drawn:
    paths = DrawnIndex if like._estimate_name == "index" else DrawnPaths
    fit = (DrawnMeasures if "measure" in design.labels() else paths)(model, record, design)
    fit._measure, fit._change_note = like._measure, like._change_note
    fit._sections = like._sections
    return fit


def _record(
    model: Specification, design: Design, posterior: xr.Dataset, diverging: np.ndarray
) -> Record:
    draws, terms = {}, {}
    for name, variable in posterior.data_vars.items():
        if _ROWS.isdisjoint(variable.dims) and not str(name).endswith("__"):
            values = named_draws(posterior, str(name))
            moves = np.ptp(values, axis=(0, 1)) > 0
            if moves.any():
                draws[str(name)] = values[..., moves]
                terms[str(name)] = list(np.array(_entries(variable), dtype=object)[moves])
    if not draws:
        raise InputError("No parameter varies in these draws. Keep the parameters, and sample.")
    return Record(
        model=model._as_dict(),
        data=design.table,
        settings={"unit": design.unit, "time": design.time, "seed": 0},
        draws=draws,
        terms=terms,
        statistics={"diverging": diverging},
        priors=[],
        log_prior={},
        prior_terms={},
        notes={"modes": {"rivals": []}, OWN_DRAWS: True},
        stages={k: v._record for k, v in model._arguments.items() if isinstance(v, Estimate)},
    )
