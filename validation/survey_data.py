"""Simulated household surveys with the features of real ones, each with its population's truth.

None comes from the estimators' own family. Households live in villages, and a survey draws them
from a population with or without a design.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_shadow as bs

DESIGN = {"weights": "weight", "clusters": "village", "strata": "region"}
ENGEL = bs.EngelCurve("food", "income", ["size", "age"], "self_employed", ["schooling"])
SWITCHING = bs.SwitchingRegression(
    "spending", "income", ["size", "age", "schooling"], ["self_employed", "public"]
)
WAVES = {2012: 1200, 2014: 1800, 2016: 1500, 2018: 1000, 2020: 2000}
_VILLAGE, _REGIONS, _POPULATION = 50, 10, 4_000_000


def _households(rng, count, villages, trades=0.0):
    """`villages` scales what neighbours share: their trade, their prices and their honesty.

    `trades` shifts the log odds of self-employment.
    """
    village = np.arange(count) // _VILLAGE
    trade, prices, morale = villages * rng.normal(size=(3, village[-1] + 1))[:, village]
    job = rng.uniform(size=count)
    self_employed = job < expit(-1.6 + trades + 0.9 * trade)
    table = pd.DataFrame(
        {
            "size": rng.integers(1, 6, count),
            "age": rng.integers(25, 65, count),
            "schooling": rng.normal(size=count),
            "self_employed": self_employed.astype(int),
            "public": (~self_employed & (rng.uniform(size=count) < 0.3)).astype(int),
            "village": village,
            "region": village % _REGIONS,
            "simulated": True,
        }
    )
    permanent = 10 + 0.08 * table["size"] + 0.3 * table.schooling + rng.normal(0, 0.2, count)
    return table, permanent.to_numpy(), prices, morale


def _mean_one(rng, sd):
    return np.exp(sd * rng.normal(size=len(sd)) - sd**2 / 2)


def engel_population(
    rng, count, unequal=False, volatile=False, near_zero=False, villages=0, more=0.0, trades=0.0
):
    """`more` is added to the log of what the self-employed hide."""
    table, permanent, prices, morale = _households(rng, count, villages, trades)
    self_employed = table.self_employed.to_numpy() == 1
    true_income = np.exp(permanent) * _mean_one(rng, np.where(self_employed & volatile, 0.6, 0.25))
    if near_zero:
        chance = np.where(self_employed, 0.06, 0.01)
        true_income *= np.where(rng.uniform(size=count) < chance, 0.02, 1) / (1 - 0.98 * chance)
    hiding = rng.gamma(0.7, 0.5, count) if unequal else np.full(count, 0.35)
    income = true_income * np.exp(-hiding * np.exp(more + 0.4 * morale) * self_employed)
    taste = rng.standard_t(6, count) * 0.2 + 0.1 * prices
    food = np.exp(2.5 + 0.6 * permanent + 0.1 * table["size"] + taste)
    return table.assign(food=food, income=income, true_income=true_income, taste=taste)


def switching_population(
    rng, count, evading=True, bad_years=False, richer=False, villages=0, more=0.0, trades=0.0
):
    """`more` is added to the log odds of evading. `bad_years` scales how many have one."""
    table, permanent, prices, morale = _households(rng, count, villages, trades)
    # A logit, with an age effect that is no straight line; evaders hide unequal shares.
    chance = expit(
        more - 0.6 + 2 * table.self_employed - np.abs(table.age - 40) / 25 + 0.8 * morale
    )
    evades = (rng.uniform(size=count) < chance) & (table.public == 0) & evading
    permanent = permanent + 0.6 * richer * evades
    shock = np.where(rng.uniform(size=count) < 0.2 * bad_years, rng.gamma(25, 0.7 / 25, count), 0)
    true_income = np.exp(permanent - shock) * _mean_one(rng, np.full(count, 0.12))
    income = true_income * np.exp(-rng.gamma(36, 0.9 / 36, count) * evades)
    taste = rng.normal(0, 0.18, count) + 0.06 * prices
    spending = np.exp(permanent - 0.4 + 0.03 * table["size"] + taste)
    return table.assign(spending=spending, income=income, true_income=true_income, taste=taste)


def sources_population(rng, count, by_source=True, villages=0):
    """Households mix three kinds of income, or live on one, and hide unequal parts of two."""
    table, permanent, prices, morale = _households(rng, count, villages)
    self_employed, public = table.self_employed.to_numpy() == 1, table.public.to_numpy() == 1
    main = np.column_stack([self_employed, ~self_employed & ~public, public])
    side = (rng.uniform(size=(count, 3)) < [0.2, 0.15, 0.15]) * rng.gamma(2, 0.15, (count, 3))
    parts = main + side * by_source
    parts = parts / parts.sum(axis=1, keepdims=True)
    luck = np.column_stack([_mean_one(rng, np.full(count, sd)) for sd in (0.4, 0.25, 0.2)])
    true = np.exp(permanent)[:, None] * parts * luck
    hiding = rng.gamma(2, 0.5, (count, 3)) * np.exp(0.4 * morale)[:, None] * [0.45, 0.1, 0]
    reported = true * np.exp(-hiding)
    taste = rng.standard_t(6, count) * 0.2 + 0.1 * prices
    return table.assign(
        food=np.exp(2.5 + 0.6 * permanent + 0.1 * table["size"] + taste),
        income=reported.sum(axis=1),
        true_income=true.sum(axis=1),
        taste=taste,
        private=main[:, 1].astype(int),
        profits=reported[:, 0],
        private_wages=reported[:, 1],
    )


def measures(table):
    hidden = (table.true_income - table.income).sum()
    gap = np.log(table.true_income / table.income).mean()
    return 100 * np.array([gap, hidden / table.income.sum(), hidden / table.true_income.sum()])


@cache
def truth(population, **features):
    return measures(population(np.random.default_rng(0), 2_000_000, **features))


def survey(population, seed, count=3000, weighted=False, **features):
    """A sample, and the three measures in its population.

    If `weighted`, the self-employed answer a third as often, and less still if they spend freely.
    """
    rng = np.random.default_rng(seed)
    if not weighted:
        return population(rng, count, **features).assign(weight=1.0), truth(population, **features)
    table = population(rng, int(1.5 * count), **features)
    answers = np.where(table.self_employed, 0.5 * expit(0.2 - 3 * table.taste), 0.78)
    answers = np.maximum(answers, 0.05)
    sample = table.assign(weight=1 / answers)[rng.uniform(size=len(table)) < answers]
    return sample, truth(population, **features)


def waves(population, seed, paths, **features):
    """Five waves with weights and villages, and by wave the three measures in its population.

    `paths` gives the first and the last value of each argument that changes. Prices and real
    incomes rise, and the waves' samples differ in size.
    """
    tables, truths = [], []
    for k, (wave, count) in enumerate(WAVES.items()):
        in_wave = {name: ends[0] + (ends[1] - ends[0]) * k / 4 for name, ends in paths.items()}
        table, true = survey(population, [seed, k], count, True, villages=1, **in_wave, **features)
        money = table.columns.intersection(["food", "spending", "income", "true_income"])
        table[money] *= [1.12**k * (1.03 if name == "food" else 1.05) ** k for name in money]
        weight = table.weight * _POPULATION / (1.5 * count)
        tables.append(table.assign(wave=wave, village=table.village + 1000 * k, weight=weight))
        truths.append(true)
    return pd.concat(tables, ignore_index=True), np.array(truths)
