"""What a user says about cash and indicators together."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from bayes_shadow.errors import InputError, require_count
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.currency_demand.estimator import CurrencyDemand
from bayes_shadow.estimators.state_space.system import MOST_LAGS
from bayes_shadow.estimators.tanzi.design import TanziDesign, money_columns
from bayes_shadow.estimators.tanzi.estimator import Tanzi
from bayes_shadow.inference.priors import Prior
from bayes_shadow.specification import Specification


class JointSpecification(Specification):
    """The shadow economy from cash and other indicators at once.

    cda: a CurrencyDemand. Its error structure and its trend apply to every indicator as well.
    indicators: a list of columns, or a mapping from each to its sign; values may be missing.
    direct: for some indicators, the determinants that also act on them directly.
    lags: the order of the latent error's autoregression.
    transforms: as for CurrencyDemand, for the indicators.
    priors: a Prior for each `parameter` or `parameter[term]`, over and above those of `cda`.
    """

    cda: CurrencyDemand | Tanzi
    indicators: Mapping[str, str | None]
    direct: Mapping[str, tuple[str, ...]]
    lags: int
    transforms: Mapping[str, tuple[Any, ...]]

    def __init__(
        self,
        cda: CurrencyDemand | Tanzi,
        indicators: Sequence[str] | Mapping[str, str | None],
        *,
        direct: Mapping[str, Sequence[str]] | None = None,
        lags: int = 1,
        transforms: Mapping[str, Any] | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        if not isinstance(cda, CurrencyDemand | Tanzi):
            raise InputError(
                "Joint has one stage, and takes a CurrencyDemand or a Tanzi. For a fit, a table or "
                "a ModelAverage, use Hybrid."
            )
        if cda.errors == "ecm":
            raise InputError(
                "Joint has no error correction, since its latent error is the persistent part. "
                "Use errors='ar1', or give this Tanzi to Hybrid."
            )
        drivers = [*cda.determinants, *getattr(cda, "payments", ())]
        amounts = [cda.cash_ratio] if isinstance(cda, CurrencyDemand) else money_columns(cda)
        y = arguments.signed_columns("indicators", indicators, sign_needed=False)
        self._set(
            cda=cda,
            indicators=y,
            direct=arguments.direct_effects(direct, list(y), drivers),
            lags=require_count("lags", lags, 1, MOST_LAGS),
            transforms=arguments.transforms(transforms, list(y)),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("indicators", self.indicators)
        arguments.require_distinct([*{*amounts, *drivers, *cda.controls}, *self.indicators])

    def _with(self, setting: Mapping[str, Any]) -> Self:
        passed_on = {
            k: v
            for k, v in setting.items()
            if k in self.cda._arguments and k not in self._arguments
        }
        direct = {key: value for key, value in setting.items() if key not in passed_on}
        return super()._with({"cda": self.cda._with(passed_on), **direct})

    def _has_term(self, name: str, term: str) -> bool:
        return name == "direct" and arguments.has_direct_effect(self.direct, term, self.cda.trend)

    def _setting_names(self) -> list[str]:
        return list({**self._arguments, **self.cda._arguments})

    def _of_log_currency(self, design: TanziDesign) -> Self:
        """The same on Tanzi's equation, whose path is the log of all over registered cash."""
        return self.replace(cda=CurrencyDemand(**design.stated._arguments))
