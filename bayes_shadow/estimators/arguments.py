"""Checking a specification's arguments and making them immutable."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from bayes_shadow.data.transforms import STEPS
from bayes_shadow.errors import InputError, is_number, listing, suggestion
from bayes_shadow.inference.priors import Prior, as_prior

Value = TypeVar("Value")


class FrozenMap(Mapping[str, Value]):
    """A read-only mapping that, unlike MappingProxyType, can be sent to another process."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def column_name(argument: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{argument} takes the names of columns, as text; got {value!r}.")
    return value


def optional_column(argument: str, value: Any) -> str | None:
    return None if value is None else column_name(argument, value)


def column_names(argument: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, Mapping | set):
        raise InputError(f"{argument} takes a list of column names; got {value!r}.")
    items = value if pd.api.types.is_list_like(value) else [value]
    return tuple(column_name(argument, name) for name in items)


def signed_columns(argument: str, value: Any, *, sign_needed: bool) -> FrozenMap[str | None]:
    """A mapping from column to "+" or "-"; where no sign is needed, a list will do."""
    if not isinstance(value, Mapping):
        names = column_names(argument, value)
        require_distinct(names)
        value = dict.fromkeys(names)
    for name, sign in value.items():
        column_name(argument, name)
        if sign not in ("+", "-") and (sign_needed or sign not in (None, "free")):
            raise InputError(
                f"{argument}: give {name!r} the sign that theory expects, '+' or '-', "
                f"as in {argument}={{{name!r}: '+'}}."
            )
    return FrozenMap({name: None if sign == "free" else sign for name, sign in value.items()})


def lists_by_column(
    argument: str, value: Any, keys: Sequence[str], items: Sequence[str], example: str
) -> Mapping[str, tuple[str, ...]]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{argument} takes a mapping, as in {example}.")
    lists = {key: column_names(argument, listed) for key, listed in (value or {}).items()}
    for key, listed in lists.items():
        for name, known in ((key, keys), *((item, items) for item in listed)):
            if name not in known:
                raise InputError(
                    f"{argument} names {name!r}, which is not one of {listing(known, 20)}."
                    f"{suggestion(name, known)} Write it as in {example}."
                )
    return FrozenMap(lists)


def transforms(
    value: Any, names: Sequence[str], levels: Sequence[str] = ()
) -> FrozenMap[tuple[Any, ...]]:
    """For some of these columns, a step or a list of steps. `levels` must stay so."""
    example = "{'gdp': ['log', 'diff'], 'tax': {'of': 'taxes', 'to': 'gdp', 'times': 100}}"
    if not isinstance(value, Mapping | None):
        raise InputError(f"transforms takes a mapping, as in {example}.")
    recipes, named = {}, {}
    for name, given in (value or {}).items():
        is_one = isinstance(given, Mapping | set) or not pd.api.types.is_list_like(given)
        steps = [] if given is None else [given] if is_one else list(given)
        if steps and isinstance(steps[0], Mapping):
            recipes[name] = (_ratio(name, steps.pop(0), example),)
        if "ratio" in steps or any(isinstance(step, Mapping) for step in steps):
            raise InputError(
                f"A ratio must be the first step in the transforms of {name!r}. Write it as in "
                f"{example}."
            )
        if name in levels and any(
            step in STEPS and step not in ("lag", "median") for step in steps
        ):
            raise InputError(
                f"The model needs {name!r} in levels, and takes any logarithm itself. Leave that "
                "transform out."
            )
        named[name] = steps
    lists = lists_by_column("transforms", named, names, STEPS, example)
    return FrozenMap({name: (*recipes.get(name, ()), *steps) for name, steps in lists.items()})


def _ratio(name: str, recipe: Mapping[str, Any], example: str) -> FrozenMap[Any]:
    if not recipe or set(recipe) - {"of", "to", "times"} or not is_number(recipe.get("times", 1)):
        raise InputError(
            f"The ratio {name!r} takes the keys 'of' and 'to', and a number under 'times', as in "
            f"{example}."
        )
    checked = {k: float(v) if k == "times" else column_name(k, v) for k, v in recipe.items()}
    return FrozenMap(checked)


def second_stage_transforms(
    value: Any, names: Sequence[str], first: Iterable[str]
) -> FrozenMap[tuple[Any, ...]]:
    """A column means one thing in both stages, so those of the `first` are transformed there."""
    steps = transforms(value, names)
    if shared := [repr(name) for name in first if name in steps]:
        raise InputError(
            f"The currency demand model also uses {listing(shared)}. Give the transform to that "
            "model, and it will apply to both stages."
        )
    return steps


def direct_effects(
    value: Any, indicators: Sequence[str], causes: Sequence[str]
) -> Mapping[str, tuple[str, ...]]:
    effects = lists_by_column("direct", value, indicators, causes, "{'gdp': ['unemployment']}")
    for listed in effects.values():
        require_distinct(listed)
    return effects


def correlated_pairs(value: Any, indicators: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    pairs = tuple(column_names("correlated", pair) for pair in value or ())
    named = [name for pair in pairs for name in pair]
    if len(set(named) & set(indicators)) != len(named) or any(len(pair) != 2 for pair in pairs):
        raise InputError(
            "correlated takes pairs of indicators, as in [('cash', 'gdp')], with none in two "
            "pairs: that keeps their covariance positive definite. The indicators are "
            f"{listing(indicators)}."
        )
    return pairs


def has_direct_effect(
    direct: Mapping[str, Sequence[str]], term: str, trend: object = False
) -> bool:
    """Indicators' own trends are direct effects too. The term "" is any term."""
    declared = [f"{name} ~ {cause}" for name, causes in direct.items() for cause in causes]
    if not term:
        return bool(declared or trend)
    return term in declared or (bool(trend) and term.endswith(" trend"))


def require_distinct(names: Iterable[str]) -> None:
    if repeated := [repr(name) for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{listing(repeated)} is named more than once. Give a column one role.")


def require_some(argument: str, value: Any) -> None:
    if not value:
        raise InputError(f"{argument} is empty. Name at least one column.")


def flag(argument: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{argument}={value!r}: give True or False.")
    return bool(value)


def prior_mapping(priors: Any) -> FrozenMap[Prior]:
    if not isinstance(priors, Mapping | None):
        raise InputError("priors takes a mapping, as in {'coefficient[tax]': bs.Prior(...)}.")
    return FrozenMap({k: as_prior(v, f"priors[{k!r}]") for k, v in (priors or {}).items()})
