"""What every estimator knows of its data before anything is compiled."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_shadow.data.columns import describe_dropped, interpolation_cautions
from bayes_shadow.data.panel import Panel, Time, label_cautions, read_panel
from bayes_shadow.data.survey import MEASURES, Survey
from bayes_shadow.errors import listing
from bayes_shadow.inference.parameters import Parameter


@dataclass(frozen=True)
class Design(ABC):
    """`table` is the data as given, and `parameters` holds the priors that they settle."""

    table: pd.DataFrame
    unit: str | None
    time: Time
    parameters: dict[str, Parameter] = field(kw_only=True)

    @property
    def rows_kept(self) -> int:
        """For how many rows a fit keeps each draw."""
        return self.rows_used

    @property
    @abstractmethod
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by cause."""

    @property
    def why_dropped(self) -> str:
        """The end of a sentence that says how many rows were left out."""
        return f" ({describe_dropped(self.dropped)})." if self.dropped else "."

    @property
    @abstractmethod
    def index(self) -> pd.Index:
        """The table's labels of the rows in use."""

    @property
    @abstractmethod
    def all_cautions(self) -> list[str]: ...

    @abstractmethod
    def labels(self) -> pd.DataFrame:
        """The columns that name the rows of `fit.shadow()`."""

    @property
    def rows_used(self) -> int:
        return len(self.index)


@dataclass(frozen=True)
class PanelDesign(Design):
    """`panel` holds the rows that get an estimate."""

    panel: Panel
    cautions: list[str]

    @property
    def dropped(self) -> dict[str, int]:
        return self.panel.dropped

    @property
    def why_dropped(self) -> str:
        if not self.dropped or self.unit is None or self.time is None:
            return super().why_dropped
        given, kept = read_panel(self.table, self.unit, self.time), set(self.panel.unit_names)
        lost = [name for name in given.unit_names if name not in kept]
        return super().why_dropped + f" No row is left for {listing(lost, 20)}." * bool(lost)

    @property
    def index(self) -> pd.Index:
        return self.panel.table.index

    @property
    def all_cautions(self) -> list[str]:
        of_labels = [] if self.time is None else label_cautions(self.panel)
        return self.cautions + of_labels + interpolation_cautions(self.panel.table)

    def labels(self) -> pd.DataFrame:
        return self.panel.labels()


@dataclass(frozen=True)
class SurveyDesign(Design):
    """`covariates` counts the survey's leading terms, which enter the consumption equation.

    `placebo` marks the households that cannot evade.
    """

    survey: Survey
    covariates: int
    cautions: list[str]
    placebo: np.ndarray | None = None

    @property
    def rows_kept(self) -> int:
        """Households are summed in chunks, so only the parameters count."""
        return sum(len(parameter.terms) for parameter in self.parameters.values())

    @property
    def dropped(self) -> dict[str, int]:
        return self.survey.dropped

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
