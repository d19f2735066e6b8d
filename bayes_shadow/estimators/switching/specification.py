"""What a user says about a switching regression."""

from collections.abc import Mapping, Sequence

from bayes_shadow.errors import InputError, require_choice
from bayes_shadow.estimators import arguments
from bayes_shadow.estimators.surveys import SurveySpecification
from bayes_shadow.inference.priors import Prior


class SwitchingSpecification(SurveySpecification):
    r"""Unreported income from a household survey, without saying beforehand who evades.

    It measures the share of household income that goes unreported. Use it in place of `EngelCurve`
    when employees may hide income too. A bad year looks like evasion, and the estimate counts both
    unless you give `cannot_evade`.

    Parameters
    ----------
    consumption : str
        The column of spending.
    income : str
        The column of reported income.
    covariates : list of str
        The columns that explain the gap between the two. Text columns are categorical.
    selection : list of str, optional
        Further columns, which affect only whether a household evades.
    weights : str, optional
        The column of survey weights.
    clusters : str, optional
        The column of primary sampling units.
    strata : str, optional
        The column of strata.
    cannot_evade : str, optional
        A column that is 1 for households that cannot hide income, such as public employees. The
        estimate is net of what the model finds among them.
    endogenous : bool, default True
        Whether the gap's errors are correlated with the choice to evade. False fixes both
        correlations at zero.
    varies_by : str or list of str, optional
        Columns, such as the wave or the region, whose groups may hide more or less than each other.
        The groups are partially pooled, and each has its own prices and incomes.
    errors : {"flexible", "normal"}, default "flexible"
        Flexible errors may be skewed and heavy-tailed, and a few outliers are set aside. "normal"
        is the paper's model.
    priors : dict of str to Prior, optional
        Priors in place of the defaults, keyed by ``"parameter"`` or ``"parameter[term]"``.

    Notes
    -----
    For household :math:`i`, the gap :math:`g` is log consumption less log reported income. It
    follows one of two regimes, and nobody's regime is observed:

    .. math::

        g_i = \begin{cases}
            b_e' X_i + e_{ei} & \text{if } d' Z_i \ge e_{si} \text{ (evading)} \\
            b_n' X_i + e_{ni} & \text{otherwise (reporting)}
        \end{cases}

    Here :math:`X` holds a constant and the covariates, :math:`Z` adds the columns of `selection`,
    and :math:`b_e`, :math:`b_n` and :math:`d` are coefficients. :math:`e_s` is standard normal, and
    is correlated with the errors :math:`e_e` and :math:`e_n`. The average household has a larger
    gap if it evades, and those like it who do evade have a larger mean gap than those who do not.
    With :math:`P_i` the probability of evading, the measure "log_gap" is the mean of
    :math:`P_i (b_e - b_n)' X_i` (equation 18 of the paper).

    References
    ----------
    Lichard, T., Hanousek, J. and Filer, R. K. (2013). Measuring the shadow economy: endogenous
    switching regression with unobserved separation. CERGE-EI Working Paper 494.

    Examples
    --------
    >>> data = bs.simulate.survey(
    ...     500, seed=0, shift=1.0, sds=(0.25, 0.3), correlations=(0, 0), exclusion_strength=5
    ... )
    >>> jobs = ["self_employed", "spouse_white_collar"]
    >>> model = bs.SwitchingRegression(
    ...     "consumption", "income", ["employed", "age", "married"], selection=jobs
    ... )
    >>> fit = model.fit(data, seed=1, draws=200, chains=2, progress=False)
    >>> fit.shadow()["measure"].tolist()
    ['log_gap', 'share_of_reported', 'share_of_total']
    >>> len(fit.probabilities())
    500
    >>> fit.marginal_effects()["term"].tolist()
    ['employed', 'age', 'married', 'self_employed', 'spouse_white_collar']
    >>> list(fit.equations().columns.unique(0))
    ['Evading', 'Reporting', 'Switching']
    >>> hidden = fit.money(by="married", households=1_000_000)
    """

    selection: tuple[str, ...]
    cannot_evade: str | None
    endogenous: bool
    errors: str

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
        errors: str = "flexible",
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        require_choice("errors", errors, ("flexible", "normal"))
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
            errors=errors,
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
                f"The column cannot_evade={cannot_evade!r} is also in the equation for the gap, so "
                "its coefficient would absorb the difference that the placebo should measure. Move "
                "it from covariates to selection."
            )

    def _has_term(self, name: str, term: str) -> bool:
        columns = ("", *self.covariates, *self.selection)
        return name == "selection" and (term in columns or term.partition("=")[0] in columns)
