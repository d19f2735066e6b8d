"""What a user says about an Engel curve."""

from collections.abc import Mapping, Sequence

from bayes_shadow.errors import InputError
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.surveys import SurveySpecification
from bayes_shadow.inference.priors import Prior


class EngelSpecification(SurveySpecification):
    """Unreported income, from how much more some groups spend than a group that hides none.

    consumption, income: columns of spending (classically on food) and of reported income.
    covariates: columns that shift the Engel curve; text columns are categorical.
    self_employed: a column that is 1 for the group under suspicion and 0 for the rest.
    instruments: columns that predict permanent income, but not consumption beyond that.
    weights, clusters, strata: the columns of survey weights, primary sampling units and strata.
    groups: in place of self_employed, several such columns. Households in none are the reference.
    sources: in place of either, the columns of those parts of the income that may be hidden.
    varies_by: one column or several, such as the wave or the region, whose groups may hide more or
        less than each other. They are partially pooled, and each has its own prices and incomes.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    self_employed: str | None
    groups: tuple[str, ...]
    sources: tuple[str, ...]
    instruments: tuple[str, ...]

    def __init__(
        self,
        consumption: str,
        income: str,
        covariates: Sequence[str],
        self_employed: str | None = None,
        instruments: Sequence[str] = (),
        weights: str | None = None,
        *,
        clusters: str | None = None,
        strata: str | None = None,
        groups: Sequence[str] = (),
        sources: Sequence[str] = (),
        varies_by: str | Sequence[str] = (),
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set(
            consumption=arguments.column_name("consumption", consumption),
            income=arguments.column_name("income", income),
            covariates=arguments.column_names("covariates", covariates),
            self_employed=arguments.optional_column("self_employed", self_employed),
            instruments=arguments.column_names("instruments", instruments),
            weights=arguments.optional_column("weights", weights),
            clusters=arguments.optional_column("clusters", clusters),
            strata=arguments.optional_column("strata", strata),
            groups=arguments.column_names("groups", groups),
            sources=arguments.column_names("sources", sources),
            varies_by=arguments.column_names("varies_by", varies_by),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("covariates", self.covariates)
        if sum(map(bool, (self.self_employed, self.groups, self.sources))) != 1:
            raise InputError(
                "Say who may hide income in exactly one way: self_employed= for one group, groups= "
                "for several, or sources= for parts of the income. Set the others to None."
            )
        arguments.require_distinct(self.covariates)
        arguments.require_distinct([consumption, income, *self._regressors])

    @property
    def _may_hide(self) -> tuple[str, ...]:
        return (self.self_employed,) if self.self_employed else self.groups or self.sources

    @property
    def _regressors(self) -> list[str]:
        return [*self._leading, *self._may_hide, *self.instruments]
