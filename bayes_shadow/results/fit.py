"""What every fit can do."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shadow.errors import require_count
from bayes_shadow.inference.parameters import prior_table
from bayes_shadow.report.display import readable
from bayes_shadow.results.assumptions import Assumptions
from bayes_shadow.results.estimate import Estimate
from bayes_shadow.results.inference_data import by_observation, predictive_groups
from bayes_shadow.results.prior_study import assumptions_of, sensitivity_of, with_prior_study
from bayes_shadow.results.reporting import Report
from bayes_shadow.results.storage import draws_dataset
from bayes_shadow.results.summaries import thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PRIOR_DRAWS = 1000


class Fit(Estimate):
    """What ``model.fit`` returns: posterior draws, with the model and the data behind them.

    Print it for the estimate and its diagnostics. Then call `shadow` for the figures, `table` for
    the coefficients, and `assumptions` for what the estimate rests on.
    """

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of `fit` that repeat these draws; `runs` has those the sampler used."""
        return dict(self._posterior.record.settings)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the libraries that made the draws."""
        return dict(self._posterior.record.versions)

    def sensitivity(self, power: float = 1.25) -> pd.DataFrame:
        """Measure how far each prior, and the likelihood, moves the result.

        The draws are reweighted, with no refit. For assumptions other than priors, such as signs,
        see `assumptions`.

        Parameters
        ----------
        power : float, default 1.25
            Each prior and the likelihood are raised to this power and to its reciprocal. It must be
            above 1 and at most 10.

        Returns
        -------
        DataFrame
            A row for each `quantity` and `component` (a prior or the likelihood), with the rows for
            the estimate first and its priors in order of influence. `sensitivity` is the size of
            the response, and counts as material from 0.05. `mean` is the quantity as fitted, and
            `weaker` and `stronger` are its means under the two powers; trust them where `pareto_k`
            is at most 0.7. A prior's `verdict` is "driven by data", "driven by the prior", "driven
            by its sign" or "in conflict", and `note` adds any caution. It prints only the rows that
            matter, and ``.to_string()`` gives all.
        """
        return sensitivity_of(self._posterior, power)

    def assumptions(self, unit: Any = None, time: Any = None) -> Assumptions:
        """Rank the priors and assumptions by how far each moves the estimate.

        Each prior is given half and twice its weight. An estimate from cash is also tried with
        other signs, reference values, natural levels, payment splits and velocities. The draws are
        reweighted where that is sound, and the model is fitted again where it is not.

        Parameters
        ----------
        unit : str or list of str, optional
            The countries whose average is examined; by default, all.
        time : int, str or list, optional
            The periods whose average is examined; by default, all.

        Returns
        -------
        Assumptions
            It prints as a short table, and has `table` and `plot`.
        """
        return assumptions_of(self._posterior, unit, time, refits=True)

    def priors(self) -> pd.DataFrame:
        """List the priors that the fit used, in the data's units.

        Returns
        -------
        DataFrame
            A row for each `parameter` and `term`, with its `prior`, the prior's `source` (such as
            "default" or "user"), its `median`, and the `lower` and `upper` ends of its central 90%.
        """
        return readable(prior_table(self._posterior.record.priors))

    def runs(self) -> pd.DataFrame:
        """List the sampler's runs; chains that diverge or mix slowly are run again.

        Returns
        -------
        DataFrame
            A row for each run, with the model's `stage`, the settings `chains`, `tune`,
            `target_accept` and `thinning`, the `divergences`, and whether the run was `used`. A fit
            saved in format 1 has no rows.
        """
        record = self._posterior.record
        stages = {**record.stages, "main": record}
        rows = [{"stage": k, **run} for k, v in stages.items() for run in v.notes.get("runs", [])]
        names = ["stage", "chains", "tune", "target_accept", "thinning", "divergences", "used"]
        return readable(pd.DataFrame(rows, columns=names))

    def posterior_predictive(self, draws: int = 500, seed: int | None = None) -> xr.Dataset:
        """Simulate replicates of the observed variables from the fitted model.

        Parameters
        ----------
        draws : int, default 500
            The number of replicates, which are spread evenly over the chains. There is at most one
            for each posterior draw.
        seed : int, optional
            The random seed; by default, the fit's.

        Returns
        -------
        xarray.Dataset
            Each observed variable, by chain, draw and observation.
        """
        posterior = self._posterior
        chains, length = posterior.record.shape
        wanted = -(-require_count("draws", draws, 1, 10**7) // chains)
        picked = (np.arange(chains)[:, None] * length + thinned(length, wanted)).ravel()
        replicates = posterior.observations.replicate(picked, posterior.rng("replicates", seed))
        shaped = {name: v.reshape(chains, -1, v.shape[-1]) for name, v in replicates.items()}
        return by_observation(shaped, posterior.observations.rows)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The posterior, prior, replicates, log likelihood, log prior and data, for ArviZ."""
        posterior = self._posterior
        record, observations = posterior.record, posterior.observations
        estimated = {name: record.draws[name] for name in posterior.diagnostics["parameter"]}
        groups = {
            "posterior": draws_dataset(estimated, record.terms).merge(posterior.as_estimates(None)),
            "prior": self._prior_group(),
            "sample_stats": draws_dataset(record.statistics, {}),
            "log_prior": draws_dataset(record.log_prior, record.prior_terms),
        }
        given = record.shape, observations.rows, observations.observed
        drawn = observations.value_by_value(posterior.rng("idata"))
        groups |= predictive_groups(*given, *drawn, *observations.terms_by_row())
        return xr.DataTree.from_dict(groups)

    def _report_sources(self) -> list[str]:
        return []

    def _cover(self) -> "Figure":
        """The picture that the command line writes."""
        return self.plot()

    def _prior_group(self) -> xr.Dataset:
        posterior = self._posterior
        count = min(int(np.prod(posterior.record.shape)), _PRIOR_DRAWS)
        values, estimates = posterior.prior_draws(count, posterior.rng("prior"))
        group = draws_dataset({k: v[None] for k, v in values.items()}, posterior.record.terms)
        return group if estimates is None else group.merge(posterior.as_estimates(estimates[None]))

    def _report(self, outside: Any) -> Report:
        report = with_prior_study(super()._report(outside), self._posterior)
        report = replace(report, sources=[*report.sources, *self._report_sources()])
        return replace(report, settings=self.settings, runs=self.runs(), priors=self.priors())


def outputs_of(fit: Fit) -> tuple[dict[str, pd.DataFrame], "Figure"]:
    """The tables and the picture that the command line writes."""
    return fit._tables(), fit._cover()
