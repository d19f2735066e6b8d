"""What a user says about the scale equation."""

from collections.abc import Mapping
from typing import Any

from bayes_shadow.estimators import arguments
from bayes_shadow.inference.priors import Prior
from bayes_shadow.specification import Specification


class ScaleSpecification(Specification):
    r"""The long-run size of the shadow economy, from one country's macroeconomic series.

    It measures shadow output in percent of market output, as one figure for the whole sample. Use
    it for a benchmark that rests on theory, to give a MIMIC's index a level. Give every series in
    levels.

    Parameters
    ----------
    output : str
        The column of market output.
    money : str
        The column of the money stock, in any unit.
    consumption : str
        The column of consumption, in the same unit as `output`.
    interest_rate : str
        The column of the nominal interest rate, as a fraction (0.05, not 5).
    wage : str
        The column of the wage, in any unit.
    trend : bool, default True
        Whether to include the paper's term in the cube root of time.
    transforms : dict, optional
        For some columns, a step or a list of steps among "log", "logit", "lag", "diff" and
        "growth". The first may be a ratio, such as ``{"of": "taxes", "to": "gdp", "times": 100}``.
    priors : dict of str to Prior, optional
        A prior for "ratio" (in percent of market output) or "error_variance".

    Notes
    -----
    With output :math:`y`, consumption :math:`c` and a normal error :math:`e` in period :math:`t`,
    equation 63 of the paper is:

    .. math::

        \log y_t = a_0 + \log(a_1 x_{1t} + \dots + a_4 x_{4t} - c_t + a_5 t^{1/3}) + e_t

    The :math:`a` are coefficients, and the regressors are made from money :math:`m`, the interest
    rate :math:`R` and the wage :math:`w`:

    .. math::

        x_1 = \frac{m}{2}, \quad x_2 = \frac{m R^2}{4 w (1 + R)}, \quad
        x_3 = \frac{c R (1 + 1.5 R)}{w (1 + R)}, \quad x_4 = \frac{c R^3}{2 w^2 (1 + R)}

    The ratio of shadow to market output is :math:`\exp(-a_0)`, which is minus one over the effect
    of consumption on output. It exists only if output falls with consumption, other things being
    equal; otherwise the diagnostic "consumption_sign" fails.

    References
    ----------
    Gillman, M. and Cziráky, D. (2004). Inflation and endogenous growth in underground economies.
    wiiw Balkan Observatory Working Paper 50.

    Examples
    --------
    >>> data = bs.simulate.equilibrium(60, seed=0)
    >>> model = bs.ScaleEquation("output", "money", "consumption", "interest_rate", "wage")
    >>> quick = {"seed": 1, "draws": 200, "chains": 2, "progress": False}
    >>> fit = model.fit(data, "country", "quarter", **quick)
    >>> fit.shadow()["measure"].tolist()
    ['ratio_to_market_output']
    >>> lost = fit.tax_lost(20, gdp="output")
    >>> fit.benchmarks()["time"].tolist()  # for bs.calibrate
    ['average']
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
