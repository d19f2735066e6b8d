"""`bs.world()`: draws of our own estimate, which ship with the package without its causes."""

import textwrap
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_shadow.data.benchmarks import UnitBenchmarks, in_units_of, place_benchmarks
from bayes_shadow.data.concepts import CONCEPTS, ILLEGAL, in_percent_of_gdp
from bayes_shadow.data.panel import read_panel
from bayes_shadow.data.provenance import provenance_in_words
from bayes_shadow.design import PanelDesign
from bayes_shadow.errors import InputError
from bayes_shadow.estimators.anchored.estimator import Anchored
from bayes_shadow.estimators.anchored.fit import ConceptFit
from bayes_shadow.estimators.anchored.posterior import ConceptPosterior
from bayes_shadow.estimators.anchored.world_draws import FILE, unpacked, unpacked_parts
from bayes_shadow.files import PathLike, replacing
from bayes_shadow.inference.program import Values
from bayes_shadow.published.page_words import in_words, why_absent
from bayes_shadow.published.recipe import world_model, world_panel
from bayes_shadow.report import display, page
from bayes_shadow.results.by_concept import ByConcept
from bayes_shadow.results.checks import Check
from bayes_shadow.results.country_summary import MEANING
from bayes_shadow.results.evidence import Series
from bayes_shadow.results.explorer import explorer_of
from bayes_shadow.results.parts_posterior import (
    AVERAGE_CAUSES,
    OWN_FIGURES,
    PartsPosterior,
    causes_in_words,
)
from bayes_shadow.results.record import Record
from bayes_shadow.results.scores import CHANGES, HELD_OUT, NO_CHANGE
from bayes_shadow.results.storage import read_record, write_record
from bayes_shadow.results.summaries import thinned
from bayes_shadow.specification import from_arguments

_COUNTRIES = "countries held out"


class WorldPosterior(PartsPosterior):
    name = "World estimate"
    kinds = ("posterior", "measured")
    sections = ConceptPosterior.sections

    @property
    def notes(self) -> dict[str, Any]:
        return dict(self.record.notes["published"])

    @cached_property
    def by_concept(self) -> dict[str, np.ndarray]:
        informal, total = unpacked(self.record.extras, self.panel)
        return dict(zip(CONCEPTS, (total, informal, total - informal), strict=True))

    def of(self, concept: str) -> Self:
        view = super().of(concept)
        view.by_concept, view.placed = self.by_concept, self.placed
        return view

    def gdp(self, gdp: Any) -> np.ndarray:
        return super().gdp("gdp" if gdp is None else gdp)

    def shares(self, kind: str) -> np.ndarray:
        return self.by_concept[self.concept]

    def placed_benchmarks(self) -> dict[int, UnitBenchmarks]:
        return self.placed

    @cached_property
    def placed(self) -> dict[int, UnitBenchmarks]:
        table = in_units_of(in_percent_of_gdp(self.model.benchmarks), self.panel)
        return place_benchmarks(table, self.panel)[0]

    def filled_rows(self) -> np.ndarray:
        return np.asarray(self.record.data["filled"].to_numpy(object))

    def parts_by_row(self, number: int) -> Values:
        if "contribution_steps" not in self.record.extras:
            return {}
        parts = unpacked_parts(self.record.extras, self.panel, number)
        average = np.broadcast_to(self.record.extras["at_average_causes"][:, None], parts[0].shape)
        terms = [AVERAGE_CAUSES, *self.model.causes, OWN_FIGURES]
        return dict(zip(terms, [average, *parts], strict=True))

    def parts_of(self, weights: np.ndarray) -> Values:
        """The terms have fewer draws than the total, so each is repeated to match."""
        if not (parts := self.explained_parts(weights)):
            raise InputError(
                f"The vintage of {self.notes['vintage']} holds no contributions. Use bs.world(), "
                "or the fit that refit() gives."
            )
        total, count = self.draws() @ weights, len(parts[AVERAGE_CAUSES])
        paired = total[thinned(len(total), count)]
        parts["unexplained"] = paired - paired.mean() + total.mean() - sum(parts.values())
        return {term: np.resize(part, len(total)) for term, part in parts.items()} | {
            "total": total
        }

    def other_estimates(self, number: int) -> list[Series]:
        rows, series = self.panel.slices[number], []
        for k, words in enumerate(self.notes.get("from_cash", [])):
            figures = self.record.extras["from_cash"][k, rows].astype(float)
            if (known := ~np.isnan(figures[:, 0])).any():
                years, own = self.panel.years[rows][known], self.panel.unit_names[number]
                note = f"{words['note']} {words['flagged'].get(own, '')}".strip()
                labels = words["source"], words["measures"], [f"{year:.0f}" for year in years]
                series.append(Series(*labels, years, figures[known], note))
        return series

    def model_checks(self) -> list[Check]:
        checks = []
        for name, status, value, message, affects, local in self.notes["checks"]:
            marked = self.record.data[name].to_numpy() if local else None
            checks.append(Check(name, status, value, message, tuple(affects), marked, local))
        return checks

    def all_checks(self) -> list[Check]:
        return self.model_checks()


class World(ByConcept):
    """The shadow economy of every country and year, in percent of official GDP.

    Get it from ``bs.world()``, and call `country` or `shadow` first. It has the tables and charts
    of a fit, for the total or for one `concept`; `kind` is "posterior" or "measured". Its `data`
    hold no causes, but each country's latest GDP in dollars: as `gdp` in the year that it is for,
    and as `latest_gdp` in every year, to weight an average by.
    """

    _posterior: WorldPosterior

    @property
    def vintage(self) -> str:
        """The day on which the estimate was made."""
        return str(self._posterior.notes["vintage"])

    def scores(self) -> pd.DataFrame:
        """How well the model predicts official figures that it was not given.

        Returns
        -------
        DataFrame
            A row for each `test`, `concept` and `model`, with the numbers of `benchmarks` and
            countries (`units`). The mean absolute `error`, the `bias` and the intervals' `width`
            are in points of GDP. `rank_correlation` is Spearman's, and `coverage` is the percent of
            figures inside their 90% intervals.

        Examples
        --------
        >>> "rank_correlation" in bs.world().scores()
        True
        """
        return display.readable(pd.DataFrame(self._posterior.notes["scores"]))

    def refit(self, causes: Any = None, benchmarks: Any = None, **settings: Any) -> ConceptFit:
        """Make the estimate again, from today's data or with your own benchmarks added.

        Parameters
        ----------
        causes : DataFrame, str or Path, optional
            A table or file of countries and years, with the columns `gdp_pc_ppp_2021`,
            `control_of_corruption`, `self_employment` and `agriculture_gdp`, or their World Bank
            codes. By default they are downloaded.
        benchmarks : DataFrame, str or Path, optional
            Figures to add to the bundled ones, with the columns `unit`, `time` and `value`, and
            optionally `concept` (by default "total"), `denominator`, `sd` and `source`.
        **settings
            The sampler's `seed`, `draws`, `chains`, `tune`, `target_accept` and `progress`, as in
            ``Anchored.fit``.

        Returns
        -------
        ConceptFit
            A fit of `Anchored`, which also has `country` and `draws`.
        """
        fit = world_model(benchmarks).fit(world_panel(causes), "iso3", "year", **settings)
        assert isinstance(fit, ConceptFit)
        return fit

    def report(self, path: PathLike) -> None:  # type: ignore[override]
        """Write one offline HTML page, with a map to explore and a page for each country.

        Parameters
        ----------
        path : str or Path
            The HTML file to write.
        """
        posterior = self._posterior
        pieces = [explorer_of(posterior, self.vintage, why_absent)]
        pieces += [page.element("h2", "What the estimate rests on")]
        pieces += [page.element("p", text) for text in (*self._account(), HELD_OUT)]
        pieces += [page.folded("All scores", page.table(in_words(self.scores()), stacked=True))]
        with replacing(path) as scratch:
            scratch.write_text(page.document(posterior.title(), pieces), encoding="utf-8")

    def save(self, path: PathLike) -> None:  # type: ignore[override]
        """Write this vintage to one netCDF file, which ``bs.load`` reads in any later release.

        Parameters
        ----------
        path : str or Path
            The file to write.
        """
        write_record(self._posterior.record, path, compressed=True)

    def __repr__(self) -> str:
        texts = [self._posterior.title(), *self._paragraphs()]
        return "\n\n".join(textwrap.fill(text, 100) for text in texts)

    def _repr_html_(self) -> str:
        pieces = [page.element("h4", self._posterior.title())]
        pieces += [page.element("p", text) for text in self._paragraphs()]
        return "".join(pieces) + display.image(self.plot_map(), self._posterior.title())

    def _paragraphs(self) -> list[str]:
        usage = (
            "For one country, use country('Poland') and contributions('Poland', 2024). "
            "For all, use shadow() or report(path)."
        )
        return [self._posterior.headline(), MEANING, *self._account(), usage]

    def _account(self) -> list[str]:
        posterior = self._posterior
        placed, panel = posterior.placed_benchmarks(), posterior.panel
        given = posterior.given_benchmarks()
        used = given[(given["concept"] != ILLEGAL) & given["time"].isin(panel.time.astype(str))]
        beyond = np.unique(panel.code[posterior.record.data["extrapolation"]])
        figures = (
            f"The estimate was made on {self.vintage}, from {len(used)} official figures for "
            f"{len(placed)} countries. {provenance_in_words(used)}"
        )
        causes = (
            f"Other countries are predicted from {causes_in_words(posterior.model.causes)} "
            f"(World Bank and ILO data to {posterior.notes['causes_until']}). In {len(beyond)} "
            "countries, some of these data lie outside the range seen in countries with official "
            "figures. Nothing tests those estimates, so they are flagged."
        )
        scores = self.scores().set_index(["test", "concept", "model"])
        total, informal, hidden = (scores.loc[_COUNTRIES, c, "anchored"] for c in CONCEPTS)
        change, none = (scores.loc[CHANGES, "any", by] for by in ("anchored", NO_CHANGE))
        tested = (
            f"For countries left out of the fit, the mean absolute error is {total['error']:.1f} "
            f"points of GDP for the total, {informal['error']:.1f} for the informal sector and "
            f"{hidden['error']:.1f} for the underground economy. The 90% intervals contain "
            f"{total['coverage']:.0f}%, {informal['coverage']:.0f}% and {hidden['coverage']:.0f}% "
            "of those figures. The tax lost rests on the underground economy, which only "
            f"{hidden['units']:.0f} countries report, so it is the least certain figure. The "
            "estimate says little about changes over time: its mean absolute error for changes is "
            f"{change['error']:.1f} points, against {none['error']:.1f} for assuming no change, "
            f"and the intervals contain {change['coverage']:.0f}% of them."
        )
        return [figures, causes, tested]


def restored(record: Record) -> World:
    model = from_arguments(Anchored, {k: v for k, v in record.model.items() if k != "model"})
    panel = read_panel(record.data, "iso3", "year")
    design = PanelDesign(record.data, "iso3", "year", panel, [], parameters={})
    return World(WorldPosterior(model, record, design))


def world() -> World:
    """Load our own estimate of the shadow economy for every country, from 1996 to 2024.

    It measures the non-observed economy, which official GDP already includes. It ships with the
    package, so nothing is sampled, compiled or downloaded.

    Returns
    -------
    World
        Print it to see its vintage, its inputs and its scores.

    Examples
    --------
    >>> world = bs.world()
    >>> print(world.country("Poland"))
    Poland: the shadow economy was ...
    >>> informal = world.shadow(concept="informal_sector")
    >>> gap = world.contrast({"unit": "India", "time": 2024}, {"unit": "China", "time": 2024})
    >>> gap.columns.tolist()
    ['mean', 'sd', 'lower', 'upper', 'probability']
    >>> dollars = world.tax_lost(20, unit="Poland")
    """
    return restored(read_record(FILE))
