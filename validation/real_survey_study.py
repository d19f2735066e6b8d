"""The two survey estimators on real households: as they are, and with evasion added.

Name parts to run them alone. `--first-seed` below 1000 gives the seeds used in the design.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from harness import markdown, on_two_cores
from real_survey_data import NAMES, SECTOR, real_survey, with_added_evasion
from statsmodels.sandbox.regression.gmm import IV2SLS

import bayes_shadow as bs

SHORT = {"draws": 300, "chains": 1, "tune": 150, "progress": False}
REPLICATIONS = {"Engel curve": 100, "Switching regression": 20}


def score(name, method, hidden, seed):
    """The subsample breaks up the survey's clusters, so only its weights are declared."""
    survey, (data, truth) = real_survey(name), with_added_evasion(name, seed, hidden)
    if method == "Engel curve":
        model = survey.engel(self_employed=None, groups=["self_employed", "private"])
    else:
        model = survey.switching()
    fit = model.replace(clusters=None, strata=None).fit(data, seed=seed, **SHORT)
    total = fit.shadow().iloc[2]
    return {
        "Added": truth[2],
        "Estimate": total["mean"],
        "Width": total.upper - total.lower,
        "Covered, %": 100 * (total.lower <= truth[2] <= total.upper),
        "Above zero, %": 100 * (total.lower > 0),
        "Called evasion, %": 100 * ("no evidence" not in repr(fit).partition("\n")[0]),
    }


def added(first_seed):
    header = True
    for method, count in REPLICATIONS.items():
        for name in filter(real_survey, NAMES):
            for hidden in (0.35, 0.0):
                seeds = range(first_seed, first_seed + count)
                means = pd.DataFrame(
                    on_two_cores(partial(score, name, method, hidden), seeds)
                ).mean()
                row = {"Method": method, "Survey": name} | dict(means.map("{:.1f}".format))
                print(markdown(row, header), flush=True)
                header = False


def two_stage_least_squares(model, data):
    """The percentage of their income that the self-employed hide, with the survey's weights."""
    data = data[(data[[model.consumption, "income"]] > 0).all(axis=1)]
    data = data.dropna(subset=list(model.covariates))
    root = np.sqrt(data.weight.to_numpy())[:, None]
    fixed = np.column_stack([np.ones(len(data)), data[[*model.covariates, "self_employed"]]])
    regressors = np.column_stack([fixed, np.log(data.income)]) * root
    instruments = np.column_stack([fixed, pd.get_dummies(data.education, drop_first=True)]) * root
    spending = np.log(data[model.consumption].to_numpy()) * root[:, 0]
    *_, shift, elasticity = IV2SLS(spending, regressors, instruments).fit().params
    return -100 * np.expm1(-shift / elasticity)


def in_brief(row):
    return f"{row['mean']:.1f} ({row.lower:.1f} to {row.upper:.1f})"


def regimes(model, data, seed):
    fit = model.fit(data, seed=seed, **SHORT)
    checks = fit.checks().set_index("check")
    return {
        "Lead of two regimes, in standard errors": f"{checks.value['two_regimes']:.1f}",
        "Rank correlation with overspending": f"{checks.value['overspending']:.2f}",
        "Share of total income": in_brief(fit.shadow().iloc[2]),
        "Verdict": repr(fit).partition("\n")[0].partition("; ")[2] or "evasion",
    }


def both_methods(seed, case):
    name, year = case
    survey = real_survey(name)
    data = survey.data.query("year == @year") if year else survey.data
    fit = survey.engel().fit(data, seed=seed, progress=False)
    return {
        "Survey": f"{name} {year or ''}",
        "Households": f"{len(data) - fit.dropped().rows.sum():,}",
        "Two-stage least squares": f"{two_stage_least_squares(survey.engel(), data):.1f}",
        "Engel curve, typical": in_brief(fit.table().loc["Estimate"].iloc[0]),
        "Engel curve, summed": in_brief(fit.shadow(by="self_employed").iloc[-1]),
    } | regimes(survey.switching(), data, seed)


def surveys(seed):
    years = {"Spain": (2008, 2012, 2016, 2021)}
    cases = [
        (name, year) for name in filter(real_survey, NAMES) for year in years.get(name, [None])
    ]
    for number, row in enumerate(on_two_cores(partial(both_methods, seed), cases)):
        print(markdown(row, not number), flush=True)
    british = bs.SwitchingRegression("totexpend", "income", ["age", "kids"])
    print("Britain:", regimes(british, bs.examples.british_households(), seed))


def table_3_row(seed, case):
    name, spending, excluded = case
    survey = real_survey(name)
    model = survey.switching(cannot_evade=None, consumption=spending, selection=excluded)
    kept = [job for job in survey.jobs if job not in excluded]
    data = survey.data.query("year == 2016") if name == "Spain" else survey.data
    row = {"Survey": name, "Consumption": spending, "Excluded": ", ".join(excluded) or "none"}
    return row | regimes(model.replace(covariates=[*model.covariates, *kept]), data, seed)


def table_3(seed):
    """The paper's measures of consumption and sets of exclusion restrictions, with no placebo."""
    cases = []
    for name in filter(real_survey, NAMES):
        (main, *others), jobs = real_survey(name).spending, real_survey(name).jobs
        cases += [(name, main, excluded) for excluded in [jobs, *[SECTOR] * (jobs != SECTOR), []]]
        cases += [(name, spending, jobs) for spending in others]
    for number, row in enumerate(on_two_cores(partial(table_3_row, seed), cases)):
        print(markdown(row, not number), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--first-seed", type=int, default=50_000)
    given = parser.parse_args()
    for part in (surveys, table_3, added):
        if part.__name__ in (given.parts or [part.__name__]):
            part(given.first_seed)
