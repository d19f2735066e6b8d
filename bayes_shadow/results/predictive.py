"""What draws say about the observed data, and all of it in the form that ArviZ takes."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import require_count
from bayes_shadow.inference.program import Values
from bayes_shadow.results.checked import Checked
from bayes_shadow.results.storage import draws_dataset
from bayes_shadow.results.summaries import thinned

if TYPE_CHECKING:
    pass

_PRIOR_DRAWS = 1000
# By (draw, row): a value's standardised surprise under its own term of the likelihood, and its sd.
Surprise = tuple[np.ndarray, np.ndarray]


class Predictive(Checked):
    def posterior_predictive(self, draws: int = 500, seed: int | None = None) -> xr.Dataset:
        """Replicates of the observed variables, by chain, draw and observation."""
        chains, length = self._record.shape
        wanted = -(-require_count("draws", draws, 1, 10**7) // chains)
        picked = (np.arange(chains)[:, None] * length + thinned(length, wanted)).ravel()
        replicates = self._replicate(picked, self._rng("replicates", seed))
        shaped = {name: v.reshape(chains, -1, v.shape[-1]) for name, v in replicates.items()}
        return by_observation(shaped, self._observed_rows)

    @cached_property
    def idata(self) -> xr.DataTree:
        """Posterior, prior, replicates, log likelihood, log prior and data, as ArviZ takes them."""
        record = self._record
        estimated = {name: record.draws[name] for name in self._diagnostics["parameter"].unique()}
        groups = {
            "posterior": draws_dataset(estimated, record.terms).merge(self._as_estimates(None)),
            "prior": self._prior_group(),
            "sample_stats": draws_dataset(record.statistics, {}),
            "log_prior": draws_dataset(record.log_prior, record.prior_terms),
        }
        return xr.DataTree.from_dict(groups | self._predictive_groups())

    @abstractmethod
    def _as_estimates(self, draws: np.ndarray | None) -> xr.Dataset:
        """The estimate by (chain, draw, row), or the posterior's if None, with its labels."""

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
    def _prior(self, count: int, rng: np.random.Generator) -> tuple[Values, np.ndarray | None]:
        """Draws from the priors: the parameters, and the estimate if it follows from them."""

    def _value_by_value(self, rng: np.random.Generator) -> tuple[Values, Values]:
        """By series and (draw, row): a replicate of each value, and the value's log density.

        Both are given what the value's term of the likelihood is given, as LOO-PIT needs.
        """
        observed, surprises = self._observed(), self._surprises()
        if surprises is None:
            (terms,) = self._log_likelihood()[0].values()
            everything = np.arange(len(terms))
            return self._replicate(everything, rng), dict.fromkeys(observed, terms)
        replicates, densities = {}, {}
        for name, (z, sd) in surprises.items():
            replicates[name] = observed[name] + sd * (rng.standard_normal(z.shape) - z)
            densities[name] = -0.5 * z**2 - np.log(np.sqrt(2 * np.pi) * sd)
        return replicates, densities

    def _surprises(self) -> dict[str, Surprise] | None:
        """None if the rows are independent, and the likelihood has one term for each."""
        return None

    def _predictive_groups(self) -> dict[str, xr.Dataset]:
        """`arviz.loo` needs one variable of terms, so those for `loo_pit` are coordinates."""
        rows, observed = self._observed_rows, self._observed()
        replicates, by_series = self._value_by_value(self._rng("idata"))
        terms, names = self._terms_for_arviz()
        data, drawn = by_observation(observed, rows), self._by_chain(replicates, rows)
        likelihood = self._by_chain(terms, names)
        if names == rows:
            others = {name: own for name, own in by_series.items() if name not in terms}
            coordinates = self._by_chain(others, rows) if others else xr.Dataset()
        else:
            # The terms are not the rows, so the values get a variable and a dimension of their own.
            labels = [f"{row}: {name}" for name in observed for row in rows]
            seen = ~np.isnan(np.hstack([own[0] for own in by_series.values()]))

            def stacked(values: Values, standardise: bool = True) -> xr.Dataset:
                parts = [
                    (values[k] - np.nanmean(y)) / np.nanstd(y) if standardise else values[k]
                    for k, y in observed.items()
                ]
                whole = {"all_series": np.concatenate(parts, axis=-1)[..., seen]}
                named = self._by_chain if parts[0].ndim > 1 else by_observation
                return named(whole, list(np.array(labels)[seen])).rename(observation="value")

            data, drawn = data.merge(stacked(observed)), drawn.merge(stacked(replicates))
            coordinates = stacked(by_series, standardise=False)
        likelihood = likelihood.assign_coords(coordinates.variables)
        return {"observed_data": data, "posterior_predictive": drawn, "log_likelihood": likelihood}

    def _terms_for_arviz(self) -> tuple[Values, list[str]]:
        return self._log_likelihood()

    def _prior_group(self) -> xr.Dataset:
        count = min(int(np.prod(self._record.shape)), _PRIOR_DRAWS)
        values, estimates = self._prior(count, self._rng("prior"))
        group = draws_dataset({k: v[None] for k, v in values.items()}, self._record.terms)
        return group if estimates is None else group.merge(self._as_estimates(estimates[None]))

    def _by_chain(self, values: Values, rows: list[str]) -> xr.Dataset:
        shaped = {name: own.reshape(*self._record.shape, -1) for name, own in values.items()}
        return by_observation(shaped, rows)

    def _total_log_likelihood(self) -> np.ndarray:
        return np.sum([terms.sum(axis=1) for terms in self._log_likelihood()[0].values()], axis=0)


def with_first_rows(panel: Panel, z: np.ndarray, sd: np.ndarray) -> Surprise:
    """From one-step surprises, which a unit's first row lacks: it gets the second's, reversed."""
    later = np.cumsum(panel.gap > 0) - 1
    place = np.where(panel.gap > 0, later, np.minimum(later + 1, later[-1]))
    sign = np.where(panel.gap > 0, 1.0, np.where(panel.sizes[panel.code] > 1, -1.0, np.nan))
    return sign * z[:, place], np.broadcast_to(sd, z.shape)[:, place]


def by_observation(values: Mapping[str, np.ndarray], rows: list[str]) -> xr.Dataset:
    dims = ("chain", "draw", "observation")
    variables = {name: (dims[-array.ndim :], array) for name, array in values.items()}
    sizes = zip(dims, next(iter(values.values())).shape[:-1], strict=False)
    coords = {"observation": rows, **{dim: np.arange(size) for dim, size in sizes}}
    return xr.Dataset(variables, coords)
