"""A fit's draws and its predictions of the data, in the form that ArviZ takes."""

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from bayes_shadow.data.panel import Panel
from bayes_shadow.inference.program import Values

# By (draw, row): a value's standardised surprise under its own term of the likelihood, and its sd.
Surprise = tuple[np.ndarray, np.ndarray]
_DIMS = ("chain", "draw", "observation")


def predictive_groups(
    shape: tuple[int, int],
    rows: list[str],
    observed: Values,
    replicates: Values,
    densities: Values,
    terms: Values,
    names: list[str],
) -> dict[str, xr.Dataset]:
    """`replicates` and log `densities` are by series and (draw, row); `terms` are the likelihood's.

    `arviz.loo` needs one variable of terms, so those for `loo_pit` are coordinates.
    """
    ours = _DIMS if names == rows else (*_DIMS, "value", "all_series")
    # In a DataTree a slash separates groups.
    legal = _renaming(observed, [*ours, *(name for name in observed if "/" in name)])
    observed, replicates, densities, terms = (
        {legal.get(name, name): array for name, array in values.items()}
        for values in (observed, replicates, densities, terms)
    )

    def by_chain(values: Values, labels: list[str]) -> xr.Dataset:
        return by_observation({k: v.reshape(*shape, -1) for k, v in values.items()}, labels)

    data, drawn = by_observation(observed, rows), by_chain(replicates, rows)
    if names == rows:
        others = {name: density for name, density in densities.items() if name not in terms}
        coordinates = by_chain(others, rows) if others else xr.Dataset()
    else:
        # The terms are not the rows, so the values get a variable and a dimension of their own.
        labels = [f"{row}: {name}" for name in observed for row in rows]
        seen = ~np.isnan(np.hstack([density[0] for density in densities.values()]))

        def stacked(values: Values, standardise: bool = True) -> xr.Dataset:
            parts = [
                (values[k] - np.nanmean(y)) / np.nanstd(y) if standardise else values[k]
                for k, y in observed.items()
            ]
            whole = {"all_series": np.concatenate(parts, axis=-1)[..., seen]}
            named = by_chain if parts[0].ndim > 1 else by_observation
            return named(whole, list(np.array(labels)[seen])).rename(observation="value")

        data, drawn = data.merge(stacked(observed)), drawn.merge(stacked(replicates))
        coordinates = stacked(densities, standardise=False)
    likelihood = by_chain(terms, names).assign_coords(coordinates.variables)
    return {"observed_data": data, "posterior_predictive": drawn, "log_likelihood": likelihood}


def with_first_rows(panel: Panel, z: np.ndarray, sd: np.ndarray) -> Surprise:
    """From one-step surprises, which a unit's first row lacks: it gets the second's, reversed."""
    later = np.cumsum(panel.gap > 0) - 1
    place = np.where(panel.gap > 0, later, np.minimum(later + 1, later[-1]))
    sign = np.where(panel.gap > 0, 1.0, np.where(panel.sizes[panel.code] > 1, -1.0, np.nan))
    return sign * z[:, place], np.broadcast_to(sd, z.shape)[:, place]


def by_observation(values: Mapping[str, np.ndarray], rows: list[str]) -> xr.Dataset:
    legal = _renaming(values, _DIMS)
    variables = {legal[name]: (_DIMS[-array.ndim :], array) for name, array in values.items()}
    sizes = zip(_DIMS, next(iter(values.values())).shape[:-1], strict=False)
    coords = {"observation": rows, **{dim: np.arange(size) for dim, size in sizes}}
    return xr.Dataset(variables, coords)


def _renaming(names: Collection[str], barred: Collection[str]) -> dict[str, str]:
    """The nearest names that are free, as "C_M1" for "C/M1" and "draw_" for "draw"."""
    legal = {name: name for name in names if name not in barred}
    for name in (name for name in names if name in barred):
        nearest = name.replace("/", "_")
        while nearest in barred or nearest in legal.values():
            nearest += "_"
        legal[name] = nearest
    return legal
