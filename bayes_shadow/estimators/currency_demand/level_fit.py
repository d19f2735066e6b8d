"""What currency demand, the hybrid and the joint model share: a level that comes from cash."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayes_shadow.estimators.currency_demand import level
from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.specification import CashSpecification
from bayes_shadow.inference.parameters import Parameter
from bayes_shadow.inference.program import Values
from bayes_shadow.results.assumptions import Alternative
from bayes_shadow.results.checks import Check
from bayes_shadow.results.path_fit import PathFit


class CashLevel(NamedTuple):
    """`values` go draw for draw with the fit's. `sign_shift` is what the other signs would add."""

    model: CashSpecification
    design: CashDesign
    values: Values
    sign_shift: float


class LevelFit(PathFit):
    @property
    @abstractmethod
    def _level(self) -> CashLevel | None:
        """None if the level comes from elsewhere."""

    def _scaled(self, paths: np.ndarray) -> np.ndarray:
        if "velocity_ratio" not in self._record.draws:
            return paths
        return np.asarray(level.at_velocity(paths, self._values()))

    def _scaled_parts(self, parts: Values) -> Values:
        """From parts at equal velocities, of which one is the natural level."""
        if "velocity_ratio" not in self._record.draws:
            return parts
        ratio = self._values()["velocity_ratio"]
        if parts["natural level"].ndim == 1:
            return {k: v if k == "natural level" else v * ratio[:, 0] for k, v in parts.items()}
        rest: Any = {k: v for k, v in parts.items() if k != "natural level"}
        doubt = (ratio - ratio.mean()) * sum(rest.values())
        return parts | {k: ratio.mean() * v for k, v in rest.items()} | {"velocity ratio": doubt}

    def _range_checks(self) -> list[Check]:
        if (own := self._level) is None:
            return super()._range_checks()
        return [level.with_remedy(check, *own[:3]) for check in self._range_findings("")]

    def _declared(self) -> list[Parameter]:
        of_cash = [] if self._level is None else self._level.design.parameters.values()
        return [*of_cash, *super()._declared()]

    def _level_caveat(self) -> str:
        return "" if self._level is None else level.reference_values(*self._level[:3])

    def _alternatives(self, weights: np.ndarray | None) -> Iterator[Alternative]:
        if (own := self._level) is None:
            return
        rows = np.full(len(self._panel), 1 / len(self._panel)) if weights is None else weights
        excess = float((self._draws() @ rows).mean() - own.values["natural_level"].mean())
        yield from level.alternatives(*own[:3], excess, rows)
        signs = level.other_signs(own.model.signs)
        # The fit has tried the other signs already, but keeps only their average.
        yield signs._replace(change=own.sign_shift, setting=None) if weights is None else signs
