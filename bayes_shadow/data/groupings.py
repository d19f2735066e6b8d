"""The columns that divide a survey's households into groups, such as waves or regions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from bayes_shadow import limits
from bayes_shadow.data import columns
from bayes_shadow.errors import InputError, Remark, listing

_NAMES_OF_WAVES = r"(survey|interview)?[ _]?(wave|year|round|period)"
_LEAST_HOUSEHOLDS, _LEAST_OF_A_KIND = 20, 5
_AMPLE_HOUSEHOLDS, _AMPLE_OF_A_KIND = 100, 20


@dataclass(frozen=True)
class Grouping:
    """A column's `levels` in order, and each household's position among them."""

    column: str
    levels: pd.Index
    codes: np.ndarray

    @classmethod
    def read(cls, table: pd.DataFrame, column: str) -> "Grouping":
        columns.require_columns(table, [column])
        codes, levels = pd.factorize(table[column], sort=True, use_na_sentinel=False)
        limits.require_within(
            len(levels), limits.UNITS, f"groups in {column!r}", "Put it into bands."
        )
        if not isinstance(levels, pd.CategoricalIndex) and levels.inferred_type == "string":
            order = sorted(range(len(levels)), key=lambda k: _in_natural_order(levels[k]))
            codes, levels = np.argsort(order)[codes], levels[order]
        return cls(column, levels, codes)

    @property
    def labels(self) -> list[str]:
        return [label_of(level) for level in self.levels]

    @property
    def names(self) -> list[str]:
        return [f"{self.column}={label}" for label in self.labels]

    @property
    def members(self) -> list[np.ndarray]:
        """The positions of each level's households."""
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])

    @property
    def is_time(self) -> bool:
        """Whether the levels are waves, in the order of time."""
        levels = self.levels
        if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex):
            return True
        if all(re.match(r"(19|20)\d\d(\D|$)", label) for label in self.labels):
            return True
        in_order = getattr(levels, "ordered", False) or all(
            re.search(r"\d", label) for label in self.labels
        )
        return _is_named_as_waves(self.column) and bool(in_order)

    def contrasts(self) -> tuple[np.ndarray, list[str]]:
        """Orthonormal Helmert contrasts by household, and their terms.

        One normal prior on all of them treats the levels alike, and has them sum to zero.
        """
        if len(self.levels) < 2:
            raise InputError(
                f"varies_by={self.column!r} has one value in the usable rows. Leave it out."
            )
        terms = [f"{name} against those before" for name in self.names[1:]]
        return -helmert(len(self.levels)).T[self.codes], terms

    def size_cautions(self, kinds: Mapping[str, np.ndarray]) -> list[str]:
        """Refuse a level that is too small to estimate, and name those that are small.

        `kinds` marks the households that the model compares with one another inside each level.
        """
        counted: list[tuple[str, np.ndarray, int, int]] = [
            ("households", np.bincount(self.codes), _LEAST_HOUSEHOLDS, _AMPLE_HOUSEHOLDS)
        ]
        counted += [
            (f"households {kind}", np.bincount(self.codes, own), _LEAST_OF_A_KIND, _AMPLE_OF_A_KIND)
            for kind, own in kinds.items()
        ]
        small: dict[str, None] = {}
        for whom, counts, least, ample in counted:
            if few := [f"{self.names[k]} has {counts[k]:.0f}" for k in np.where(counts < least)[0]]:
                raise InputError(
                    f"Hiding cannot be estimated for a group with fewer than {least} {whom}, and "
                    f"{listing(few)}. Merge such groups with others, or put {self.column!r} into "
                    "bands."
                )
            small |= dict.fromkeys(self.names[k] for k in np.where(counts < ample)[0])
        told = (
            f"There are few households in {listing(small)}, so the hiding found there leans on "
            "that of the other groups."
        )
        return [Remark(told)] if small else []


def column_of_waves(table: pd.DataFrame) -> str | None:
    """The first column that is named as waves are, and has several values."""
    return next((n for n in table if _is_named_as_waves(n) and table[n].nunique() > 1), None)


def _is_named_as_waves(column: Any) -> bool:
    return bool(re.fullmatch(_NAMES_OF_WAVES, str(column), re.IGNORECASE))


def selected(table: pd.DataFrame, selection: Any) -> np.ndarray:
    """The positions of the households that have these values, as in {"wave": 2020}."""
    if not isinstance(selection, Mapping) or not selection:
        raise InputError(
            f"Name a group of households by its columns, as in {{'wave': 2020}}; got {selection!r}."
        )
    chosen = np.ones(len(table), dtype=bool)
    for column, given in selection.items():
        grouping = Grouping.read(table, column)
        wanted = [label_of(v) for v in (given if pd.api.types.is_list_like(given) else [given])]
        if unknown := [label for label in wanted if label not in grouping.labels]:
            raise InputError(
                f"No usable household has {column} {listing(unknown)}. The values are "
                f"{listing(grouping.labels, 20)}."
            )
        chosen &= np.isin(grouping.labels, wanted)[grouping.codes]
    if not chosen.any():
        raise InputError(f"No usable household has {dict(selection)}. Choose a wider group.")
    return np.flatnonzero(chosen)


def label_of(level: Any) -> str:
    if isinstance(level, float | np.floating):
        return str(level).removesuffix(".0")
    return str(level).removesuffix(" 00:00:00")


def _in_natural_order(text: str) -> list[Any]:
    """So that "wave 2" comes before "wave 10"."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", text))]
