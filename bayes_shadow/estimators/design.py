"""What every estimator knows of its data before anything is compiled."""

from dataclasses import dataclass

import pandas as pd

from bayes_shadow.data.panel import Panel, Time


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
