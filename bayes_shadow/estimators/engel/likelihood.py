"""The Engel curve's likelihood, which needs only cross-products and each cell's sums.

The sampled parameter is `log_multiplier` = shift / elasticity, so that a prior can be put on the
quantity of interest, and an elasticity near zero cannot send it to infinity.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bayes_shadow.estimators.engel.design import EngelDesign
from bayes_shadow.estimators.surveys import pooled_step, pooling_arrays, spread_names
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.results.survey_measures import household_chunks


def _columns(design: EngelDesign) -> np.ndarray:
    """Log consumption, centred log income, one, and the regressors with the covariates first."""
    survey = design.survey
    income = survey.log_income - survey.shares @ survey.log_income
    return np.column_stack([survey.log_consumption, income, np.ones(len(survey)), survey.z])


def declaration(
    tensors: Mapping[str, Any], declare: Callable[..., Any], spreads: tuple[str, ...]
) -> None:
    for name in spreads:
        declare(name)
    if spreads:
        declare("variation", stretch=pooled_step(tensors, "variation", spreads))


def graph(tensors: Mapping[str, Any], spreads: tuple[str, ...]) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    elasticity, slopes = tensors["elasticity"], tensors["income_coefficient"]
    shares, weights, kinds = (tensors[f"cell_{name}"] for name in ("shares", "weights", "kinds"))
    log_multiplier = tensors["log_multiplier"]
    if spreads:
        variation = tensors["variation"].reshape((shares.shape[1], -1))
        log_multiplier += (tensors["cell_contrasts"][:, None] * variation).sum(axis=2)
    hiding = pt.log1p((shares * pt.expm1(log_multiplier)).sum(axis=1))
    hiding -= (weights * hiding).sum() / weights.sum()

    # A row of `_columns` times one of these is that row's error, apart from its cell's shift.
    rest = pt.zeros(slopes.shape[0] - tensors["coefficient"].shape[0])
    row_weights = pt.concatenate(
        [[1.0], -elasticity, -tensors["intercept"], -tensors["coefficient"], rest]
    )
    income = pt.concatenate(
        [[0.0, 1.0], tensors["mean_income"] - tensors["income_intercept"], -slopes]
    )
    feedback = tensors["feedback"] if "feedback" in tensors else pt.zeros_like(tensors["sizes"])
    products, sums = tensors["products"], tensors["cell_sums"]
    times_own = (products * row_weights).sum(axis=2)
    times_income = (products * income).sum(axis=2)
    of_income = (times_income * income).sum(axis=1)
    of_spending = (times_own * (row_weights - 2 * feedback[:, None] * income)).sum(axis=1)
    income_errors, own_feedback = (sums * income).sum(axis=1), (kinds * feedback).sum(axis=1)
    errors = (sums * row_weights).sum(axis=1) - own_feedback * income_errors
    lift = tensors["explains_true_income"][0] * hiding
    shift = elasticity[0] * hiding + own_feedback * lift
    of_shift = (kinds * (shift * (weights * shift - 2 * errors))[:, None]).sum(axis=0)
    of_lift = (kinds * (lift * (weights * lift + 2 * income_errors))[:, None]).sum(axis=0)
    deviance = sum(
        (tensors["sizes"] * pt.log(2 * np.pi * variance) + squares / variance).sum()
        for squares, variance in (
            (of_spending + feedback**2 * of_income + of_shift, tensors["error_variance"]),
            (of_income + of_lift, tensors["income_error_variance"]),
        )
    )
    pm.Potential("likelihood", -0.5 * deviance)


def summing_cells(design: EngelDesign) -> sparse.csr_array:
    """By (cell, household): times a column, it gives each cell's weighted sum."""
    codes = design.cells.codes
    return sparse.csr_array((design.survey.weights, (codes, np.arange(len(codes)))))


def program(design: EngelDesign) -> Program:
    survey, table, cells = design.survey, _columns(design), design.cells
    kinds = np.arange(len(design.kind_names))
    weights = survey.weights * (design.kinds == kinds[:, None])
    arrays = {
        "products": np.array([table.T * weight @ table for weight in weights]),
        "sizes": weights.sum(axis=1),
        "mean_income": np.array([survey.shares @ survey.log_income]),
        "explains_true_income": np.array([float(design.explains_true_income)]),
        "cell_shares": cells.shares,
        "cell_weights": np.bincount(cells.codes, survey.weights),
        "cell_kinds": (cells.kinds[:, None] == kinds).astype(float),
        "cell_sums": summing_cells(design) @ table,
    }
    if spreads := spread_names(design.parameters):
        blur = np.array([term.step**2 for term in design.parameters["variation"].terms])
        arrays |= pooling_arrays(design.parameters, "variation", blur)
        arrays["cell_contrasts"] = cells.contrasts
    return Program(
        graph, (spreads,), design.parameters, arrays, preconditioned=True, declaration=declaration
    )


def log_multipliers(design: EngelDesign, draws: Values, cells: Any = slice(None)) -> np.ndarray:
    """By (draw, cell, group or source)."""
    return _given_contrasts(draws, design.cells.contrasts[cells])


def shifts(design: EngelDesign, draws: Values) -> np.ndarray:
    """Log multipliers by (draw, level, group): first the average, then each level of varies_by."""
    groupings = design.survey.groupings
    coded = [by.contrasts()[0][[rows[0] for rows in by.members]] for by in groupings]
    return _given_contrasts(draws, block_diag(np.empty((1, 0)), *coded))


def _given_contrasts(draws: Values, contrasts: np.ndarray) -> np.ndarray:
    common = draws["log_multiplier"]
    variation = draws.get("variation", np.empty((len(common), 0)))
    return common[:, None] + contrasts @ variation.reshape(*common.shape, contrasts.shape[1]).mT


def hidden_over_reported(shares: np.ndarray, log_multiplier: np.ndarray) -> np.ndarray:
    """By (draw, cell): each source has its own multiplier (Feldman and Slemrod 2007)."""
    return np.asarray((shares * np.expm1(log_multiplier)).sum(axis=2))


def mean_hiding(design: EngelDesign, draws: Values) -> np.ndarray:
    """By draw, the average household's log of true over reported income."""
    sizes = np.bincount(design.cells.codes, design.survey.shares)
    chunks = household_chunks(len(sizes), len(draws["elasticity"]))
    return np.asarray(sum(_hiding(design, draws, some) @ sizes[some] for some in chunks))[:, None]


def _hiding(design: EngelDesign, draws: Values, cells: Any) -> np.ndarray:
    logs = log_multipliers(design, draws, cells)
    return np.log1p(hidden_over_reported(design.cells.shares[cells], logs))


def errors(
    design: EngelDesign, draws: Values, average: np.ndarray, rows: slice = slice(None)
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For consumption and for income, by (draw, household): the error and its sd.

    `average` is `mean_hiding`.
    """
    survey = design.survey
    cells, cell = np.unique(design.cells.codes[rows], return_inverse=True)
    z, log_income, kind = survey.z[rows], survey.log_income[rows], design.cells.kinds[cells][cell]
    income = log_income - draws["income_intercept"] - draws["income_coefficient"] @ z.T
    hiding = (_hiding(design, draws, cells) - average)[:, cell]
    if design.explains_true_income:
        income += hiding
    centred = log_income - survey.shares @ survey.log_income
    spending = survey.log_consumption[rows] - draws["intercept"]
    spending -= draws["coefficient"] @ design.x[rows].T
    spending -= draws["elasticity"] * (centred + hiding)
    if "feedback" in draws:
        spending -= draws["feedback"][:, kind] * income
    return {
        "log_consumption": (spending, np.sqrt(draws["error_variance"])[:, kind]),
        "log_income": (income, np.sqrt(draws["income_error_variance"])[:, kind]),
    }


def log_density(design: EngelDesign, draws: Values) -> Iterator[np.ndarray]:
    """Unweighted, by (draw, household), in chunks of households."""
    average = mean_hiding(design, draws)
    for rows in household_chunks(design.rows_used, len(average)):
        both = errors(design, draws, average, rows).values()
        yield np.sum([-0.5 * ((e / sd) ** 2 + np.log(2 * np.pi * sd**2)) for e, sd in both], axis=0)
