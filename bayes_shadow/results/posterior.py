"""Draws, with the specification and the data that gave them."""

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_shadow.design import Design
from bayes_shadow.inference.program import Values
from bayes_shadow.inference.sampling import checked_seed, stream
from bayes_shadow.report import display
from bayes_shadow.results.record import Record, pooled
from bayes_shadow.results.summaries import thinned
from bayes_shadow.specification import Fitted, Specification

if TYPE_CHECKING:
    pass


class Posterior(Fitted):
    _design: Design

    def __init__(self, model: Specification, record: Record, design: Design) -> None:
        self._model = model
        self._record = record
        self._design = design

    @property
    def model(self) -> Any:
        """The specification."""
        return self._model

    @property
    def data(self) -> pd.DataFrame:
        """The data as they were given, with the rows that were left out."""
        return self._record.data.copy()

    def dropped(self) -> pd.DataFrame:
        """cause, rows: the rows left out, each counted under its first cause."""
        return pd.DataFrame(list(self._design.dropped.items()), columns=["cause", "rows"])

    def _reference(self) -> dict[str, Any]:
        record = self._record
        digest = hashlib.sha256(next(iter(record.draws.values())).tobytes()).hexdigest()
        return {"fit": record.model, "settings": record.settings, "draws": digest}

    @property
    def _simulated_label(self) -> str:
        return display.simulated_label(self._record.data)

    def _values(self, picked: Any = slice(None)) -> Values:
        """The draws, pooled over chains."""
        return {name: pooled(values)[picked] for name, values in self._record.draws.items()}

    def _some(self, most: int) -> np.ndarray:
        """Evenly spaced draws, for work that does not need them all."""
        return thinned(int(np.prod(self._record.shape)), most)

    def _sampled(self) -> Values:
        """The draws by which to judge the sampler."""
        return self._record.draws

    def _rng(self, purpose: str, seed: int | None = None) -> np.random.Generator:
        return stream(
            self._record.settings["seed"] if seed is None else checked_seed(seed), purpose
        )
