"""A fitted hybrid."""

from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayes_shadow.data.panel import Panel
from bayes_shadow.errors import InputError, listing
from bayes_shadow.estimators import measurement
from bayes_shadow.estimators.currency_demand.fit import CurrencyDemandFit
from bayes_shadow.estimators.hybrid.design import HybridDesign
from bayes_shadow.estimators.hybrid.paths import SCALE_POWERS, hybrid_paths
from bayes_shadow.inference.program import Values
from bayes_shadow.results import checks
from bayes_shadow.results.checks import Check, verdict
from bayes_shadow.results.path_fit import PathFit


class HybridFit(PathFit):
    """Where some rows keep their currency demand path, tables of paths have a column `source`."""

    _name = "Hybrid"
    _signable = ("loading", "cause")
    _design: HybridDesign

    @cached_property
    def cda(self) -> CurrencyDemandFit | None:
        """The first stage's fit; None if a published table stood in for it."""
        source = self.model.cda
        if self._design.cash is None or isinstance(source, CurrencyDemandFit):
            return None if self._design.cash is None else source
        return CurrencyDemandFit(source, self._record.stages["cda"], self._design.cash)

    @property
    def _drivers(self) -> list[str]:
        return list(self.model.causes)

    @property
    def _indicator_names(self) -> list[str]:
        return self._record.terms["loading"]

    def _mimic_values(self, picked: Any = slice(None)) -> Values:
        """The MIMIC's draws, without the first stage's terms that share a name with them."""
        values, count = self._values(picked), len(self._indicator_names)
        for name in values.keys() & {"error_variance", "autocorrelation"}:
            values[name] = values[name][:, -count:]
        by_unit = values["unit_error_variance"]
        values["unit_error_variance"] = by_unit[:, -count * len(self._design.sample.units) :]
        return values

    def _cda_values(self) -> Values:
        assert self.cda is not None
        return self.cda._values(self._record.extras["first_stage_draw"])

    def _units(self, picked: Any = slice(None)) -> Any:
        sample, y = self._design.sample, self._record.extras["indicators"]
        x = sample.within(self._design.x)
        return measurement.by_unit(sample, x, sample.within(y), self._mimic_values(picked))

    def _sampled(self) -> Values:
        # The first stage's scale is noise that would hide disagreement between the chains.
        draws = self._record.draws
        return {name: v / draws["scale"] ** SCALE_POWERS.get(name, 0) for name, v in draws.items()}

    def _paths(self, kind: str) -> np.ndarray:
        if kind == "posterior":
            return super()._paths(kind)
        design, y = self._design, self._record.extras["indicators"]
        kept = super()._paths("posterior").copy()
        return hybrid_paths(design, self._mimic_values(), y, kept, kind, self._rng(kind))

    def _predict(self, table: pd.DataFrame, rng: np.random.Generator) -> tuple[Panel, Any, Any]:
        design, values = self._design, self._mimic_values()
        causes, known = list(self.model.causes), design.sample.unit_names
        panel = self._new_panel(table, [])
        others = [name for name in panel.unit_names if name not in known]
        if others and self.cda is None:
            raise InputError(f"The fit has no level for {listing(others)}. Leave those units out.")
        drivers = self.cda._drivers if self.cda else []
        is_hybrid = np.isin(panel.unit.astype(str), known)
        panel = panel.requiring(
            {
                name: (is_hybrid & (name in causes)) | (~is_hybrid & (name in drivers))
                for name in (*causes, *drivers)
            }
        )
        paths = np.empty((len(values["cause"]), len(panel)))
        centre = design.sample.means(design.x)
        for name, rows in zip(panel.unit_names, panel.slices, strict=True):
            own = panel.take(np.arange(rows.start, rows.stop))
            if name in known:
                k = known.index(name)
                fitted = (
                    values["level"][:, [k]] + values["cause"] @ (own.numbers(causes) - centre[k]).T
                )
                paths[:, rows] = fitted + self._new_errors(k, own, rng)
            else:
                assert design.cash is not None
                distance = own.numbers(drivers) - design.cash.best
                paths[:, rows] = design.cash.shadow(self._cda_values(), distance)
        return panel, paths, np.where(np.isin(panel.unit.astype(str), known), "hybrid", "cda")

    def _new_errors(self, number: int, new: Panel, rng: np.random.Generator) -> np.ndarray:
        sd = np.sqrt(self._values()["latent_variance"][:, [number]])
        return np.asarray(sd * rng.normal(size=(len(sd), len(new))))

    def _expected(self, number: int) -> np.ndarray:
        """The part of a unit's movements that the parameters determine."""
        return np.asarray(next(islice(self._units(), number, None)).expected())

    @cached_property
    def _level_distance(self) -> np.ndarray:
        """The first stage's distances, replaced by their unit's mean on the MIMIC's rows."""
        design, sample = self._design, self._design.sample
        assert design.cash is not None
        distance = design.cash.distance
        distance[design.rows] = sample.means(distance[design.rows])[sample.code]
        return distance

    def _uncertain_parts(self, unit: int) -> dict[str, np.ndarray]:
        design, rows, name = self._design, self._panel.slices[unit], self._panel.unit_names[unit]
        path, values = self._draws()[:, rows], self._mimic_values()
        mimic, latent = np.zeros((2, *path.shape))
        if name in design.sample.unit_names:
            number = design.sample.unit_names.index(name)
            own = design.rows[design.sample.slices[number]] - rows.start
            expected = self._expected(number)
            # What the common scale adds is the first stage's uncertainty.
            steady = values["scale"].mean() / values["scale"]
            mimic[:, own] = steady * expected
            latent[:, own] = steady * (path[:, own] - values["level"][:, [number]] - expected)
        parts, first = {}, "published table"
        if design.cash is not None:
            parts = design.cash.uncertain_parts(self._cda_values(), self._level_distance[rows])
            first = next(iter(parts))
        parts |= {first: np.zeros(1), "MIMIC parameters": mimic, "latent error": latent}
        return parts | {first: path - sum(parts.values())}

    def _explained_parts(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        design, sample, values = self._design, self._design.sample, self._mimic_values()
        if design.cash is None:
            parts = {"published level": values["level"] @ np.bincount(sample.code, weights)}
        else:
            parts = design.cash.explained_parts(self._cda_values(), self._level_distance, weights)
        moved = values["cause"] * (weights[design.rows] @ sample.within(design.x))
        for name, part in zip(self.model.causes, moved.T, strict=True):
            parts[name] = parts.get(name, 0) + part
        return parts

    def _own_log_likelihood(self) -> np.ndarray:
        return super()._total_log_likelihood()

    def _total_log_likelihood(self) -> np.ndarray:
        total = self._own_log_likelihood()
        if self.cda is None:
            return total
        return np.asarray(
            total + self.cda._total_log_likelihood()[self._record.extras["first_stage_draw"]]
        )

    def _judged_fit(self) -> PathFit:
        return self if self.cda is None else self.cda

    def _cash_ratio(self) -> np.ndarray | None:
        return None if self._design.cash is None else self._design.cash.cash

    def _sources(self) -> np.ndarray:
        return np.where(np.isin(np.arange(len(self._panel)), self._design.rows), "hybrid", "cda")

    def _observed(self) -> Values:
        return dict(zip(self._indicator_names, self._record.extras["indicators"].T, strict=True))

    @property
    def _observed_rows(self) -> list[str]:
        return self._design.sample.row_names()

    def _replicate(self, picked: np.ndarray, rng: np.random.Generator) -> Values:
        sample = self._design.sample
        deviations = np.concatenate([unit.replicate(rng) for unit in self._units(picked)], axis=1)
        replicates = deviations + sample.means(self._record.extras["indicators"])[sample.code]
        return {name: replicates[..., k] for k, name in enumerate(self._indicator_names)}

    def _log_likelihood(self) -> tuple[Values, list[str]]:
        log_density = np.hstack([unit.one_step_log_density() for unit in self._units()])
        return {"indicators": log_density}, self._design.sample.later_row_names()

    def _all_checks(self) -> list[Check]:
        stages = {"MIMIC": super()._all_checks()}
        if self.cda is not None:
            first = [*self.cda._sampler_checks(), *self.cda._equation_checks()]
            stages = {"Currency demand": first, **stages}
        return checks.merged(stages)

    def _model_checks(self) -> list[Check]:
        values, sample = self._mimic_values(), self._design.sample
        y = sample.within(self._record.extras["indicators"])
        typical = np.exp(np.log(sample.means(y**2)).mean(axis=0))
        shares = {
            f"error_variance[{name}]": values["error_variance"][:, k] / typical[k]
            for k, name in enumerate(self._indicator_names)
        }
        shares["latent_variance"] = (values["latent_variance"] / values["total_variance"]).mean(
            axis=1
        )
        found = [self._autocorrelation(), checks.variance_at_zero(shares), *self._range_checks()]
        agreement = [] if self.cda is None else [self._agreement()]
        return [*found, *agreement, self._first_stage_check()]

    def _agreement(self) -> Check:
        design, sample = self._design, self._design.sample
        assert design.cash is not None
        slopes = design.cash.shadow_slopes(self._cda_values()).mean(axis=0)
        first = sample.within(design.cash.distance[design.rows] @ slopes)
        own = sample.within(self._draws().mean(axis=0)[design.rows])
        correlation = np.corrcoef(first, own)[0, 1]
        expected = {**self.cda.model.determinants, **self.cda.model.payments} if self.cda else {}
        positive = (self._values()["cause"] > 0).mean(axis=0)
        contrary = [
            name
            for name, share in zip(self.model.causes, positive, strict=True)
            if name in expected and (share < 0.05 if expected[name] == "+" else share > 0.95)
        ]
        found = f"Within units, the path's correlation with currency demand's is {correlation:.2f}."
        trouble = (
            found
            + (f" Against the declared sign: {listing(contrary)}." if contrary else "")
            + " The indicators tell another story than cash does, perhaps through a trend of their "
            "own. Rely on the level, not on the movements, or choose other indicators."
        )
        warn = correlation < 0.3 or contrary
        return verdict("cda_agreement", correlation, found, trouble, warn, correlation < 0)

    def _autocorrelation(self) -> Check:
        picked = self._some(50)
        errors = np.concatenate([unit.one_step_errors() for unit in self._units(picked)], axis=1)
        return measurement.autocorrelation_check(
            errors,
            self._design.sample.adjacent_later_rows(),
            self._indicator_names,
            "A static MIMIC takes the periods as independent, so it is too sure of the path's "
            "shape; the level is not affected. Use lags=1.",
        )

    def _first_stage_check(self) -> Check:
        if self.cda is None:
            message = (
                "The table of means has no interval, so the level's uncertainty is assumed, not "
                "estimated. Set the prior table_error to what you know of the source."
            )
            return Check("published_table", "warn", np.nan, message)
        panel, sample = self._panel, self._design.sample
        absent = [name for name in panel.unit_names if name not in sample.unit_names]
        kept = len(panel) - len(sample)
        whole = f", among them all of {listing(absent)}" if absent else ""
        trouble = (
            f"{kept:,} of {len(panel):,} rows keep their currency demand path{whole}: they lack "
            "a cause or an indicator, or their unit has under 3 complete periods or an indicator "
            "that never changes. The column source marks them."
        )
        return verdict("cda_only", kept, "Every row has all causes and indicators.", trouble, kept)
