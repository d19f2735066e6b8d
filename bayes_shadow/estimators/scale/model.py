"""The equilibrium scale equation (Gillman and Cziraky 2004, equations 62 and 63).

    log output_t = a_0 + log(a_1 x_1 + ... + a_4 x_4 - consumption_t + a_5 t^(1/3)) + e_t

and exp(-a_0) is the long-run ratio of shadow to market output. Moving a_0 inside gives

    output_t = (b'x_t - consumption_t / ratio) exp(e_t),

so the ratio is minus one over the coefficient on consumption, and nothing else identifies it. It is
proportional to the unit of consumption over the unit of output, does not depend on the units of
money or the wage, and exists only if output falls with consumption, other things being equal.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Time
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.base import Estimator
from bayes_shadow.estimators.scale import likelihood
from bayes_shadow.estimators.scale.fit import ScaleFit
from bayes_shadow.estimators.scale.likelihood import ScaleDesign
from bayes_shadow.inference.priors import Prior
from bayes_shadow.inference.program import Program
from bayes_shadow.inference.sampling import Settings, sample, stream
from bayes_shadow.results.record import Record
from bayes_shadow.results.summaries import labelled


class ScaleEquation(Estimator[ScaleFit]):
    """The long-run size of the shadow economy, from one country's series.

    output, consumption: columns in one and the same unit.
    money, wage: columns in any unit.
    interest_rate: the nominal rate as a fraction (0.05, not 5).
    trend: include the paper's term in the cube root of time.
    priors: a Prior for `ratio` (percent of market output) or `error_variance`.
    """

    _fit_class = ScaleFit
    output: str
    money: str
    consumption: str
    interest_rate: str
    wage: str
    trend: bool
    _priors: Mapping[str, Prior]

    def __init__(
        self,
        output: str,
        money: str,
        consumption: str,
        interest_rate: str,
        wage: str,
        *,
        trend: bool = True,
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
            **names, trend=arguments.flag("trend", trend), priors=arguments.prior_mapping(priors)
        )

    def _design(self, table: pd.DataFrame, unit: str | None, time: Time) -> ScaleDesign:
        return likelihood.scale_design(self, table, unit, time)

    def _program(self, design: ScaleDesign) -> Program:
        return likelihood.program(design)

    def _run(self, design: ScaleDesign, settings: Settings) -> Record:
        program = self._program(design)
        sampled = sample(program, settings, "Scale equation")
        ratio = sampled.values["ratio"] / 100
        draws = {
            **sampled.values,
            "alpha": np.concatenate([-np.log(ratio), ratio * sampled.values["slope"]], axis=-1),
        }
        terms = {**program.outputs, "alpha": ["intercept", *design.terms]}
        del draws["slope"]
        return self._new_record(design, settings, sampled, design.parameters, draws, terms)

    def _prior_shadow(
        self, design: ScaleDesign, prob: float, draws: int, seed: int
    ) -> pd.DataFrame:
        return labelled(
            design.labels(),
            design.parameters["ratio"].sample(stream(seed, "prior"), (draws,)),
            prob,
        )
