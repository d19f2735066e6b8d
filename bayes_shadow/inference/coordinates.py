"""The unconstrained coordinates in which a parameter is sampled.

Terms that share a kernel and a kind of range form a block, which is one random variable. All of
a block's numbers are data, so priors that differ only in their numbers share a compiled model.
So do free and sign-constrained coefficients, which differ only in the `one_sided` row.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from bayes_shadow.inference.parameters import Parameter, Term

# The rows of a block's numbers; the kernel's arguments follow them.
ROWS = ("anchor", "step", "one_sided", "flip", "log_mass", "low", "high")
# In widths of the prior's central 99.8%.
_REACH = 5.0


@dataclass(frozen=True)
class Layout:
    """All that the graph knows of a block.

    With u unconstrained, a term is `anchor + step * g(u)`. g is the logistic function for the link
    "interval", exp for "log", the square of softplus for "root", and for "line" softplus if
    one-sided, else the identity. `spread` names the parameter that multiplies the kernel's scale.
    """

    name: str
    kernel: str
    link: str
    spread: str | None


@dataclass(frozen=True)
class Block:
    layout: Layout
    positions: list[int]
    numbers: np.ndarray
    start: np.ndarray
    reach: np.ndarray

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """Coordinates for starting values; those out of range move just inside it.

        One far beyond a tight prior gives way to the usual start, or the climb would go astray.
        """
        values = np.where(np.abs(values - self.start) > self.reach, self.start, values)
        anchor, step, one_sided = self.numbers[:3]
        scaled = (values - anchor) / step
        if self.layout.link == "interval":
            return np.asarray(logit(np.clip(scaled, 0.02, 0.98)))
        positive = np.where(scaled > 0, scaled, 0.3)
        if self.layout.link == "log":
            return np.log(positive)
        if self.layout.link == "root":
            positive = np.sqrt(positive)
        return np.where(one_sided > 0, positive + np.log(-np.expm1(-positive)), scaled)


def blocks_of(parameter: Parameter) -> list[Block]:
    groups: dict[tuple[str, str, str | None], list[int]] = {}
    for position, (term, spread) in enumerate(zip(parameter.terms, parameter.spreads, strict=True)):
        kind = term.density.kernel, _link(parameter, term), spread
        groups.setdefault(kind, []).append(position)
    blocks = []
    for number, ((kernel, link, spread), positions) in enumerate(groups.items()):
        name = parameter.name if len(groups) == 1 else f"{parameter.name}_part{number}"
        start, reach, columns = zip(
            *(_place(parameter.terms[k], link) for k in positions), strict=True
        )
        layout = Layout(name, kernel, link, spread)
        blocks.append(
            Block(layout, positions, np.array(columns).T, np.array(start), np.array(reach))
        )
    return blocks


def prior_data(name: str, blocks: list[Block]) -> dict[str, np.ndarray]:
    """A parameter's numbers by block and, if it has several, the order that joins them."""
    data = {f"{block.layout.name}_prior": block.numbers for block in blocks}
    if len(blocks) > 1:
        data[f"{name}_order"] = np.argsort([k for block in blocks for k in block.positions])
    return data


def _link(parameter: Parameter, term: Term) -> str:
    if np.isfinite(term.density.support).all():
        return "interval"
    return "root" if parameter.may_vanish else "log" if parameter.is_scale else "line"


def _place(term: Term, link: str) -> tuple[float, float, list[float]]:
    """The term's starting value, how far from it others may lie, and its column of numbers."""
    density = term.density
    lower, upper = density.support
    least, first, third, most = density.quantile([0.001, 0.25, 0.75, 0.999])
    start = float(np.clip(term.start, least, most))
    step = start if link in ("log", "root") else min(term.step, third - first)
    if link == "interval":
        anchor, step = lower, upper - lower
    elif np.isfinite(lower):
        anchor = lower
    elif np.isfinite(upper):
        anchor, step = upper, -step
    else:
        anchor = start
    one_sided = float(np.isfinite([lower, upper]).any())
    shape = [density.flip, np.log(density.mass), density.low, density.high, *density.arguments]
    return start, _REACH * (most - least), [anchor, step, one_sided, *shape]
