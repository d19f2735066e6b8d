"""From the Engel curve's shift to hidden income, by the assumptions of Pissarides and Weber.

True income is permanent income times p, whose mean is the same in all groups, and reported income
is true income over k. `log_multiplier` is the mean of log(k / p) in a group, less that in the
reference group. So a group's total true income is the regression's fitted income, times
exp(log_multiplier), times the ratio of reported to fitted income in the reference group, times
exp(half its extra variance of log permanent income). The paper takes that last variance to be zero,
which real surveys reject. With normal errors, total true over total reported income would be
exp(log_multiplier - half the extra variance that is not permanent). Real log incomes have a long
left tail, which that formula would take for spread, so the ratios are those of the sample (Duan's
1983 smearing). The "correction" is the log of the factor by which all this changes a multiplier.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayes_shadow.estimators.engel import likelihood
from bayes_shadow.estimators.engel.design import EngelDesign
from bayes_shadow.inference.program import Values
from bayes_shadow.results.survey_measures import Evasion, household_chunks

# A source that is a small part of its households' income can leave a factor of zero or less.
_LEAST_FACTOR = 0.01


def extra_permanent_variance(draws: Values, weight: Any = 0.5) -> np.ndarray:
    """Of log permanent income in each group, beyond that in the reference group.

    Spending shows it twice. Its covariance with income is right if it ignores transitory income,
    and its variance is right if tastes vary alike in all groups. `weight` is that of the latter.
    """
    elasticity, of_income = draws["elasticity"], draws["income_error_variance"]
    slope = elasticity + draws.get("feedback", 0.0)
    by_covariance = slope * of_income / elasticity
    by_variance = (draws["error_variance"] + slope**2 * of_income) / elasticity**2
    both = (1 - weight) * by_covariance + weight * by_variance
    # Permanent income varies no more than reported income.
    return np.asarray(np.clip(both[:, 1:] - both[:, :1], -of_income[:, :1], of_income[:, 1:]))


def corrections(
    design: EngelDesign, draws: Values, weight: Any = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """Their draws in the sample, and each household's pull on them at fixed parameters.

    The columns run over the groups or sources: first in the whole survey, then in each level of
    `varies_by`. `weight` is for `extra_permanent_variance`.
    """
    cells, summing = design.cells, likelihood.summing_cells(design)
    within = np.column_stack([np.ones(len(cells.kinds)), cells.levels])
    kinds = np.eye(len(design.kind_names))[cells.kinds]
    member = (within[:, :, None] * kinds[:, None]).reshape(len(kinds), -1)
    income = np.exp(design.survey.log_income)
    reported, rest = summing @ income, 1 - cells.shares.sum(axis=1)

    power = int(not design.explains_true_income)

    def summed(by_cell: np.ndarray) -> np.ndarray:
        """From (draw, cell) to (draw, level, kind)."""
        return np.asarray(by_cell @ member).reshape(len(by_cell), within.shape[1], -1)

    def solved(draws: Values) -> tuple[np.ndarray, ...]:
        """Factors on the multipliers that give each kind of household its total true income."""
        spread = np.pad(draws["extra"] / 2, ((0, 0), (1, 0))).T[design.kinds]
        fitted = np.exp(design.survey.z @ draws["income_coefficient"].T + spread)
        scaled = cells.shares * np.exp(likelihood.log_multipliers(design, draws))
        expected = summed((summing @ fitted).T * (rest + scaled.sum(axis=2)) ** power)
        fixed = summed((reported * rest)[None])
        smearing = fixed[..., :1] / expected[..., :1]
        by_source = [summed(reported * source)[..., 1:] for source in np.moveaxis(scaled, 2, 0)]
        slopes = np.stack(by_source, 3)
        factors = np.linalg.solve(slopes, (smearing * expected - fixed)[..., 1:, None])[..., 0]
        return np.maximum(factors, _LEAST_FACTOR), slopes, smearing, expected, scaled, fitted.T

    names = "income_coefficient", "log_multiplier", "variation"
    used = {name: draws[name] for name in names if name in draws}
    used["extra"] = extra_permanent_variance(draws, weight)
    count = len(draws["log_multiplier"])
    batches = [
        solved({name: array[some] for name, array in used.items()})[0]
        for some in household_chunks(count, len(income) // 10 + 1)
    ]

    typical = solved({name: array.mean(axis=0, keepdims=True) for name, array in used.items()})
    factors, slopes, smearing, expected, scaled, fitted = (array[0] for array in typical)
    codes, pulls = cells.codes, []
    for k in range(within.shape[1]):
        errors = income * (rest + scaled @ factors[k])[codes]
        errors -= smearing[k] * fitted * (rest + scaled.sum(axis=1))[codes] ** power
        by_kind = np.vstack([expected[k, 1:] / expected[k, 0], -np.eye(len(factors[k]))])
        by_kind = np.linalg.solve(slopes[k], by_kind.T).T / factors[k]
        weighted = design.survey.weights * within[codes, k] * errors
        pulls.append(weighted[:, None] * by_kind[design.kinds])
    return np.log(np.vstack(batches)).reshape(count, -1), np.hstack(pulls)


def corrected(draws: Values, logs: np.ndarray) -> Values:
    """`total_multiplier` and, with `varies_by`, how each level's correction differs from it."""
    common, count = draws["log_multiplier"], draws["log_multiplier"].shape[1]
    multipliers = {"total_multiplier": np.exp(common + logs[:, :count])}
    if logs.shape[1] > count:
        multipliers["total_variation"] = less_the_whole(logs, count)
    return multipliers


def in_sample(design: EngelDesign, draws: Values, weight: Any = 0.5) -> tuple[Values, np.ndarray]:
    """The draws with their corrections, and through those each household's pull on the total."""
    logs, pulls = corrections(design, draws, weight)
    draws = draws | corrected(draws, logs)
    reported = likelihood.summing_cells(design) @ np.exp(design.survey.log_income)
    shares = design.cells.shares
    true = reported @ shares * draws["total_multiplier"].mean(axis=0)
    parts = true / (true.sum() + reported @ (1 - shares.sum(axis=1)))
    return draws, pulls[:, : len(parts)] @ parts


def less_the_whole(logs: np.ndarray, count: int) -> np.ndarray:
    return np.asarray(logs[:, count:] - np.tile(logs[:, :count], logs.shape[1] // count - 1))


def extra_variance(draws: Values) -> np.ndarray:
    """Of log income in each group, beyond that in the reference group."""
    return np.asarray(draws["income_error_variance"][:, 1:] - draws["income_error_variance"][:, :1])


def mean_log_ratio(draws: Values, log_total: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The mean of log k, which the data only bound: half of the draws take each bound.

    It is `log_multiplier` if the extra spread is all in k, and the total's if it is all in p.
    """
    is_in_k = rng.uniform(size=(len(draws["log_multiplier"]), 1)) < 0.5
    return np.where(is_in_k, draws["log_multiplier"], log_total)


def evasion(design: EngelDesign, draws: Values) -> Iterator[Evasion]:
    """Draws without the totals' multipliers are a format 1 fit's, and keep their meaning."""
    central = draws["log_multiplier"]
    of_total = np.log(draws.get("total_multiplier", np.exp(central))) - central
    of_ratio = draws.get("mean_log_ratio", central) - central
    is_corrected = np.abs(of_ratio) > np.abs(of_total) / 2

    def by_cell(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs, shares = likelihood.log_multipliers(design, draws, cells), design.cells.shares[cells]
        by_level = 0.0
        if "total_variation" in draws:
            variation = draws["total_variation"].reshape(len(central), -1, central.shape[1])
            by_level = design.cells.levels[cells] @ variation
        ratio = logs + of_ratio[:, None] + is_corrected[:, None] * by_level
        return (
            np.log1p(np.maximum(likelihood.hidden_over_reported(shares, ratio), 1e-16 - 1)),
            likelihood.hidden_over_reported(shares, logs + of_total[:, None] + by_level),
        )

    count, chunks = len(design.cells.kinds), household_chunks(design.rows_used, len(central))
    of_all = by_cell(np.arange(count)) if count <= 10 * chunks[0].stop else None
    for rows in chunks:
        cells = design.cells.codes[rows]
        in_cells = by_cell(cells) if of_all is None else [array[:, cells] for array in of_all]
        yield Evasion(rows, *in_cells)
