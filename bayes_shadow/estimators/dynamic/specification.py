"""What a user says about a dynamic MIMIC."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_shadow.errors import require_count
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.mimic.specification import IndexSpecification, shared_arguments
from bayes_shadow.estimators.state_space.system import MOST_LAGS
from bayes_shadow.inference.priors import Prior


class DynamicSpecification(IndexSpecification):
    """An index of a shadow economy that persists, for one series or a panel.

    causes, indicators, direct, transforms, scale, priors: as for `Mimic`. An annual indicator can
        sit beside quarterly ones: leave its other quarters empty.
    lags: the order of the latent variable's autoregression.
    cause_lags: how many earlier periods of each cause also enter.
    autocorrelated: give each indicator's error an AR(1) coefficient.
    """

    lags: int
    cause_lags: int
    autocorrelated: bool

    def __init__(
        self,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None],
        lags: int = 1,
        *,
        cause_lags: int = 0,
        autocorrelated: bool = False,
        direct: Mapping[str, Sequence[str]] | None = None,
        transforms: Mapping[str, Any] | None = None,
        scale: str = "first_loading",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set_dynamic(
            shared_arguments(causes, indicators, direct, transforms, scale),
            lags,
            cause_lags,
            autocorrelated,
            priors,
        )

    def _set_dynamic(
        self, shared: dict[str, Any], lags: Any, cause_lags: Any, autocorrelated: Any, priors: Any
    ) -> None:
        self._set(
            **shared,
            lags=require_count("lags", lags, 1, MOST_LAGS),
            cause_lags=require_count("cause_lags", cause_lags, 0, MOST_LAGS),
            autocorrelated=arguments.flag("autocorrelated", autocorrelated),
            priors=arguments.prior_mapping(priors),
        )
        self._structure().require_identified()


class StructuralSpecification(DynamicSpecification):
    """A dynamic MIMIC with the shadow economy's effect on output growth.

    growth: the column of output growth (or of output, with a transform).
    controls: columns that also act on growth; causes may be among them.
    direct_growth: let each cause and its lags act on growth directly too.
        Without that, as in the paper, such an effect passes for the shadow economy's.
    lags: the order of the latent variable, of growth, and of the effect of one on the other.
    The other arguments are those of `DynamicMimic`.
    """

    growth: str
    controls: tuple[str, ...]
    direct_growth: bool

    def __init__(
        self,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None],
        growth: str,
        controls: Sequence[str] = (),
        lags: int = 4,
        *,
        direct_growth: bool = True,
        cause_lags: int = 0,
        autocorrelated: bool = False,
        direct: Mapping[str, Sequence[str]] | None = None,
        transforms: Mapping[str, Any] | None = None,
        scale: str = "first_loading",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        of_growth: dict[str, Any] = {
            "growth": arguments.column_name("growth", growth),
            "controls": arguments.column_names("controls", controls),
            "direct_growth": arguments.flag("direct_growth", direct_growth),
        }
        shared = shared_arguments(
            causes, indicators, direct, transforms, scale, [growth, *of_growth["controls"]]
        )
        arguments.require_distinct([growth, *shared["indicators"], *of_growth["controls"]])
        arguments.require_distinct([growth, *shared["causes"]])
        self._set_dynamic(shared | of_growth, lags, cause_lags, autocorrelated, priors)
