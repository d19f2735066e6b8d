"""What a user says about a MIMIC."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_shadow import limits
from bayes_shadow.errors import InputError, require_choice
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.mimic.structure import Structure
from bayes_shadow.inference.priors import Prior
from bayes_shadow.specification import Specification


def shared_arguments(
    causes: Any,
    indicators: Any,
    direct: Any,
    transforms: Any,
    scale: str,
    others: Sequence[str] = (),
) -> dict[str, Any]:
    require_choice("scale", scale, ("first_loading", "unit_variance"))
    x = arguments.signed_columns("causes", causes, sign_needed=False)
    y = arguments.signed_columns("indicators", indicators, sign_needed=False)
    arguments.require_some("causes", x)
    arguments.require_distinct([*x, *y])
    limits.require_within(len(y), limits.INDICATORS, "indicators", "Use fewer.")
    limits.require_within(len(x), limits.SURVEY_REGRESSORS, "causes", "Use fewer.")
    if len(y) < 2:
        raise InputError(
            "A MIMIC needs at least two indicators to tell signal from error. Add one."
        )
    effects = arguments.direct_effects(direct, list(y), list(x))
    steps = arguments.transforms(transforms, [*x, *y, *others])
    return {"causes": x, "indicators": y, "direct": effects, "transforms": steps, "scale": scale}


class IndexSpecification(Specification):
    """The arguments that the static and the dynamic MIMIC share."""

    causes: Mapping[str, str | None]
    indicators: Mapping[str, str | None]
    direct: Mapping[str, tuple[str, ...]]
    transforms: Mapping[str, tuple[Any, ...]]
    scale: str

    def _has_term(self, name: str, term: str) -> bool:
        return name == "direct" and arguments.has_direct_effect(self.direct, term)

    def _structure(self, correlated: Sequence[Sequence[str]] = ()) -> Structure:
        x, y = list(self.causes), list(self.indicators)
        first = -1.0 if self.indicators[y[0]] == "-" else 1.0
        return Structure(
            x,
            y,
            first if self.scale == "first_loading" else None,
            [(y.index(p), x.index(q)) for p, listed in self.direct.items() for q in listed],
            [(y.index(a), y.index(b)) for a, b in correlated],
        )


class MimicSpecification(IndexSpecification):
    """An index of the shadow economy, from a cross-section (no `time`), a series or a panel.

    causes, indicators: lists of columns, or mappings from each to the sign that theory gives it.
        Indicators may have missing values.
    direct: for some indicators, the causes that also act on them directly.
    correlated: pairs of indicators whose errors are correlated; no indicator in two pairs.
    transforms: for some columns, steps in order, among "log", "logit", "lag", "diff" and "growth".
        The first may be a ratio, such as {"of": "taxes", "to": "gdp", "times": 100}.
    scale: "first_loading" fixes the first loading at 1, or at -1 if its sign is "-";
        "unit_variance" fixes the latent error's variance at 1.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    correlated: tuple[tuple[str, ...], ...]

    def __init__(
        self,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None],
        direct: Mapping[str, Sequence[str]] | None = None,
        *,
        correlated: Sequence[Sequence[str]] = (),
        transforms: Mapping[str, Any] | None = None,
        scale: str = "first_loading",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        shared = shared_arguments(causes, indicators, direct, transforms, scale)
        pairs = arguments.correlated_pairs(correlated, list(shared["indicators"]))
        self._set(**shared, correlated=pairs, priors=arguments.prior_mapping(priors))
        self._structure(pairs).require_identified()
