"""Three real household surveys, with the choices of Lichard, Hanousek and Filer (2013).

The paper keeps households with a working head. It explains the gap by the household's members and
its head's age, sex, education and marital status, and leaves the job variables to the switching
equation. It measures consumption by non-durables, by those less rents, and by food. Each survey
here comes as near to that as its columns allow, and the choices were made before any fit.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from real_data import outside_data

import bayes_shadow as bs

SECTOR = ["self_employed", "public"]


class RealSurvey(NamedTuple):
    """`spending` lists the measures of consumption, the paper's main one first."""

    data: pd.DataFrame
    spending: list[str]
    engel_spending: str
    covariates: list[str]
    jobs: list[str]
    design: dict[str, str]

    def switching(self, **changes):
        columns = self.spending[0], "income", [*self.covariates, "education"], self.jobs
        model = bs.SwitchingRegression(*columns, **self.design, cannot_evade="public")
        return model.replace(**changes)

    def engel(self, **changes):
        columns = self.engel_spending, "income", self.covariates, "self_employed", ["education"]
        return bs.EngelCurve(*columns, **self.design).replace(**changes)


def _united_states(raw):
    raw = raw.dropna(subset="self_employed")
    data = raw.assign(
        spending=6 * raw.total_exp_2m,
        without_housing=6 * (raw.total_exp_2m - raw.housing_2m),
        food=6 * raw.food_2m,
        income=raw.income_pretax_12m - raw.taxes_est,
        children=raw.n_under18,
        workers=raw.n_earners,
        size=raw.hh_size,
        married=(raw.marital == 1).astype(int),
        female=(raw.sex == "F").astype(int),
        # The two lowest classes are merged, since the lowest has a handful of working heads.
        education=raw.education.clip(lower=2),
        public=raw.public_sector,
        # Machine operators, builders, mechanics and farm workers; managers and professionals.
        blue_collar=raw.occupation.between(11, 14).astype(int),
        white_collar=raw.occupation.between(1, 3).astype(int),
    )
    covariates = ["children", "workers", "size", "married", "female"]
    jobs = [*SECTOR, "blue_collar", "white_collar"]
    return data, ["spending", "without_housing", "food"], "food", covariates, jobs, {}


def _mexico(raw):
    works = raw.head_status.isin(["employee", "self_employed"])
    raw = raw[works & raw.age.between(25, 60) & (raw.farm_income == 0)]
    data = raw.assign(
        income=raw.income - raw.imputed_rent - raw.income_in_kind,
        children=raw.under_12,
        self_employed=(raw.head_status == "self_employed").astype(int),
        public=((raw.head_status == "employee") & (raw.head_employer_type == 3)).astype(int),
    )
    covariates, design = ["children", "workers", "size", "female"], {"strata": "stratum"}
    return data, ["spending", "food"], "food", covariates, SECTOR, design | {"clusters": "psu"}


def _spain(raw):
    raw = raw[(raw.head_works == 1) & raw.head_status.isin(["employee", "own_account", "employer"])]
    self_employed = raw.head_status != "employee"
    data = raw.assign(
        spending=raw.spending_monetary,
        with_imputed_rent=raw.spending_total,
        income=12 * raw.income_month,
        age=raw.head_age,
        female=raw.head_female,
        education=raw.head_education,
        self_employed=self_employed.astype(int),
        public=((raw.head_public == 1) & ~self_employed).astype(int),
    )
    spending, covariates = ["spending", "with_imputed_rent"], ["workers", "size", "female"]
    return data, spending, "spending", covariates, SECTOR, {}


_FILES = {
    "United States": ("us_ce_interview.csv", _united_states),
    "Mexico": ("mexico_enigh_2010.csv", _mexico),
    "Spain": ("spain_epf.csv.gz", _spain),
}
NAMES = list(_FILES)


@cache
def real_survey(name):
    """None if the file is not at hand. Spain has four waves, in the column `year`."""
    file, prepared = _FILES[name]
    if not (path := outside_data(file)):
        return None
    data, spending, of_engel, covariates, jobs, design = prepared(pd.read_csv(path))
    data = data.assign(age_squared=data.age**2).astype({"education": "category"})
    covariates, design = [*covariates, "age", "age_squared"], {"weights": "weight"} | design
    return RealSurvey(data, spending, of_engel, covariates, jobs, design)


def with_added_evasion(name, seed, hidden=0.35, households=4000):
    """Real households whose job variables are shuffled, and the three measures of what was added.

    Four fifths of the self-employed and a quarter of private employees then hide the share `hidden`
    of their income, and no public employee does.
    """
    survey, rng = real_survey(name), np.random.default_rng(seed)
    data = survey.data.query("income > 0 and spending > 0")
    data = data[data[survey.engel_spending] > 0]
    if name == "Spain":
        data = data[data.year == 2016]
    data = data.sample(households, random_state=rng).reset_index(drop=True)
    data[survey.jobs] = data[survey.jobs].to_numpy()[rng.permutation(households)]
    data["private"] = 1 - data.self_employed - data.public
    evades = rng.uniform(size=households) < 0.8 * data.self_employed + 0.25 * data.private
    true, reported = data.income, data.income * (1 - hidden * evades)
    added = data.weight @ (true - reported)
    gap = np.average(np.log(true / reported), weights=data.weight)
    truth = 100 * np.array([gap, added / (data.weight @ reported), added / (data.weight @ true)])
    return data.assign(income=reported), truth
