"""A Record as one netCDF file. docs/files.md describes the format."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow import limits
from bayes_shadow.errors import InputError, is_number
from bayes_shadow.files import PathLike, existing_file, replacing
from bayes_shadow.inference.program import Values
from bayes_shadow.results.migrations import upgraded, with_earlier_readings
from bayes_shadow.results.record import Record

FORMAT = 4
_FIRST_WITH_CHECKSUM = 3
_JSON_FIELDS = ("model", "settings", "terms", "priors", "prior_terms", "notes", "versions")
_SAMPLE = ("chain", "draw")
Datasets = dict[str, h5py.Dataset]


def draws_dataset(draws: Values, terms: dict[str, list[str]]) -> xr.Dataset:
    """One variable a parameter; one that has a single unnamed term has no term dimension."""
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    for name, values in draws.items():
        coords.update(chain=np.arange(values.shape[0]), draw=np.arange(values.shape[1]))
        if values.ndim == 2 or terms[name] == [""]:
            variables[name] = (_SAMPLE, values.reshape(values.shape[:2]))
        else:
            variables[name] = ((*_SAMPLE, f"{name}_term"), values)
            coords[f"{name}_term"] = np.array(terms[name], dtype=object)
    return xr.Dataset(variables, coords)


def write_record(record: Record, path: PathLike, *, compressed: bool = False) -> None:
    groups = _groups(record, "")
    groups["/"].attrs["bayes_shadow_format"] = FORMAT
    # Checksums turn a damaged file into a refusal instead of wrong numbers.
    options = {"fletcher32": True} | ({"zlib": True, "complevel": 9} if compressed else {})
    encoding = {
        name: {key: dict(options) for key in group if _has_own_checksum(group[key])}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs["checksum"] = _checksum(tree)
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def _has_own_checksum(variable: xr.DataArray) -> bool:
    return bool(variable.dtype.kind in "fiu" and variable.size and variable.ndim)


def _checksum(tree: xr.DataTree) -> str:
    """Of all that HDF5's checksums leave out: attributes, names, shapes and the other arrays."""
    content = {
        node.path: [
            {name: str(value) for name, value in node.attrs.items() if name != "checksum"},
            {
                name: [v.shape, v.attrs, None if _has_own_checksum(v) else v.values.tolist()]
                for name, v in node.data_vars.items()
            },
        ]
        for node in tree.subtree
    }
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _groups(record: Record, prefix: str) -> dict[str, xr.Dataset]:
    posterior = draws_dataset(record.draws, record.terms)
    if record.paths is not None:
        posterior["shadow"] = ((*_SAMPLE, "observation"), record.paths)
    description = {name: getattr(record, name) for name in _JSON_FIELDS}
    description["stages"] = list(record.stages)
    extras = {
        name: ([f"{name}_{axis}" for axis in range(values.ndim)], values)
        for name, values in record.extras.items()
    }
    groups = {
        prefix or "/": xr.Dataset(attrs={"description": json.dumps(description)}),
        f"{prefix}/posterior": posterior,
        f"{prefix}/sample_stats": draws_dataset(record.statistics, {}),
        f"{prefix}/log_prior": draws_dataset(record.log_prior, record.prior_terms),
        f"{prefix}/data": encode_table(record.data),
        f"{prefix}/extras": xr.Dataset(extras),
    }
    for name, stage in record.stages.items():
        groups |= _groups(stage, f"{prefix}/stage_{name}")
    if record.other_signs is not None:
        groups |= _groups(record.other_signs, f"{prefix}/other_signs")
    return groups


def read_record(path: PathLike) -> Record:
    file = existing_file(path)
    try:
        with h5py.File(file, "r") as root:
            tree = _tree(_own_groups(root, file))
            saved_format = tree.attrs.get("bayes_shadow_format")
            if saved_format is None:
                raise InputError(f"{file.name!r} is not a saved fit. Give a file from fit.save().")
            if saved_format > FORMAT:
                raise InputError(
                    f"{file.name!r} has format {saved_format}, and this release reads up to "
                    f"{FORMAT}. Upgrade bayes_shadow."
                )
            is_covered = saved_format >= _FIRST_WITH_CHECKSUM or "checksum" in tree.attrs
            if is_covered and tree.attrs["checksum"] != _checksum(tree):
                raise ValueError("its content does not match its checksum")
            record = upgraded(_record(tree), int(saved_format))
            return with_earlier_readings(record) if saved_format <= 3 else record
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{file.name!r} is damaged, or is not a saved fit ({error}). "
            "Restore it from a copy, or fit the model again."
        ) from error


def _own_groups(root: h5py.File, file: Path) -> dict[h5py.Group, Datasets]:
    """HDF5 can take a file's content from other files, which would be the reader's own."""
    waiting, groups = [root["/"]], dict[h5py.Group, Datasets]()
    while waiting:
        groups[group := waiting.pop()] = {}
        for name in group:
            is_plain = isinstance(group.get(name, getlink=True), h5py.HardLink)
            item = group[name] if is_plain else None
            if isinstance(item, h5py.Group):
                is_plain = item not in groups and item not in waiting
                waiting.append(item)
            elif isinstance(item, h5py.Dataset):
                is_plain, groups[group][name] = not (item.external or item.is_virtual), item
            if not is_plain:
                raise InputError(
                    f"{file.name!r} takes {name!r} from elsewhere, by a link or by external "
                    "storage. No saved fit does that, and it could expose a file of yours, so "
                    "it was not opened. Ask for the file as fit.save() wrote it."
                )
    size = sum(item.nbytes for items in groups.values() for item in items.values())
    most = max(limits.FILE_BYTES, 10 * file.stat().st_size)
    limits.require_within(size, most, "unpacked bytes", "Give the file as fit.save() wrote it.")
    return groups


def _tree(groups: dict[h5py.Group, Datasets]) -> xr.DataTree:
    """Without the dimensions, which a Record does not need and xarray is slow to look up."""

    def attributes(item: Any) -> dict[str, Any]:
        own = (name for name in item.attrs if name[0] != "_" and name != "DIMENSION_LIST")
        return {name: np.asarray(item.attrs[name]).item() for name in own}

    def variable(name: str, item: h5py.Dataset) -> xr.Variable:
        attrs = attributes(item)
        # netCDF has no type for truth values.
        values = np.asarray(item[()], attrs.pop("dtype", None))
        return xr.Variable([f"{name} {axis}" for axis in range(values.ndim)], values, attrs)

    return xr.DataTree.from_dict(
        {
            group.name: xr.Dataset(
                {name: variable(name, item) for name, item in items.items() if not item.is_scale},
                attrs=attributes(group),
            )
            for group, items in groups.items()
        }
    )


def _record(node: Any) -> Record:
    description = json.loads(node.attrs["description"])

    def vectors(group: str, names: Any) -> Values:
        return {name: np.atleast_3d(node[group][name].values) for name in names}

    def arrays(group: str) -> Values:
        return {str(name): variable.values for name, variable in node[group].data_vars.items()}

    posterior = node["posterior"]
    return Record(
        data=decode_table(node["data"].to_dataset()),
        draws=vectors("posterior", description["terms"]),
        statistics=arrays("sample_stats"),
        log_prior=vectors("log_prior", description["prior_terms"]),
        paths=posterior["shadow"].values if "shadow" in posterior else None,
        extras=arrays("extras"),
        stages={name: _record(node[f"stage_{name}"]) for name in description["stages"]},
        other_signs=_record(node["other_signs"]) if "other_signs" in node.children else None,
        **{name: description[name] for name in _JSON_FIELDS},
    )


def encode_table(table: pd.DataFrame) -> xr.Dataset:
    variables = {f"column_{k}": _encode(table.iloc[:, k]) for k in range(table.shape[1])}
    variables["index"] = _encode(table.index.to_flat_index().to_series())
    return xr.Dataset(variables, attrs={"names": json.dumps([_plain(c) for c in table.columns])})


def decode_table(group: xr.Dataset) -> pd.DataFrame:
    names = json.loads(group.attrs["names"])
    table = pd.DataFrame({k: _decode(group[f"column_{k}"]) for k in range(len(names))})
    table.columns = pd.Index(names)
    table.index = pd.Index(_decode(group["index"]))
    return table


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if isinstance(value, str | bool) or is_number(value) else str(value)


def _encode(column: pd.Series) -> xr.Variable:
    """Numbers as they are; anything else as codes into a JSON list of levels."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return xr.Variable("row", column.to_numpy())
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories
        kind = {"categories": str(levels.dtype), "ordered": bool(column.cat.ordered)}
    else:
        if column.dtype == object:
            column = column.map(_plain, na_action="ignore").astype(object)
        codes, levels = pd.factorize(column)
        kind = {"dtype": str(column.dtype)}
    description = {**kind, "levels": [_plain(level) for level in levels]}
    return xr.Variable("row", codes.astype(np.int64), {"coding": json.dumps(description)})


def _decode(variable: xr.DataArray) -> pd.Series:
    if "coding" not in variable.attrs:
        return pd.Series(variable.values)
    coding = json.loads(variable.attrs["coding"])
    levels = pd.Series(coding["levels"], dtype=object)
    dtype = coding.get("dtype", coding.get("categories"))
    # Intervals (from pandas.cut) and other exotic types come back as their labels.
    with contextlib.suppress(TypeError, ValueError):
        levels = levels.astype(dtype)
    if "categories" in coding:
        return pd.Series(pd.Categorical.from_codes(variable.values, levels, coding["ordered"]))
    return levels.reindex(variable.values).reset_index(drop=True)
