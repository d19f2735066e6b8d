"""What a user says about a switching regression."""

from collections.abc import Mapping, Sequence

from bayes_shadow.errors import InputError
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.surveys import SurveySpecification
from bayes_shadow.inference.priors import Prior


class SwitchingSpecification(SurveySpecification):
    """Unreported income from a household survey, without saying beforehand who evades.

    consumption, income: columns of spending and of reported income.
    covariates: X, the columns that explain the gap between them; text columns are categorical.
    selection: the columns that Z adds to X, which affect only whether a household evades.
    weights, clusters, strata: the columns of survey weights, primary sampling units and strata.
    cannot_evade: a column that is 1 for households that cannot hide income, such as public
        employees. The estimate is net of what the model finds among them.
    endogenous: False fixes both correlations at zero.
    varies_by: one column or several, such as the wave or the region, whose groups may hide more or
        less than each other. They are partially pooled, and each has its own prices and incomes.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    selection: tuple[str, ...]
    cannot_evade: str | None
    endogenous: bool

    def __init__(
        self,
        consumption: str,
        income: str,
        covariates: Sequence[str],
        selection: Sequence[str] = (),
        weights: str | None = None,
        *,
        clusters: str | None = None,
        strata: str | None = None,
        cannot_evade: str | None = None,
        endogenous: bool = True,
        varies_by: str | Sequence[str] = (),
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set(
            consumption=arguments.column_name("consumption", consumption),
            income=arguments.column_name("income", income),
            covariates=arguments.column_names("covariates", covariates),
            selection=arguments.column_names("selection", selection),
            weights=arguments.optional_column("weights", weights),
            clusters=arguments.optional_column("clusters", clusters),
            strata=arguments.optional_column("strata", strata),
            cannot_evade=arguments.optional_column("cannot_evade", cannot_evade),
            endogenous=arguments.flag("endogenous", endogenous),
            varies_by=arguments.column_names("varies_by", varies_by),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("covariates", self.covariates)
        arguments.require_distinct([consumption, income, *self.covariates, *self.selection])
        arguments.require_distinct([consumption, income, *self.varies_by])
        if cannot_evade in self.varies_by:
            raise InputError(
                f"Those marked by cannot_evade={cannot_evade!r} already differ from the rest. Take "
                "that column out of varies_by."
            )
        if cannot_evade in (consumption, income, *self.covariates):
            raise InputError(
                f"cannot_evade={cannot_evade!r} also explains the gap, so its effect on the gap "
                "would hide its lack of evasion. Move it from covariates to selection."
            )

    def _has_term(self, name: str, term: str) -> bool:
        columns = ("", *self.covariates, *self.selection)
        return name == "selection" and (term in columns or term.partition("=")[0] in columns)
