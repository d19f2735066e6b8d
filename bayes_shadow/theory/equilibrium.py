"""The equilibrium model's parameters, and what it implies over their priors."""

from collections.abc import Mapping, Sequence
from math import inf, log
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow import limits
from bayes_shadow.errors import (
    CheckWarning,
    InputError,
    is_number,
    require_choice,
    require_count,
    suggestion,
    warn,
)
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
_MAY_BE_ZERO = (
    "labour_tax",
    "capital_tax",
    "goods_tax",
    "capital_depreciation",
    "human_depreciation",
)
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
    """A growing economy with money, taxes and a shadow sector. It is theory, and uses no data.

    Each parameter is a number or a Prior, and rates are fractions a year. `priors()` lists them
    with their defaults, and docs/equilibrium.md gives their symbols in the paper.
    """

    def __init__(self, **parameters: float | Prior) -> None:
        for name in parameters.keys() - _PARAMETERS.keys():
            raise InputError(
                f"Equilibrium has no parameter {name!r}.{suggestion(name, _PARAMETERS)} "
                f"It takes: {', '.join(_PARAMETERS)}."
            )
        given = {name: parameters.get(name, usual) for name, (_, usual) in _PARAMETERS.items()}
        self._set(
            **{
                name: as_prior(value, name)
                if isinstance(value, Prior | Mapping)
                else _number(name, value)
                for name, value in given.items()
            }
        )
        self._uncertain()

    def replace(self, **changes: Any) -> "Equilibrium":
        """A copy with some parameters changed."""
        return Equilibrium(**{**self._arguments, **changes})

    def priors(self) -> pd.DataFrame:
        """Every parameter, with its median and central 90%."""
        rows = {row["parameter"]: row for row in prior_rows(self._uncertain())}
        for name, value in self._arguments.items():
            if name not in rows:
                source = "default" if value == _PARAMETERS[name][1] else "user"
                rows[name] = prior_row(name, "", f"fixed at {value:g}", source, [value] * 3)
        return prior_table([rows[name] for name in self._arguments])

    def solve(
        self,
        vary: Mapping[str, Sequence[float]] | None = None,
        *,
        draws: int = 1000,
        seed: int | None = None,
    ) -> "Equilibria":
        """The equilibrium for each of `draws` from the priors.

        `vary` gives values for some parameters, such as {"money_growth": [0, 0.1, 0.2]}. Each is
        varied alone, on the same draws.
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
        limits.require_within(count, limits.EQUILIBRIA, "equilibria", "Lower draws=.")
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
    """What the theory implies over its priors. Draws with no interior equilibrium are left out."""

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
                "No draw has an interior equilibrium. That needs money_growth above -discount, "
                "education_productivity above discount, and some use of cash: try a lower "
                "credit_productivity."
            )
        if self._most_lost > _MANY_LOST * self._draws:
            warn(self._account(), CheckWarning)

    def table(self, prob: float = 0.9) -> pd.DataFrame:
        """varied, value, quantity, mean, sd, lower, upper, no_equilibrium; first, with none varied.

        The quantities are in percent, and `no_equilibrium` counts the draws that are left out.
        """
        parts = [
            pd.concat(
                [
                    pd.DataFrame({"varied": name, "value": value, "quantity": list(_QUANTITIES)}),
                    summarise(self._enough(solution), prob),
                ],
                axis=1,
            ).assign(no_equilibrium=self._draws - len(solution))
            for (name, value), solution in self._solved.items()
        ]
        table = pd.concat(parts, ignore_index=True)
        table.attrs["note"] = _TITLE
        return table

    def draws(self) -> pd.DataFrame:
        """A row a draw: the parameters, and every variable per unit of human capital, or NaN."""
        return pd.DataFrame({**self._parameters, **self._base})

    def claims(self) -> pd.DataFrame:
        """claim, holds, draws: the percent of the equilibria in which each claim holds."""
        return claims(self._parameters)

    def plot(self, prob: float = 0.9) -> "Figure":
        """Each quantity against each varied parameter; with none, their intervals."""
        from bayes_shadow.report.plots import curve_plot, interval_plot

        notice = (self._account(), "#9a6700") if self._most_lost else None
        if not self._grid:
            table = self.table(prob).rename(columns={"quantity": "label"})
            return interval_plot(table, _TITLE, f"percent, with {100 * prob:g}% interval", notice)
        curves = {}
        for name, values in self._grid.items():
            solutions = [self._enough(self._solved[name, value]) for value in values]
            means = np.array([draws.mean(axis=0) for draws in solutions])
            ends = np.array([list(bands(draws, prob).values()) for draws in solutions])
            curves[name] = (np.array(values), means, np.moveaxis(ends, 0, -2))
        labels = [f"{name.replace('_', ' ')}, {unit}" for name, unit in _QUANTITIES.items()]
        return curve_plot(curves, labels, f"{_TITLE} (50% and {100 * prob:g}% bands)", notice)

    def __repr__(self) -> str:
        table = self.table().to_string(index=False, float_format="{:.2f}".format, na_rep="")
        return f"{_TITLE}\n{self._account()}\n{table}"

    def _repr_html_(self) -> str:
        opening = page.element("h4", _TITLE) + page.element("p", self._account())
        return opening + display.image(self.plot(), _TITLE)

    @staticmethod
    def _quantities(solution: Arrays) -> np.ndarray:
        return np.column_stack([solution[name] for name in _QUANTITIES])[
            np.isfinite(solution["growth"])
        ]

    @staticmethod
    def _enough(draws: np.ndarray) -> np.ndarray:
        return draws if len(draws) > 1 else np.full((2, len(_QUANTITIES)), np.nan)

    @property
    def _most_lost(self) -> int:
        return self._draws - min(map(len, self._solved.values()))

    def _account(self) -> str:
        if not self._most_lost:
            return f"All {self._draws:,} draws have an interior equilibrium."
        return (
            f"{'Up to ' * bool(self._grid)}{self._most_lost:,} of {self._draws:,} draws have no "
            "single interior equilibrium, and are left out. The rest are no fair sample of the "
            "priors."
        )
