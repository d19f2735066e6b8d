"""The checks that several estimators share. docs/checks.md gives their thresholds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.data.columns import describe_dropped
from bayes_shadow.errors import listing
from bayes_shadow.inference.parameters import prior_key
from bayes_shadow.results.record import Record

SEVERITY = ("ok", "warn", "fail")


class Check(NamedTuple):
    check: str
    status: str
    value: float
    message: str


def verdict(name: str, value: Any, fine: str, trouble: str, warn: Any, fail: Any = False) -> Check:
    status = "fail" if fail else "warn" if warn else "ok"
    return Check(name, status, float(value), fine if status == "ok" else trouble)


def brief_status(found: Sequence[Check]) -> tuple[str, str]:
    """The worst status, and the names of the checks not passed."""
    parts = [
        f"{status}: {', '.join(check.check for check in found if check.status == status)}"
        for status in ("fail", "warn")
        if any(check.status == status for check in found)
    ]
    return max((check.status for check in found), key=SEVERITY.index), "; ".join(parts)


def merged(stages: Mapping[str, Sequence[Check]], most: int = 2) -> list[Check]:
    """One row a check: the worst stage's status and value, and each stage's message."""
    by_name: dict[str, list[tuple[str, Check]]] = {}
    for stage, found in stages.items():
        for check in found:
            by_name.setdefault(check.check, []).append((stage, check))
    rows = []
    for found_in in by_name.values():
        worst = max((c for _, c in found_in), key=lambda c: (SEVERITY.index(c.status), c.value))
        if len(found_in) > 1:
            told = [(s, c) for s, c in found_in if c.status != "ok" or worst.status == "ok"]
            told.sort(key=lambda item: -SEVERITY.index(item[1].status))
            rest = f" Likewise for {len(told) - most} more." * (len(told) > most)
            worst = worst._replace(
                message=" ".join(f"{s}: {c.message}" for s, c in told[:most]) + rest
            )
        rows.append(worst)
    return rows


def convergence(diagnostics: pd.DataFrame, record: Record) -> Check:
    rivals = record.notes["modes"]["rivals"]
    spread = record.notes["modes"].get("r_hat_of_all_chains", 1.0)
    r_hat = max([diagnostics["r_hat"].max(), spread, *(rival["r_hat"] for rival in rivals)])
    ess = min([diagnostics["ess"].min(), *(rival["ess"] for rival in rivals)])
    diverging = record.statistics["diverging"].mean()
    found = f"Largest R-hat {r_hat:.3f}, smallest bulk ESS {ess:,.0f}, {diverging:.2%} divergences"
    remedy = "Raise draws=." if diverging < 0.005 else "Raise target_accept=, or tighten priors."
    return verdict(
        "convergence",
        r_hat,
        f"{found}.",
        f"{found}; wanted are at most 1.01, at least 400 and under 0.5%. {remedy}",
        warn=not (r_hat <= 1.01 and ess >= 400 and diverging < 0.005),
        fail=not (r_hat <= 1.05 and ess >= 100 and diverging < 0.03),
    )


def modes(record: Record, draws: Mapping[str, np.ndarray], signable: Sequence[str]) -> Check:
    """Rival modes, named by the parameters that set them apart."""
    account = record.notes["modes"]
    weights = [rival["weight"] for rival in account["rivals"]] or [1.0]
    rival_mass = 1 - max(weights)
    searched = f"Distinct optima from {account['starts']} starts: {account['optima']}."
    untried = account["untried_mass"]
    missed = f" Modes with about {untried:.0%} of the mass were too many to sample." * (
        untried > 0.01
    )
    if rival_mass < 0.01:
        fine = f"{searched} No separate rival holds 1% of the posterior."
        trouble = f"{searched}{missed} Declare the signs that theory gives, or tighten the priors."
        return verdict("modes", untried, fine, trouble, missed, untried > 0.2)
    apart, flipped = _differences(record, draws, signable)
    remedy = (
        f"Declare the sign that theory gives {listing(flipped)}."
        if flipped
        else "Priors that rule out the implausible one would settle it."
    )
    message = (
        f"The posterior has rival modes, weighted about {', '.join(f'{w:.0%}' for w in weights)}"
        f"; they differ most in {listing(apart, 3)}. The draws mix them in those shares, which "
        f"are approximate.{missed} {remedy}"
    )
    return Check("modes", "fail" if untried > 0.2 else "warn", rival_mass, message)


def _differences(
    record: Record, draws: Mapping[str, np.ndarray], signable: Sequence[str]
) -> tuple[list[str], list[str]]:
    mode = record.statistics["mode"]
    distance: dict[str, float] = {}
    flipped = []
    for name, values in draws.items():
        main = values[mode == 0]
        for rival in np.unique(mode[mode > 0]):
            other = values[mode == rival]
            spread = np.sqrt(main.var(axis=0) + other.var(axis=0)) + 1e-300
            for k, term in enumerate(record.terms[name]):
                ours, theirs = main[:, k].mean(), other[:, k].mean()
                gap = abs(ours - theirs) / spread[k]
                distance[prior_key(name, term)] = max(gap, distance.get(prior_key(name, term), 0))
                if name in signable and ours * theirs < 0 and gap > 1:
                    flipped.append(prior_key(name, term))
    return sorted(distance, key=lambda key: -distance[key])[:3], list(dict.fromkeys(flipped))


def data_checks(dropped: Mapping[str, int], used: int, cautions: Sequence[str]) -> list[Check]:
    lost = sum(dropped.values())
    account = f"{used:,} rows used, {lost:,} left out"
    account += f" ({describe_dropped(dict(dropped))})." if lost else "."
    nothing_odd = "Nothing in the data looks wrong."
    return [
        verdict("dropped_rows", lost, account, account, warn=lost),
        verdict("data", len(cautions), nothing_odd, " ".join(cautions), warn=cautions),
    ]


def lag_correlation(residuals: np.ndarray, adjacent: np.ndarray) -> tuple[float, bool]:
    """The correlation of (draw, row) residuals in adjacent periods, and whether it is clear.

    `adjacent` marks the rows that directly follow the row before them.
    """
    pairs = np.flatnonzero(adjacent)
    if pairs.size < 3:
        return 0.0, False
    now, before = residuals[:, pairs], residuals[:, pairs - 1]
    by_draw = (now * before).sum(1) / np.sqrt((now**2).sum(1) * (before**2).sum(1))
    value = float(by_draw.mean())
    return value, abs(value) > max(0.2, 2.5 / np.sqrt(pairs.size))


def common_shocks(errors: np.ndarray, period: np.ndarray, remedy: str) -> Check:
    """The correlation between different units' standardised errors in the same period."""
    _, code = np.unique(period, return_inverse=True)
    sizes = np.bincount(code)
    pairs = (sizes * (sizes - 1)).sum()
    products = (np.bincount(code, errors) ** 2).sum() - (errors**2).sum()
    value = products / max(pairs, 1) / (errors**2).mean()
    found = f"Different units' errors in the same period have a correlation of {value:.2f}"
    trouble = (
        f"{found}. The model takes them as independent, so the intervals are too narrow. {remedy}"
    )
    clear = value > max(0.1, 3 * np.sqrt(2 / max(pairs, 1)))
    return verdict("common_shocks", value, f"{found}.", trouble, clear)


def unit_root(roots: np.ndarray, what: str) -> Check:
    """`roots` holds (draw, term) moduli of autoregressive roots."""
    near = (roots > 0.98).mean(axis=0)
    return verdict(
        "unit_root",
        near.max(),
        f"The probability of a root above 0.98 in {what} is {near.max():.2f}.",
        f"With probability {near.max():.2f} there is a root above 0.98 in {what}: close to a "
        "random walk. The estimate then rests on period-to-period changes alone, and no long-run "
        "relation is established. Look for an omitted trend or break.",
        warn=near.max() > 0.25,
    )


def variance_at_zero(shares: Mapping[str, np.ndarray]) -> Check:
    """`shares` holds draws of each error variance as a share of its variable's variance."""
    piled = []
    for name, share in shares.items():
        low, middle = np.quantile(share, [0.05, 0.5])
        # A half-normal sd has low / middle = 0.009; one that is 2 sds from zero has 0.05.
        if middle < 1e-6 or (middle < 0.25 and low < 0.05 * middle):
            piled.append(name)
    return verdict(
        "variance_at_zero",
        min(np.median(share) for share in shares.values()),
        "No variance is piled at zero.",
        f"The model strains against the bound at zero in {listing(piled)}: maximum likelihood "
        "would make it zero or negative. One variable is being copied or explained exactly, "
        "so reconsider the variables.",
        warn=piled,
    )


def out_of_range(name: str, probability: np.ndarray, rows: Sequence[str], where: str) -> Check:
    """`probability` is each row's posterior probability of lying `where`."""
    worst = int(probability.argmax())
    likely = int((probability > 0.05).sum())
    return verdict(
        name,
        probability[worst],
        f"The largest probability of a value {where} is {probability[worst]:.3f}.",
        f"{likely:,} of {len(rows):,} estimates are {where} with a probability above 0.05, most of "
        f"all {rows[worst]} ({probability[worst]:.2f}). Such values are impossible and are not "
        "clipped; reconsider the specification and the priors.",
        warn=likely,
        fail=probability[worst] > 0.5,
    )
