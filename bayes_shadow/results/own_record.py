"""From a user's own draws, and their model if they give it, to a Record."""

import re
from collections.abc import Hashable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bayes_shadow.design import Design, PanelDesign
from bayes_shadow.errors import InputError, listing
from bayes_shadow.inference.own_model import ROWS, OwnModel
from bayes_shadow.results.estimate import Estimate, posterior_of
from bayes_shadow.results.record import Record
from bayes_shadow.specification import Specification, arguments_of, plain

# The note that marks a saved file of such draws.
OWN_DRAWS = "own_draws"
_SAMPLE = ("chain", "draw")
# A hybrid's generative form has its first stage's variances as an observation.
_OBSERVED_PRIORS = ("anchor",)
_NO_PRIORS = ("first_stage", "volatility_or_hiding", "spread_weight")
# The terms of one parameter are separate variables if their priors differ in kind.
_PART = re.compile(r"_(part\d+|unscaled)$")
_MOST_TERMS = 20


def sampled_group(draws: Any) -> tuple[xr.Dataset, np.ndarray]:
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


def drawn_record(
    model: Specification,
    design: Design,
    posterior: xr.Dataset,
    diverging: np.ndarray,
    estimate: str,
) -> Record:
    if isinstance(design, PanelDesign) and "measure" not in design.labels():
        rows = design.panel.row_names()
    else:
        rows = list(measures) if len(measures := design.labels()["measure"]) > 1 else [""]
    draws, terms = {}, {}
    for name, variable in posterior.drop_vars(estimate, errors="ignore").items():
        if {*ROWS, "factor"}.isdisjoint(variable.dims) and not str(name).endswith("__"):
            values = named_draws(posterior, str(name))
            moves = np.ptp(values, axis=(0, 1)) > 0
            if moves.any():
                draws[str(name)] = values[..., moves]
                terms[str(name)] = list(np.array(_entries(variable), dtype=object)[moves])
    if not draws:
        raise InputError("No parameter varies in these draws. Keep the parameters, and sample.")
    return Record(
        model=plain(model),
        data=design.table,
        settings={"unit": design.unit, "time": design.time, "seed": 0},
        draws=draws,
        terms=terms,
        statistics={"diverging": diverging},
        priors=[],
        log_prior={},
        prior_terms={},
        notes={"modes": {"rivals": []}, OWN_DRAWS: True},
        paths=named_draws(posterior, estimate, rows),
        stages={
            k: posterior_of(v).record
            for k, v in arguments_of(model).items()
            if isinstance(v, Estimate)
        },
    )


def with_own_priors(record: Record, own: OwnModel, estimate: str) -> Record:
    """With the log priors and the log likelihood, and a note of the priors that no data inform."""
    own.require(estimate, "every result")
    last = slice(-1, None)
    if not np.allclose(own.values(estimate, picked=last), own.draws[estimate][-1, -1], 1e-4, 1e-6):
        raise InputError(
            f"The model does not give the {estimate!r} that is in the draws. Give the model that "
            "you sampled, with the data that it had then."
        )
    names = [name for name in own.free if name not in (*own.latent(), *_NO_PRIORS)]
    priors: dict[str, dict[str, np.ndarray]] = {}
    for name, variable in own.log_priors(names).items():
        priors.setdefault(_PART.sub("", str(name)), {}).update(_prior_terms(variable, own))
    sums = {name: own.log_likelihood(name) for name in own.observed()}
    is_prior = own.potentials()
    sums |= {name: own.values(name).sum(axis=1).reshape(record.shape) for name in is_prior}
    for name in [name for name in sums if is_prior.get(name, name in _OBSERVED_PRIORS)]:
        priors[name] = {"": sums.pop(name)}
    if not sums:
        raise InputError("Your model has no observed variable, and so no likelihood. Add one.")
    informed = own.behind(*sums)
    log_prior = {name: np.stack([*terms.values()], -1) for name, terms in priors.items() if terms}
    return replace(
        record,
        log_prior=log_prior,
        prior_terms={name: list(priors[name]) for name in log_prior},
        notes=record.notes
        | {"informed": sorted(informed), "uninformed": sorted({*names} - informed)},
        extras={"log_likelihood": np.sum(list(sums.values()), axis=0).ravel()},
    )


def _prior_terms(log_prior: xr.DataArray, own: OwnModel) -> dict[str, np.ndarray]:
    """Many entries count as one prior. Units' standard normal deviations are no prior at all."""
    name, values = str(log_prior.name), log_prior.to_numpy().reshape(*log_prior.shape[:2], -1)
    draws = named_draws(own.draws, name)
    is_by_unit = "unit" in own.draws[name].dims
    if (
        values.shape == draws.shape
        and is_by_unit
        and np.allclose(values, -(draws**2 + np.log(2 * np.pi)) / 2)
    ):
        return {}
    is_long = values.shape[-1] > _MOST_TERMS and not str(own.draws[name].dims[-1]).endswith("_term")
    if values.shape != draws.shape or is_by_unit or is_long:
        return {"": values.sum(axis=-1)}
    return dict(zip(_entries(own.draws[name]), np.moveaxis(values, -1, 0), strict=True))
