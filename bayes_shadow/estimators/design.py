"""What every estimator knows of its data before anything is compiled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_shadow.data.columns import interpolation_cautions
from bayes_shadow.data.panel import Panel, Time
from bayes_shadow.data.survey import Survey
from bayes_shadow.errors import InputError
from bayes_shadow.inference.parameters import Parameter
from bayes_shadow.results.survey_measures import MEASURES


@dataclass(frozen=True)
class PanelDesign:
    """`table` is the data as given, `panel` the rows that get an estimate."""

    table: pd.DataFrame
    unit: str | None
    time: Time
    panel: Panel
    cautions: list[str]

    @property
    def dropped(self) -> dict[str, int]:
        return self.panel.dropped

    @property
    def rows_used(self) -> int:
        return len(self.panel)

    @property
    def index(self) -> pd.Index:
        return self.panel.table.index

    @property
    def all_cautions(self) -> list[str]:
        return self.cautions + interpolation_cautions(self.panel.table)

    def labels(self) -> pd.DataFrame:
        """The columns that name the rows of `fit.shadow()`."""
        return self.panel.labels()


@dataclass(frozen=True)
class SurveyDesign:
    """`covariates` counts the survey's leading terms, which enter the consumption equation.

    `placebo` marks the households that cannot evade.
    """

    table: pd.DataFrame
    survey: Survey
    covariates: int
    parameters: dict[str, Parameter]
    cautions: list[str]
    placebo: np.ndarray | None = None
    unit: None = None
    time: None = None

    @property
    def dropped(self) -> dict[str, int]:
        return self.survey.dropped

    @property
    def rows_used(self) -> int:
        return len(self.survey)

    @property
    def index(self) -> pd.Index:
        return self.survey.table.index

    @property
    def all_cautions(self) -> list[str]:
        return self.cautions + self.survey.cautions

    def labels(self) -> pd.DataFrame:
        return pd.DataFrame({"measure": MEASURES})

    @property
    def x(self) -> np.ndarray:
        return self.survey.z[:, : self.covariates]

    @property
    def gap(self) -> np.ndarray:
        return np.asarray(self.survey.log_consumption - self.survey.log_income)


def require_cross_section(unit: str | None, time: Time) -> None:
    if unit is not None or time is not None:
        raise InputError(
            "A household survey is one cross-section: leave out unit= and time=. For results by "
            "region or year, use fit.shadow(by=...)."
        )
