"""What a user says about an Engel curve."""

from collections.abc import Mapping, Sequence

from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.surveys import SurveySpecification
from bayes_shadow.inference.priors import Prior


class EngelSpecification(SurveySpecification):
    """Unreported income on the assumption that only the self-employed hide any.

    consumption, income: columns of spending (classically on food) and of reported income.
    covariates: columns that shift the Engel curve; text columns are categorical.
    self_employed: a column that is 1 for the group under suspicion and 0 for the rest.
    instruments: columns that predict permanent income, but not consumption beyond that.
    weights, clusters, strata: the columns of survey weights, primary sampling units and strata.
    priors: a Prior for each `parameter` or `parameter[term]` whose default is not wanted.
    """

    self_employed: str
    instruments: tuple[str, ...]

    def __init__(
        self,
        consumption: str,
        income: str,
        covariates: Sequence[str],
        self_employed: str,
        instruments: Sequence[str] = (),
        weights: str | None = None,
        *,
        clusters: str | None = None,
        strata: str | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        self._set(
            consumption=arguments.column_name("consumption", consumption),
            income=arguments.column_name("income", income),
            covariates=arguments.column_names("covariates", covariates),
            self_employed=arguments.column_name("self_employed", self_employed),
            instruments=arguments.column_names("instruments", instruments),
            weights=arguments.optional_column("weights", weights),
            clusters=arguments.optional_column("clusters", clusters),
            strata=arguments.optional_column("strata", strata),
            priors=arguments.prior_mapping(priors),
        )
        arguments.require_some("covariates", self.covariates)
        arguments.require_distinct([consumption, income, *self._regressors])

    @property
    def _regressors(self) -> list[str]:
        return [*self.covariates, self.self_employed, *self.instruments]
