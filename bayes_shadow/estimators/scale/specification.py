"""What a user says about the scale equation."""

from collections.abc import Mapping
from typing import Any

from bayes_shadow.estimators import arguments
from bayes_shadow.inference.priors import Prior
from bayes_shadow.specification import Specification


class ScaleSpecification(Specification):
    """The long-run size of the shadow economy, from one country's series.

    output, consumption: columns in one and the same unit.
    money, wage: columns in any unit.
    interest_rate: the nominal rate as a fraction (0.05, not 5).
    trend: include the paper's term in the cube root of time.
    transforms: as for CurrencyDemand.
    priors: a Prior for `ratio` (percent of market output) or `error_variance`.
    """

    output: str
    money: str
    consumption: str
    interest_rate: str
    wage: str
    trend: bool
    transforms: Mapping[str, tuple[Any, ...]]

    def __init__(
        self,
        output: str,
        money: str,
        consumption: str,
        interest_rate: str,
        wage: str,
        *,
        trend: bool = True,
        transforms: Mapping[str, Any] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        names = {
            "output": output,
            "money": money,
            "consumption": consumption,
            "interest_rate": interest_rate,
            "wage": wage,
        }
        arguments.require_distinct(arguments.column_name(*item) for item in names.items())
        self._set(
            **names,
            trend=arguments.flag("trend", trend),
            transforms=arguments.transforms(transforms, [*names.values()], [*names.values()]),
            priors=arguments.prior_mapping(priors),
        )
