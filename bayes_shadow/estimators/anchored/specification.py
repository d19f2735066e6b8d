"""What a user says about benchmarks, causes and indicators."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd

from bayes_shadow import limits
from bayes_shadow.data.benchmarks import benchmark_table
from bayes_shadow.data.countries import spelt_as
from bayes_shadow.errors import InputError, is_number
from bayes_shadow.estimators import arguments
from bayes_shadow.inference.priors import Prior
from bayes_shadow.specification import Specification


class AnchoredSpecification(Specification):
    r"""The shadow economy of every country and period, on the scale of direct measurements.

    It takes the benchmarks' definition: for statistical offices' figures, the non-observed
    economy, which official GDP already includes. Use it to compare countries, or to fill the gaps
    between a few benchmarks. The coefficients are not causal.

    Parameters
    ----------
    benchmarks : DataFrame
        The columns `unit`, `time` and `value` (in percent of official GDP), and optionally the
        standard deviation `sd` and the `source`. With a column `concept`, such as "total",
        "informal_sector" or "underground", the two parts are estimated apart; docs/anchored.md
        lists the concepts, and the choices for a column `denominator`.
    causes : list of str or dict
        The columns that drive the shadow economy, or a mapping from each to its sign ("+", "-" or
        None).
    indicators : list of str or dict, optional
        Columns that reflect the shadow economy, or a mapping from each to its sign. They may be
        missing almost everywhere.
    transforms : dict, optional
        For some columns, a step or a list of steps among "log", "log1p", "logit", "lag", "diff",
        "growth" and "median" (of three periods, which removes a single odd value). The first may
        be a ratio, such as ``{"of": "taxes", "to": "gdp", "times": 100}``.
    extrapolation : float, default 0.5
        The standard deviation of a cause's slope beyond the range that the benchmarks cover, as a
        fraction of that slope.
    heavy_tails : bool, default False
        Whether the country effects follow Student's t with estimated degrees of freedom, so that a
        few countries may lie far from what their causes predict. It needs benchmarks with
        concepts.
    priors : dict of str to Prior, optional
        Priors in place of the defaults, keyed by ``"parameter"`` or ``"parameter[term]"``.

    Notes
    -----
    With :math:`\eta` the logit of the share in country :math:`n` and period :math:`t`:

    .. math::

        \eta_{nt} = a + \gamma' x_{nt} + \sum_k (l_k L_{kn} + m_k M_{knt}) + u_n + d_{nt}

        \operatorname{logit} B_{nts} = \eta_{nt} + b_{ns} + e_{nts}

    Here :math:`a` is an intercept, :math:`x` the causes with slopes :math:`\gamma`, :math:`u` a
    country effect and :math:`d` an AR(1) drift. :math:`L` and :math:`M` are the level and the
    movements that indicator :math:`k` shows beyond the causes; their weights :math:`l` and
    :math:`m` are learnt from the benchmarks alone. :math:`B` is a benchmark from source :math:`s`,
    with the source's lasting error :math:`b` and its own error :math:`e`. Beyond the benchmarks'
    range of a cause its slope may differ, by as much as `extrapolation` allows.

    With concepts, each part has its own :math:`\eta`, with separate slopes between and within
    countries. The informal sector :math:`I` and the underground economy :math:`U` sum to the total:

    .. math::

        I = \operatorname{logit}^{-1}(\eta_1), \qquad U = (1 - I) \operatorname{logit}^{-1}(\eta_2)

    References
    ----------
    The model is our own. It is motivated by the failures of calibration that this paper explains:

    Smrčková, M. and Brůna, K. (2024). Explaining implausible results in shadow economy estimation
    using MIMIC models. https://doi.org/10.54694/stat.2024.12

    Examples
    --------
    >>> data = bs.simulate.panel(16, 8, seed=0)
    >>> names = {"country": "unit", "quarter": "time", "true_shadow": "value"}
    >>> benchmarks = data.iloc[:100:3].rename(columns=names).assign(sd=0.3)
    >>> model = bs.Anchored(benchmarks, ["tax_time", "unemployment"], ["electricity"])
    >>> quick = {"seed": 1, "draws": 200, "chains": 2, "progress": False}
    >>> fit = model.fit(data, "country", "quarter", **quick)
    >>> len(fit.shadow())  # every country and period, with or without a benchmark
    128
    >>> fit.uncertainty().columns.tolist()
    ['source', 'share', 'from_prior']
    >>> scores = fit.validate(folds=2, progress=False)
    >>> scores.table()["test"].unique().tolist()
    ['countries held out', 'later years']
    """

    causes: Mapping[str, str | None]
    indicators: Mapping[str, str | None]
    transforms: Mapping[str, tuple[Any, ...]]
    extrapolation: float
    heavy_tails: bool

    def __init__(
        self,
        benchmarks: pd.DataFrame,
        causes: Sequence[str] | Mapping[str, str | None],
        indicators: Sequence[str] | Mapping[str, str | None] | None = None,
        *,
        transforms: Mapping[str, Any] | None = None,
        extrapolation: float = 0.5,
        heavy_tails: bool = False,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        x = arguments.signed_columns("causes", causes, sign_needed=False)
        y = arguments.signed_columns("indicators", indicators, sign_needed=False)
        arguments.require_some("causes", x)
        arguments.require_distinct([*x, *y])
        limits.require_within(len(y), limits.INDICATORS, "indicators", "Use fewer.")
        if not is_number(extrapolation) or not 0 <= extrapolation <= 10:
            raise InputError(f"extrapolation={extrapolation!r}: give a number from 0 to 10.")
        table = benchmark_table(benchmarks, by_source=True)
        if arguments.flag("heavy_tails", heavy_tails) and "concept" not in table:
            raise InputError(
                "heavy_tails=True needs benchmarks with a column 'concept'. Add one, such as "
                "'total', or leave heavy_tails out."
            )
        self._set(
            benchmarks=table,
            causes=x,
            indicators=y,
            transforms=arguments.transforms(transforms, [*x, *y]),
            extrapolation=float(extrapolation),
            heavy_tails=bool(heavy_tails),
            priors=arguments.prior_mapping(priors),
        )

    @property
    def benchmarks(self) -> pd.DataFrame:
        """A copy of the table of benchmarks, as the model read it."""
        return self._arguments["benchmarks"].copy()

    def _without_unit(self, unit: str) -> Self:
        table = self.benchmarks
        if "unit" not in table:
            return self
        others = [name != unit for name in spelt_as(list(table["unit"]), [unit])]
        return self.replace(benchmarks=table[others])
