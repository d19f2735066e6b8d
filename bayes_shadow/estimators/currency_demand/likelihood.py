"""The likelihood of the cash ratio, with each unit's fixed effect integrated out.

The errors follow e_t = rho e_(t-1) + innovation, with innovation variance s2, from their
stationary law. After a gap of k periods, phi = rho^k and the variance is v s2, with
v = (1 - phi^2) / (1 - rho^2). Let u be the residuals so whitened and w a whitened column of ones.
Under a flat prior on the fixed effect, a unit of T rows contributes

    -(T - 1)/2 log(2 pi s2) - 1/2 sum log v - 1/2 log w'w - (u'u - (u'w)^2 / w'w) / (2 s2).

The sums need only cross-products by unit and length of gap, so their cost does not grow with T.
They are kept in differences and lags, which stays exact as rho nears one.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayes_shadow.estimators.currency_demand.design import CashDesign
from bayes_shadow.estimators.currency_demand.priors import ASSUMED
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.results.record import pooled


def graph(tensors: Mapping[str, Any], errors: str) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    from bayes_shadow.inference.graph import output, pooled_variances

    # A row of [cash, x] times `contrast` is that row's residual.
    contrast = pt.concatenate([pt.ones(1), -tensors["coefficient"]])
    squares = tensors["products"] @ (contrast[tensors["left"]] * contrast[tensors["right"]])
    rows = tensors["rows"]
    variance = tensors["error_variance"][0]
    if "error_spread" in tensors:
        variance = output("unit_error_variance", pooled_variances(tensors))

    if errors.endswith("ar1"):
        owner, gap, count = tensors["owner"], tensors["gap"], tensors["count"]
        by_unit = tensors["autocorrelation"][0] if errors == "ar1" else tensors["autocorrelation"]
        rho = by_unit if errors == "ar1" else by_unit[owner]
        phi = rho**gap
        pull, weight = 1 - phi, (1 - rho**2) / (1 - phi**2)
        dd, dl, ll = (squares.reshape((3, -1))[k] for k in range(3))
        sums = (tensors["sums"] @ contrast).reshape((2, -1))
        first, first_weight = tensors["first"] @ contrast, 1 - by_unit**2

        def total(of_first: Any, of_later: Any) -> Any:
            return pt.inc_subtensor(
                (pt.zeros_like(rows) + first_weight * of_first)[owner], of_later
            )

        uu = total(first**2, weight * (dd + 2 * pull * dl + pull**2 * ll))
        uw = total(first, weight * pull * (sums[0] + pull * sums[1]))
        ww = total(1.0, weight * pull**2 * count)
        squares = uu - uw**2 / ww
        log_determinant = pt.log(ww / first_weight).sum() - (count * pt.log(weight)).sum()
    else:
        log_determinant = pt.log(rows).sum()
    deviance = ((rows - 1) * pt.log(2 * np.pi * variance) + squares / variance).sum()
    pm.Potential("likelihood", -0.5 * (deviance + log_determinant))


def program(design: CashDesign) -> Program:
    panel = design.panel
    parameters = {name: p for name, p in design.parameters.items() if name not in ASSUMED}
    arrays = {"rows": panel.sizes.astype(float), **_cross_products(design)}
    terms, latent = {}, {}
    if "error_spread" in parameters:
        arrays["pilot_log_sd"] = 0.5 * np.log(design.pilot.unit_variance)[:, None]
        arrays["pilot_precision"] = 2.0 * (panel.sizes[:, None] - 1)
        terms["unit_error_variance"] = panel.unit_names
        latent["unit_error_standardised"] = (len(panel.units), 1)

    def starts(rng: np.random.Generator) -> list[Values]:
        if "autocorrelation" not in parameters:
            return [{}, {}]
        size = len(parameters["autocorrelation"].terms)
        return [{}, *({"autocorrelation": np.full(size, rho)} for rho in (0.1, 0.7, 0.98))]

    # With the same parameters, "heteroskedastic" and "iid" are one graph.
    errors = design.errors if design.errors.endswith("ar1") else "independent"
    return Program(graph, (errors,), parameters, arrays, terms, latent, starts)


def _cross_products(design: CashDesign) -> Values:
    panel = design.panel
    both = panel.within(np.column_stack([design.cash, design.x]))
    width = both.shape[1]
    if not design.errors.endswith("ar1"):
        return _packed(panel.cross_products(both))
    owners, gaps, counts, sums, products = [], [], [], [], []
    for owner, rows in enumerate(panel.slices):
        for gap in np.unique(panel.gap[rows][1:]):
            later = rows.start + np.flatnonzero(panel.gap[rows] == gap)
            change, lag = both[later] - both[later - 1], both[later - 1]
            owners.append(owner)
            gaps.append(gap)
            counts.append(len(later))
            sums.append([change.sum(axis=0), lag.sum(axis=0)])
            products.append([change.T @ change, change.T @ lag, lag.T @ lag])
    return {
        "first": both[panel.starts],
        "owner": np.array(owners, dtype=np.int32),
        "gap": np.array(gaps, dtype=float),
        "count": np.array(counts, dtype=float),
        "sums": np.swapaxes(sums, 0, 1).reshape(-1, width),
        **_packed(np.swapaxes(products, 0, 1).reshape(-1, width, width)),
    }


def _packed(matrices: np.ndarray) -> Values:
    """The upper triangles that give the matrices' quadratic forms, at half the work."""
    left, right = np.triu_indices(matrices.shape[1])
    both_sides = matrices[:, left, right] + matrices[:, right, left] * (left != right)
    return {"products": both_sides, "left": left, "right": right}


def _unit_errors(design: CashDesign, draws: Values) -> Iterator[tuple[slice, Any, Any, Any]]:
    """For each unit: its rows, and by (draw, row) the residual, phi and the innovation's sd."""
    variances = draws.get("unit_error_variance", draws["error_variance"])
    roots = draws.get("autocorrelation", np.zeros((len(variances), 1)))
    for number, rows in enumerate(design.panel.slices):
        rho = roots[:, [min(number, roots.shape[1] - 1)]]
        variance = variances[:, [min(number, variances.shape[1] - 1)]]
        gaps, which = np.unique(design.panel.gap[rows], return_inverse=True)
        phi = np.where(gaps > 0, rho**gaps, 0.0)
        sd = np.sqrt(variance * (1 - phi**2) / (1 - rho**2))
        residual = design.cash[rows] - draws["coefficient"] @ design.x[rows].T
        yield rows, residual, phi[:, which], sd[:, which]


def _whitened(residual: np.ndarray, phi: np.ndarray, sd: np.ndarray) -> tuple[Any, Any]:
    return (residual - phi * np.roll(residual, 1, axis=1)) / sd, (1 - phi) / sd


def draw_fixed_effects(design: CashDesign, draws: Values, rng: np.random.Generator) -> np.ndarray:
    """a_n given everything else is Normal(u'w / w'w, 1 / w'w)."""
    effects = []
    for _, *errors in _unit_errors(design, {name: pooled(v) for name, v in draws.items()}):
        u, w = _whitened(*errors)
        precision = np.einsum("dt,dt->d", w, w)
        mean = np.einsum("dt,dt->d", u, w) / precision
        effects.append(rng.normal(mean, precision**-0.5))
    return np.column_stack(effects).reshape(*draws["coefficient"].shape[:2], -1)


def one_step_errors(design: CashDesign, draws: Values) -> tuple[np.ndarray, np.ndarray]:
    """Standardised errors and log densities of each row given the unit's earlier rows.

    The densities sum to the likelihood, and under the model the errors are independent standard
    normals. A unit's first row only locates its fixed effect, and has neither.
    """
    shape = (len(draws["coefficient"]), len(design.panel) - len(design.panel.units))
    errors, log_density = np.empty(shape), np.empty(shape)
    for number, (rows, residual, phi, sd) in enumerate(_unit_errors(design, draws)):
        u, w = _whitened(residual - residual[:, :1], phi, sd)
        precision = np.cumsum(w**2, axis=1)[:, :-1]
        effect = np.cumsum(u * w, axis=1)[:, :-1] / precision
        widening = np.sqrt(1 + w[:, 1:] ** 2 / precision)
        later = slice(rows.start - number, rows.stop - number - 1)
        errors[:, later] = (u[:, 1:] - w[:, 1:] * effect) / widening
        log_scale = np.log(np.sqrt(2 * np.pi) * sd[:, 1:] * widening)
        log_density[:, later] = -0.5 * errors[:, later] ** 2 - log_scale
    return errors, log_density


def replicate(design: CashDesign, draws: Values, rng: np.random.Generator) -> np.ndarray:
    """The cash ratio with fresh errors, about each unit's observed mean."""
    cash = np.empty((len(draws["coefficient"]), len(design.panel)))
    for rows, residual, phi, sd in _unit_errors(design, draws):
        error = rng.normal(0, sd)
        for t in range(1, error.shape[1]):
            error[:, t] += phi[:, t] * error[:, t - 1]
        change = error - residual
        cash[:, rows] = design.cash[rows] + change - change.mean(axis=1, keepdims=True)
    return cash
