"""The equilibrium model's parameters, and what it implies over their priors."""

import textwrap
from collections.abc import Mapping, Sequence
from math import inf, log
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow import errors, limits
from bayes_shadow.errors import InputError, is_number, require_choice, require_count, suggestion
from bayes_shadow.inference.parameters import (
    Parameter,
    Term,
    override,
    prior_row,
    prior_rows,
    prior_table,
)
from bayes_shadow.inference.priors import Prior, as_prior
from bayes_shadow.inference.sampling import checked_seed, stream
from bayes_shadow.report import display, page
from bayes_shadow.results.summaries import bands, summarise
from bayes_shadow.specification import Specification
from bayes_shadow.theory.balanced_path import Arrays, balanced_paths
from bayes_shadow.theory.claims import claims

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARE, _POSITIVE = (0.0, 1.0), (0.0, inf)


def _about(typical: float, spread: float) -> Prior:
    return Prior("LogNormal", mu=log(typical), sigma=spread)


def _share(mean: float, sd: float) -> Prior:
    return Prior("Beta", mu=mean, sigma=sd)


# Each parameter's range and default. The paper gives no values; these give plausible economies.
_PARAMETERS: dict[str, tuple[tuple[float, float], Prior | float]] = {
    "labour_tax": (_SHARE, 0.3),
    "capital_tax": (_SHARE, 0.2),
    "goods_tax": (_POSITIVE, 0.2),
    "money_growth": ((-1.0, inf), 0.06),
    "market_weight": (_SHARE, _share(0.68, 0.05)),
    "substitution": ((-inf, 1.0), Prior("Normal", mu=0.4, sigma=0.15)),
    "leisure_weight": (_POSITIVE, _about(1.3, 0.05)),
    "discount": (_POSITIVE, _about(0.04, 0.05)),
    "market_productivity": (_POSITIVE, 1.0),
    "shadow_productivity": (_POSITIVE, _about(0.9, 0.15)),
    "market_capital_share": (_SHARE, _share(0.35, 0.03)),
    "shadow_capital_share": (_SHARE, _share(0.25, 0.06)),
    "education_productivity": (_POSITIVE, _about(0.23, 0.03)),
    "capital_depreciation": (_POSITIVE, _about(0.05, 0.2)),
    "human_depreciation": (_POSITIVE, _about(0.05, 0.1)),
    "credit_productivity": (_POSITIVE, _about(1.2, 0.12)),
    "credit_elasticity": (_SHARE, _share(0.3, 0.05)),
    "corruption_productivity": (_POSITIVE, _about(2.0, 0.3)),
    "corruption_elasticity": (_SHARE, _share(0.5, 0.1)),
}
_MAY_BE_ZERO = [name for name in _PARAMETERS if name.endswith(("_tax", "_depreciation"))]
_QUANTITIES = {
    "shadow_share": "% of total output",
    "growth": "% a year",
    "cash_share": "% of purchases",
}
_TITLE = "Gillman and Cziraky's balanced growth path: theory, not an estimate"
_MANY_LOST = 0.1


def _number(name: str, value: Any) -> float:
    low, high = _PARAMETERS[name][0]
    closed = name in _MAY_BE_ZERO
    if not is_number(value) or not (low < value < high or (closed and value == 0)):
        raise InputError(
            f"{name}={value!r}: give a number {'from' if closed else 'above'} {low:g} and below "
            f"{high:g}, or a bs.Prior. Rates are fractions: 0.3, not 30."
        )
    return float(value)


class Equilibrium(Specification):
    r"""Gillman and Cziraky's model of growth with money, taxes and a shadow sector.

    It is a theoretical model: it uses no data and estimates nothing. Market goods are taxed and can
    be bought on credit. Shadow goods need cash, and pay fees to corrupt officials that equal the
    taxes.

    Parameters
    ----------
    **parameters : float or Prior
        Any of the parameters below. Rates are fractions, per year where time matters: 0.3, not 30.
        `priors` lists the defaults, which are plausible values; the paper gives none.

        - Policy: `labour_tax` (:math:`\tau_l`), `capital_tax` (:math:`\tau_k`), `goods_tax`
          (:math:`\tau_c`) and `money_growth` (:math:`\sigma`).
        - Preferences: `market_weight` (:math:`\nu`), `substitution` (:math:`\varepsilon`),
          `leisure_weight` (:math:`\varrho`) and `discount` (:math:`\rho`).
        - Production: `market_productivity` (:math:`A_m`), `market_capital_share` (:math:`\beta`),
          `shadow_productivity` (:math:`A_n`) and `shadow_capital_share` (:math:`\alpha`).
        - Accumulation: `education_productivity` (:math:`A_h`), `human_depreciation`
          (:math:`\delta_h`) and `capital_depreciation` (:math:`\delta_k`).
        - Credit: `credit_productivity` (:math:`A_d`) and `credit_elasticity` (:math:`\gamma`).
        - Corruption: `corruption_productivity` (:math:`A_c`) and `corruption_elasticity`
          (:math:`\omega`).

    Notes
    -----
    The household values market goods :math:`c_m`, shadow goods :math:`c_n` and leisure :math:`x`.
    Each sector produces with capital :math:`k`, labour :math:`l` and human capital :math:`h`
    (equations 2, 25 and 26 of the paper):

    .. math::

        u = \frac{1}{\varepsilon} \ln[\nu c_m^\varepsilon + (1 - \nu) c_n^\varepsilon]
            + \varrho \ln x

        y_m = A_m k_m^\beta (l_m h)^{1 - \beta}, \qquad c_n = A_n k_n^\alpha (l_n h)^{1 - \alpha}

    On the balanced growth path, with rental rate :math:`r` and inflation :math:`\pi`, growth
    :math:`g` and the nominal interest rate :math:`R` satisfy (42, 46, 47 and 49):

    .. math::

        g = (1 - \tau_k) r - \delta_k - \rho = A_h (1 - x) - \delta_h - \rho = \sigma - \pi,
        \qquad R = \rho + \sigma

    With wage :math:`w` and relative price of shadow goods :math:`p_n`, the share :math:`a` of
    market goods bought with cash and the mix of the two goods are (44 and 40):

    .. math::

        1 - a = A_d \left[\frac{\gamma A_d R (1 + \tau_c)}{(1 - \tau_l) w}
            \right]^{\gamma / (1 - \gamma)}

        \frac{c_n}{c_m} = \left[\frac{1 - \nu}{\nu} \,
            \frac{1 + a R + (1 - a) \gamma R}{p_n (1 + R)}\right]^{1 / (1 - \varepsilon)}

    Market output covers consumption and investment, :math:`y_m = c_m + (g + \delta_k) k`, and the
    shadow share is :math:`p_n c_n / (y_m + p_n c_n)`. The conditions are derived from the paper's
    Hamiltonian (39); docs/equilibrium.md lists where they differ from those printed.

    References
    ----------
    Gillman, M. and Cziráky, D. (2004). Inflation and endogenous growth in underground economies.
    wiiw Balkan Observatory Working Paper 50, section 2.

    Examples
    --------
    >>> model = bs.Equilibrium(labour_tax=0.4, market_weight=bs.Prior("Beta", mu=0.7, sigma=0.05))
    >>> model.solve(seed=0).table()["quantity"].tolist()
    ['shadow_share', 'growth', 'cash_share']
    """

    def __init__(self, **parameters: float | Prior) -> None:
        for name in parameters.keys() - _PARAMETERS.keys():
            raise InputError(
                f"Equilibrium has no parameter {name!r}.{suggestion(name, _PARAMETERS)} "
                f"It takes: {', '.join(_PARAMETERS)}."
            )
        checked = {}
        for name, (_, usual) in _PARAMETERS.items():
            value = parameters.get(name, usual)
            is_prior = isinstance(value, Prior | Mapping)
            checked[name] = as_prior(value, name) if is_prior else _number(name, value)
        self._set(**checked)
        self._uncertain()

    def replace(self, **changes: Any) -> "Equilibrium":
        """Return a copy of the model with some parameters changed.

        Parameters
        ----------
        **changes : float or Prior
            The new values, by parameter name.

        Returns
        -------
        Equilibrium
            The changed copy.

        Examples
        --------
        >>> bs.Equilibrium().replace(labour_tax=0.4).labour_tax
        0.4
        """
        return Equilibrium(**{**self._arguments, **changes})

    def priors(self) -> pd.DataFrame:
        """Tabulate the prior or the fixed value of every parameter.

        Returns
        -------
        DataFrame
            One row per `parameter`; `term` is empty. `prior` describes the distribution, and
            `source` is ``"default"`` or ``"user"``. `median`, `lower` and `upper` are its median
            and central 90% interval.

        Examples
        --------
        >>> bs.Equilibrium().priors().set_index("parameter").loc["labour_tax", "prior"]
        'fixed at 0.3'
        """
        rows = {row["parameter"]: row for row in prior_rows(self._uncertain())}
        for name, value in self._arguments.items():
            if name not in rows:
                source = "default" if value == _PARAMETERS[name][1] else "user"
                rows[name] = prior_row(name, "", f"fixed at {value:g}", source, [value] * 3)
        return display.readable(prior_table([rows[name] for name in self._arguments]))

    def solve(
        self,
        vary: Mapping[str, Sequence[float]] | None = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
    ) -> "Equilibria":
        """Solve for the balanced growth path at each draw from the priors.

        Parameters
        ----------
        vary : dict of str to list of float, optional
            Values to try for some parameters. Each parameter is varied alone, on the same draws.
        draws : int, default 1000
            The number of draws from the priors.
        seed : int, optional
            The random seed. Give one for reproducible results.

        Returns
        -------
        Equilibria
            The solutions, with tables and a plot.

        Examples
        --------
        >>> result = bs.Equilibrium().solve({"money_growth": [0, 0.1]}, draws=200, seed=0)
        >>> result.table().shape, len(result.draws()), result.claims().columns.tolist()
        ((9, 8), 200, ['claim', 'holds', 'draws'])
        >>> figure = result.plot()
        """
        draws, seed = require_count("draws", draws, 2, 100_000), checked_seed(seed)
        if not isinstance(vary, Mapping | None):
            raise InputError("vary takes a mapping, as in {'money_growth': [0, 0.1, 0.2]}.")
        grid = {}
        for name, values in (vary or {}).items():
            require_choice("vary", name, list(_PARAMETERS))
            if not pd.api.types.is_list_like(values) or not len(values):
                raise InputError(f"vary[{name!r}] needs a list of one or more numbers.")
            grid[name] = sorted({_number(name, value) for value in values})
        count = draws * sum(map(len, grid.values()))
        remedy = "Use fewer draws, or fewer values in vary=."
        limits.require_within(count, limits.EQUILIBRIA, "equilibria", remedy)
        uncertain = self._uncertain()
        # A stream for each, so that changing one prior leaves the others' draws as they are.
        drawn = {
            name: uncertain[name].sample(stream(seed, name), (draws,))[:, 0]
            if name in uncertain
            else np.full(draws, value)
            for name, value in self._arguments.items()
        }
        return Equilibria(drawn, grid)

    def _uncertain(self) -> dict[str, Parameter]:
        given = {name: value for name, value in self._arguments.items() if isinstance(value, Prior)}
        terms = {name: Term("", value, _PARAMETERS[name][0]) for name, value in given.items()}
        priors = {name: prior for name, prior in given.items() if prior != _PARAMETERS[name][1]}
        return override([Parameter(name, (term,)) for name, term in terms.items()], priors)


class Equilibria:
    """The balanced growth paths that the model implies over its priors.

    `Equilibrium.solve` returns it, and has an example. Draws without a unique interior equilibrium
    are left out of the summaries.
    """

    def __init__(self, parameters: Arrays, grid: Mapping[str, list[float]]) -> None:
        self._parameters, self._grid = parameters, grid
        self._base = balanced_paths(parameters)
        self._draws = len(self._base["growth"])
        self._solved = {("", np.nan): self._quantities(self._base)}
        for name, values in grid.items():
            for value in values:
                solution = balanced_paths({**parameters, name: np.full(self._draws, value)})
                self._solved[name, value] = self._quantities(solution)
        if not any(map(len, self._solved.values())):
            raise InputError(
                "No draw has an interior equilibrium. One exists only if money_growth is above "
                "minus discount, education_productivity is above discount, and some market goods "
                "are bought with cash. Check the first two conditions, or lower "
                "credit_productivity."
            )
        if self._most_lost > _MANY_LOST * self._draws:
            errors.warn(self._account(), errors.CheckWarning)

    def table(self, prob: float = 0.9) -> pd.DataFrame:
        """Summarise the shadow share, the growth rate and the share of purchases paid in cash.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the intervals, which reflect only the priors.

        Returns
        -------
        DataFrame
            `varied` and `value` give the parameter that was varied, and are empty in the first
            rows, for the model as given. `mean`, `sd`, `lower` and `upper` are the mean, standard
            deviation and interval of each `quantity`, in percent. `no_equilibrium` counts the draws
            that were left out.
        """
        parts = []
        for (name, value), solution in self._solved.items():
            labels = pd.DataFrame({"varied": name, "value": value, "quantity": list(_QUANTITIES)})
            part = pd.concat([labels, summarise(self._enough(solution), prob)], axis=1)
            parts.append(part.assign(no_equilibrium=self._draws - len(solution)))
        table = pd.concat(parts, ignore_index=True)
        table.attrs["note"] = _TITLE
        return table

    def draws(self) -> pd.DataFrame:
        """Tabulate the parameters and the solution at each draw, with nothing varied.

        Returns
        -------
        DataFrame
            One row per draw, with a column for each parameter and each variable. The variables are
            NaN if the draw was left out. `shadow_share`, `growth`, `cash_share`, `inflation` and
            `interest_rate` are in percent. `rent`, `wage` and `shadow_price` are prices, and
            `credit` is the fraction of market goods bought on credit. Consumption and capital are
            per unit of human capital. `leisure`, `education` and the four kinds of work are
            fractions of time.
        """
        return pd.DataFrame({**self._parameters, **self._base})

    def claims(self) -> pd.DataFrame:
        """Report how often each of the paper's claims holds over the priors.

        Returns
        -------
        DataFrame
            One row per `claim`. `holds` is the percentage of equilibria in which it is true, and
            `draws` is the number of equilibria on which it was evaluated.
        """
        return display.readable(claims(self._parameters))

    def plot(self, prob: float = 0.9, *, ax: Any = None, labels: Any = None) -> "Figure":
        """Plot the shadow share, growth and the cash share against each varied parameter.

        Parameters
        ----------
        prob : float, default 0.9
            The probability of the intervals, which reflect only the priors.
        ax : matplotlib.axes.Axes or list of them, optional
            Your own axes, one for each chart; by default, a new figure is made.
        labels : dict, optional
            Your own names for columns of the data, for countries, or for any text of the plot.

        Returns
        -------
        matplotlib.figure.Figure
            A row of charts for each varied parameter, or the three intervals if none was varied.
        """
        from bayes_shadow.report.figure import Canvas
        from bayes_shadow.report.plots import curve_plot, interval_plot

        notice = (self._account(), "#9a6700") if self._most_lost else None
        if not self._grid:
            table = self.table(prob).rename(columns={"quantity": "label"})
            return interval_plot(
                Canvas(ax, labels), table, _TITLE, f"percent, with {100 * prob:g}% interval", notice
            )
        curves = {}
        for name, values in self._grid.items():
            solutions = [self._enough(self._solved[name, value]) for value in values]
            means = np.array([draws.mean(axis=0) for draws in solutions])
            ends = np.array([list(bands(draws, prob).values()) for draws in solutions])
            curves[name] = (np.array(values), means, np.moveaxis(ends, 0, -2))
        measures = [f"{name.replace('_', ' ')}, {unit}" for name, unit in _QUANTITIES.items()]
        return curve_plot(
            Canvas(ax, labels),
            curves,
            measures,
            f"{_TITLE} (50% and {100 * prob:g}% bands)",
            notice,
        )

    def __repr__(self) -> str:
        table = self.table().to_string(index=False, float_format="{:.2f}".format, na_rep="")
        opening = textwrap.fill(f"{self._answer()} {self._account()}", 100)
        return f"{_TITLE}\n{opening}\n\n{table}"

    def _repr_html_(self) -> str:
        opening = page.element("p", f"{self._answer()} {self._account()}")
        return page.element("h4", _TITLE) + opening + display.image(self.plot(), _TITLE)

    @staticmethod
    def _quantities(solution: Arrays) -> np.ndarray:
        solved = np.isfinite(solution["growth"])
        return np.column_stack([solution[name][solved] for name in _QUANTITIES])

    @staticmethod
    def _enough(draws: np.ndarray) -> np.ndarray:
        return draws if len(draws) > 1 else np.full((2, len(_QUANTITIES)), np.nan)

    @property
    def _most_lost(self) -> int:
        return self._draws - min(map(len, self._solved.values()))

    def _answer(self) -> str:
        shares = self.table().query("quantity == 'shadow_share'")
        base, varied = shares.iloc[0], shares.iloc[1:].dropna().groupby("varied")["mean"]
        answer = (
            "With nothing varied, too few draws have an equilibrium to give a shadow share."
            if np.isnan(base["mean"])
            else f"The model implies a shadow economy of {base['mean']:.1f}% of output including "
            f"shadow output (90% prior interval {base['lower']:.1f} to {base['upper']:.1f})."
        )
        ranges = varied.max() - varied.min()
        if ranges.max() > 0:
            ends = [end[ranges.idxmax()] for end in (varied.idxmin(), varied.idxmax())]
            first, last = (shares.loc[row] for row in sorted(ends))
            answer += (
                f" Over the values tried, {first['varied']} moves the share most: from "
                f"{first['mean']:.1f}% at {first['value']:g} to {last['mean']:.1f}% at "
                f"{last['value']:g}."
            )
        return answer

    def _account(self) -> str:
        if not self._most_lost:
            return f"All {self._draws:,} draws have an interior equilibrium."
        return (
            f"{'Up to ' * bool(self._grid)}{self._most_lost:,} of {self._draws:,} draws have no "
            "unique interior equilibrium and are left out, so the rest may not represent the "
            "priors."
        )
