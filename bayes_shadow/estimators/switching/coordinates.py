"""The switching regression in the coordinates that the sampler sees.

The data fix the mean gap, its slopes, and each regime's mean and variance among its own members.
The model's parameters differ from these by terms in the correlations and the share of evaders,
which the data barely fix. So the sampler moves in the former, where the ridges are straight.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_shadow.design import SurveyDesign
from bayes_shadow.estimators.surveys import pooled_step, pooling_arrays, spread_names
from bayes_shadow.estimators.switching.design import (
    CONTRAST_SPANS,
    overspending_margin,
)
from bayes_shadow.estimators.switching.likelihood import outlier_density, overspending_penalty
from bayes_shadow.estimators.switching.shape import LEAST_TAIL_WEIGHT
from bayes_shadow.inference.program import Program, Values

# Starting correlations; the splits of the sample take the two sets in turn.
_ALIKE = ([0.0, 0.0], [0.7, 0.7], [-0.7, -0.7])
_UNLIKE = ([0.0, 0.0], [0.7, -0.7], [-0.7, 0.7])
_PLAIN_SCORE = 6.0


def declaration(
    tensors: Mapping[str, Any],
    declare: Callable[..., Any],
    endogenous: bool,
    flexible: bool,
    spreads: tuple[str, ...],
) -> None:
    import pytensor.tensor as pt

    rho = declare("correlation") if endogenous else pt.zeros(2)
    index = declare("selection_intercept")[0]
    for name in spreads:
        declare(name)
    selection = declare("selection", stretch=pooled_step(tensors, "selection", spreads))
    shared = selection[: tensors["difference_blur"].shape[0]]

    edge = pt.clip(index, -5, 5) * np.array([1.0, -1.0])
    shares, bell = (
        0.5 * pt.erfc(-edge / np.sqrt(2)),
        pt.exp(-0.5 * edge[0] ** 2) / np.sqrt(2 * np.pi),
    )
    hazard = bell / shares
    narrowing = hazard * (hazard + edge)
    pull = rho * pt.sqrt(declare("error_variance", lead=-pt.log(1 - rho**2 * narrowing)))
    shift = declare("shift", lead=(pull * hazard).sum(keepdims=True))
    tilt = pull[1] * narrowing[1] - pull[0] * narrowing[0]
    step = pooled_step(tensors, "difference", spreads)
    difference = declare("difference", stretch=step, lead=step**2 * tilt * shared)
    net = pull[1] - pull[0]
    declare("intercept", lead=-shares[0] * shift - bell * net)
    declare("coefficient", lead=-shares[0] * difference - bell * (shift[0] - index * net) * shared)


def graph(
    tensors: Mapping[str, Any], endogenous: bool, flexible: bool, spreads: tuple[str, ...]
) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    from bayes_shadow.estimators.switching.kernel_op import FlexibleDensity, SwitchingDensity

    reporting = pt.concatenate([tensors["intercept"], tensors["coefficient"]])
    evading = reporting + pt.concatenate([tensors["shift"], tensors["difference"]])
    slopes = [evading, reporting, tensors["selection_intercept"], tensors["selection"]]
    shapes: list[Any] = [
        pt.sqrt(tensors["error_variance"]),
        tensors["correlation"] if endogenous else [0, 0],
    ]
    if endogenous:
        given = tensors["shift"][0], tensors["selection_intercept"][0], shapes[0] * shapes[1]
        pm.Potential("overspending", overspending_penalty(*given, tensors["margin"][0]))
    if flexible:
        shapes.append(pt.maximum(tensors["tail_weight"], LEAST_TAIL_WEIGHT))
        shapes += [tensors["skew"], tensors["outlier_share"]]
    data = (tensors[name] for name in ("gap", "z", "weights"))
    operation = FlexibleDensity() if flexible else SwitchingDensity()
    density = operation(pt.concatenate(slopes), pt.concatenate(shapes), *data)[0]
    pm.Potential("likelihood", density[0])


def program(design: SurveyDesign) -> Program:
    survey = design.survey

    def blur(name: str) -> np.ndarray:
        spans = np.where(survey.varies != "", CONTRAST_SPANS[name], survey.spans)
        return np.asarray(25 * (spans / survey.z.std(axis=0)) ** 2 / survey.weights.sum())

    arrays = {
        "gap": design.gap,
        "z": np.vstack([np.ones(len(survey)), survey.z.T]),
        "weights": survey.weights,
        "margin": np.array([overspending_margin(design)]),
        **pooling_arrays(design.parameters, "selection", blur("selection") * ~_is_plain(design)),
        **pooling_arrays(
            design.parameters, "difference", blur("difference")[: design.covariates] / 2
        ),
    }
    if flexible := "tail_weight" in design.parameters:
        arrays["gap"] = np.vstack([design.gap, outlier_density(design)])
    return Program(
        graph,
        ("correlation" in design.parameters, flexible, spread_names(design.parameters)),
        design.parameters,
        arrays,
        starts=lambda rng: _starts(design),
        preconditioned=True,
        declaration=declaration,
    )


def _is_plain(design: SurveyDesign) -> np.ndarray:
    """The terms outside X that clearly move the gap, so that they cannot shrink with the spread."""
    survey = design.survey
    z, gap = survey.z, design.gap - survey.shares @ design.gap
    inverse = np.linalg.inv(z.T * survey.weights @ z)
    slopes = inverse @ (z.T * survey.weights @ gap)
    scores = slopes / np.sqrt(np.diag(inverse) * (survey.shares @ (gap - z @ slopes) ** 2))
    return np.asarray(
        (np.abs(scores) > _PLAIN_SCORE) & (np.arange(len(scores)) >= design.covariates)
    )


def _starts(design: SurveyDesign) -> list[Values]:
    """Splits of the sample by the size of the gap (the paper's appendix), and by its spread."""
    x = np.column_stack([np.ones(design.rows_used), design.x])
    z = np.column_stack([np.ones(design.rows_used), design.survey.z])
    slopes = np.linalg.lstsq(x, design.gap)[0]
    residual = design.gap - x @ slopes
    splits = [residual > cut for cut in np.quantile(residual, [0.1, 0.25, 0.5, 0.75, 0.9])]
    far = np.abs(residual - np.median(residual)) > residual.std()
    starts = []
    for number, evades in enumerate((*splits, far, ~far)):
        if not 1 < evades.sum() < len(evades) - 1:
            continue
        high, low = residual[evades], residual[~evades]
        start = {
            "intercept": slopes[:1],
            "coefficient": slopes[1:],
            "shift": np.array([max(high.mean() - low.mean(), 0.1 * residual.std())]),
            "selection_intercept": np.array([ndtri(evades.mean())]),
            # A linear probability model, scaled to a probit's index.
            "selection": 1.5 * np.linalg.lstsq(z, evades.astype(float))[0][1:],
            "error_variance": np.array([high.var(), low.var()]) + 0.1 * residual.var(),
        }
        if "correlation" not in design.parameters:
            starts.append(start)
            continue
        starts += [
            {**start, "correlation": np.array(rho)} for rho in (_UNLIKE if number % 2 else _ALIKE)
        ]
    return starts
