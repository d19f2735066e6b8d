"""The checks that several estimators share. docs/checks.md gives their thresholds."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_shadow.design import Design
from bayes_shadow.errors import Remark, listing
from bayes_shadow.inference.parameters import prior_key
from bayes_shadow.results.answers import ALL, meaning
from bayes_shadow.results.record import Record

SEVERITY = ("ok", "warn", "fail")
_FEW_ROWS = 0.1
_MANY_DIVERGENCES = 0.03


class Check(NamedTuple):
    """`affects` overrides the answers that a check of this name usually undermines.

    `marked` is a mask of the rows at fault, and a `local` warning is about those alone. `remedy`
    holds the arguments that the message recommends. `words` overrides the usual reason. `gist`
    is what the summary adds to that reason, and `size` how many standard errors the estimate moves.
    """

    check: str
    status: str
    value: float
    message: str
    affects: tuple[str, ...] | None = None
    marked: np.ndarray | None = None
    local: bool = False
    remedy: Mapping[str, Any] | None = None
    words: str | None = None
    gist: str = ""
    size: float = 0.0

    @property
    def undermines(self) -> tuple[str, ...]:
        return meaning(self.check).affects if self.affects is None else self.affects

    @property
    def in_words(self) -> str:
        return self.words or meaning(self.check).words

    @property
    def in_brief(self) -> str:
        """What is left to say once the reason has been given."""
        if self.local or self.gist or (self.remedy and "level" not in self.undermines):
            return f"{self.gist} {_naming(self.remedy or {}, 'Fit again with')}".strip()
        return self.message

    def advising(self, **remedy: Any) -> "Check":
        """With these arguments named as the remedy, unless it passed."""
        if self.status == "ok":
            return self
        return self._replace(message=f"{self.message} {_naming(remedy, 'Use')}", remedy=remedy)

    def about(self, rows: np.ndarray) -> "Check":
        """As it bears on these rows alone: it passes if it is local and concerns none of them."""
        if not self.local or self.marked is None:
            return self
        marked = self.marked & rows
        return self._replace(marked=marked, status=self.status if marked.any() else "ok")

    def confined(self, rows: np.ndarray) -> "Check":
        """If the `rows` at fault are few, they are marked and the others stand."""
        if self.status == "ok" or rows.mean() > _FEW_ROWS:
            return self
        message = (
            f"{self.message} The observations concerned are flagged in the column flag of "
            "shadow(), and the others are not affected."
        )
        return self._replace(status="warn", message=message, marked=rows, local=True)


def _naming(remedy: Mapping[str, Any], verb: str) -> str:
    written = ", ".join(f"{name}={value!r}" for name, value in remedy.items())
    return f"{verb} {written}." * bool(remedy)


def verdict(
    name: str, value: Any, passed: str, problem: str, warn: Any, fail: Any = False
) -> Check:
    """A check whose message is `problem` if `warn` or `fail` is true, and otherwise `passed`."""
    status = "fail" if fail else "warn" if warn else "ok"
    return Check(name, status, float(value), passed if status == "ok" else problem)


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.{3 if p < 0.1 else 2}f}"


def brief_status(checks: Sequence[Check]) -> tuple[str, str]:
    """The worst status, and the names of the checks not passed. A note is no warning."""
    kinds = [c.status if c.undermines or c.status == "ok" else "note" for c in checks]
    parts = []
    for kind in ("fail", "warn", "note"):
        if names := [c.check for c, label in zip(checks, kinds, strict=True) if label == kind]:
            parts.append(f"{kind}: {', '.join(names)}")
    return max(set(kinds) - {"note"}, key=SEVERITY.index, default="ok"), "; ".join(parts)


def merged(stages: Mapping[str, Sequence[Check]], most: int = 2) -> list[Check]:
    """One row a check: the worst stage's status and value, and each stage's message."""
    by_name: dict[str, list[tuple[str, Check]]] = {}
    for stage, checks in stages.items():
        for check in checks:
            by_name.setdefault(check.check, []).append((stage, check))
    rows = []
    for found_in in by_name.values():
        worst = max((c for _, c in found_in), key=lambda c: (SEVERITY.index(c.status), c.value))
        if len(found_in) > 1:
            sentences = [(s, c) for s, c in found_in if c.status != "ok" or worst.status == "ok"]
            sentences.sort(key=lambda item: -SEVERITY.index(item[1].status))
            rest = f" The same holds for {len(sentences) - most} more." * (len(sentences) > most)
            worst = worst._replace(
                message=_said_once(sentences[:most]) + rest,
                affects=tuple(a for a in ALL if any(a in c.undermines for _, c in sentences)),
                remedy={k: v for _, c in sentences for k, v in (c.remedy or {}).items()} or None,
            )
        rows.append(worst)
    return rows


def _said_once(by_stage: Sequence[tuple[str, Check]]) -> str:
    """Each stage's finding, with the explanation that they share given after the last."""
    messages = [re.split(r"(?<=\.) (?=[A-Z])", check.message) for _, check in by_stage]
    shared = [s for s in messages[0][1:] if all(s in other[1:] for other in messages)]
    findings = [
        " ".join([f"{stage}:", *(s for s in message if s not in shared)])
        for (stage, _), message in zip(by_stage, messages, strict=True)
    ]
    return " ".join(findings + shared)


def convergence(diagnostics: pd.DataFrame, record: Record) -> Check:
    rivals = record.notes["modes"]["rivals"]
    spread = record.notes["modes"].get("r_hat_of_all_chains", 1.0)
    r_hat = max([diagnostics["r_hat"].max(), spread, *(rival["r_hat"] for rival in rivals)])
    ess = min([diagnostics["ess"].min(), *(rival["ess"] for rival in rivals)])
    diverging = record.statistics["diverging"].mean()
    finding = (
        f"The largest R-hat is {r_hat:.3f}, the smallest effective sample size is {ess:,.0f}, and "
        f"{diverging:.2%} of the draws diverged"
    )
    unsettled = not (r_hat <= 1.01 and ess >= 400 and diverging < 0.005)
    runs = record.notes.get("runs", [])
    careful = max((run["target_accept"] for run in runs), default=0) >= 0.98
    smoother = (
        "Tighten the priors." if careful else "Use target_accept=0.99, or tighten the priors."
    )
    remedy = "Ask for more draws, as in draws=4000." if diverging < 0.005 else smoother
    wanted = (
        ". R-hat should be at most 1.01, the effective sample size at least 400, and divergences "
        f"under 0.5%. {remedy}"
    )
    second_run, first_diverging = _second_run(runs)
    rough = first_diverging >= _MANY_DIVERGENCES
    hard = " The posterior is hard to sample, so confirm the result with another seed." * rough
    problem = f"{finding}{wanted if unsettled else '.'}{second_run}{hard}"
    warn = unsettled or rough
    fail = not (r_hat <= 1.05 and ess >= 100 and diverging < _MANY_DIVERGENCES)
    return verdict("convergence", r_hat, f"{finding}.{second_run}", problem, warn, fail)


def mixing(diagnostics: pd.DataFrame) -> Check:
    """Convergence for a sampler that cannot diverge."""
    r_hat, ess = diagnostics["r_hat"].max(), diagnostics["ess"].min()
    finding = (
        f"The largest R-hat is {r_hat:.3f}, and the smallest effective sample size is {ess:,.0f}"
    )
    problem = (
        f"{finding}. R-hat should be at most 1.01, and the effective sample size at least 400. Ask "
        "for more draws, as in draws=4000."
    )
    warn, fail = r_hat > 1.01 or ess < 400, r_hat > 1.05 or ess < 100
    return verdict("convergence", r_hat, f"{finding}.", problem, warn, fail)


def _second_run(runs: Sequence[Mapping[str, Any]]) -> tuple[str, float]:
    """An account of the roughest run that was set aside, and its share of divergences."""
    aside = [number for number, run in enumerate(runs) if not run["used"]]
    if not aside:
        return "", 0.0
    number = max(aside, key=lambda number: runs[number]["divergences"])
    first, second = runs[number : number + 2]
    message = (
        f" This is a second run, with target_accept={second['target_accept']:g}, "
        f"tune={second['tune']} and one draw kept in {second['thinning']}; the first had "
        f"{first['divergences']:.2%} divergences"
        f"{' and mixed slowly' * (second['thinning'] > first['thinning'])}. See fit.runs()."
    )
    return message, first["divergences"]


def modes(record: Record, draws: Mapping[str, np.ndarray], signable: Sequence[str]) -> Check:
    """Secondary modes, named by the parameters that set them apart."""
    account = record.notes["modes"]
    weights = [secondary["weight"] for secondary in account["rivals"]] or [1.0]
    secondary_mass = 1 - max(weights)
    searched = (
        f"A search from {account['starts']} starting points found {account['optima']} distinct "
        "mode(s)."
    )
    untried = account["untried_mass"]
    further = f" Further modes, with about {untried:.0%} of the posterior, were not sampled."
    missed, free = further * (untried > 0.01), _unsigned(record, signable)
    if secondary_mass < 0.01:
        passed = f"{searched} No secondary mode holds as much as 1% of the posterior."
        problem = f"{searched}{missed} {_against_modes(free)}"
        return verdict("modes", untried, passed, problem, missed, untried > 0.2)
    apart, flipped = _differences(record, draws, signable)
    remedy = _against_modes([key for key in flipped if key in free])
    message = (
        "The posterior has several modes, with weights of about "
        f"{' and '.join(f'{w:.0%}' for w in weights)}. They differ most in {listing(apart, 3)}. "
        f"The draws mix them in those shares, which are approximate.{missed} {remedy}"
    )
    return Check("modes", "fail" if untried > 0.2 else "warn", secondary_mass, message)


def _against_modes(free: list[str]) -> str:
    if free:
        return f"Declare the sign that theory predicts for {listing(free)}."
    return "Use tighter priors that rule out implausible parameter values."


def _unsigned(record: Record, signable: Sequence[str]) -> list[str]:
    """The terms that could be given a sign, and whose prior allows both."""
    return [
        prior_key(row["parameter"], row["term"])
        for row in record.priors
        if row["parameter"] in signable and row["lower"] < 0 < row["upper"]
    ]


def _differences(
    record: Record, draws: Mapping[str, np.ndarray], signable: Sequence[str]
) -> tuple[list[str], list[str]]:
    mode = record.statistics["mode"]
    distance: dict[str, float] = {}
    flipped = []
    # Only what has a prior can be given another.
    for name, values in ((k, v) for k, v in draws.items() if k in record.prior_terms):
        main = values[mode == 0]
        for secondary in np.unique(mode[mode > 0]):
            other = values[mode == secondary]
            spread = np.sqrt(main.var(axis=0) + other.var(axis=0)) + 1e-300
            for k, term in enumerate(record.terms[name]):
                ours, theirs = main[:, k].mean(), other[:, k].mean()
                gap = abs(ours - theirs) / spread[k]
                distance[prior_key(name, term)] = max(gap, distance.get(prior_key(name, term), 0))
                if name in signable and ours * theirs < 0 and gap > 1:
                    flipped.append(prior_key(name, term))
    return sorted(distance, key=lambda key: -distance[key])[:3], list(dict.fromkeys(flipped))


def data_checks(design: Design) -> list[Check]:
    lost, cautions = sum(design.dropped.values()), design.all_cautions
    account = f"The fit used {design.rows_used:,} rows and left out {lost:,}{design.why_dropped}"
    nothing_odd = "Nothing in the data looks wrong."
    odd = verdict("data", len(cautions), nothing_odd, " ".join(cautions), warn=cautions)
    if cautions and all(isinstance(caution, Remark) for caution in cautions):
        odd = odd._replace(affects=())
    return [verdict("dropped_rows", lost, account, account, warn=lost), odd]


def lag_correlation(
    residuals: np.ndarray, adjacent: np.ndarray, errors: float = 2.5
) -> tuple[float, bool]:
    """The correlation of (draw, row) residuals in adjacent periods, and whether it is clear.

    `adjacent` marks the rows that directly follow the row before them. It is clear beyond 0.2 and
    that many standard `errors`.
    """
    pairs = np.flatnonzero(adjacent)
    if pairs.size < 3:
        return 0.0, False
    now, before = residuals[:, pairs], residuals[:, pairs - 1]
    by_draw = (now * before).sum(1) / np.sqrt((now**2).sum(1) * (before**2).sum(1))
    value = float(by_draw.mean())
    return value, abs(value) > max(0.2, errors / np.sqrt(pairs.size))


def common_shocks(errors: np.ndarray, period: np.ndarray) -> Check:
    """The correlation between different units' standardised errors in the same period."""
    _, code = np.unique(period, return_inverse=True)
    sizes = np.bincount(code)
    pairs = (sizes * (sizes - 1)).sum()
    products = (np.bincount(code, errors) ** 2).sum() - (errors**2).sum()
    value = products / max(pairs, 1) / (errors**2).mean()
    finding = f"Different countries' errors in the same period have a correlation of {value:.2f}"
    problem = f"{finding}. The model takes them as independent, so the intervals are too narrow."
    clear = value > max(0.1, 3 * np.sqrt(2 / max(pairs, 1)))
    return verdict("common_shocks", value, f"{finding}.", problem, clear)


def unit_root(roots: np.ndarray, what: str) -> Check:
    """`roots` holds (draw, term) moduli of autoregressive roots."""
    near = (roots > 0.98).mean(axis=0)
    return verdict(
        "unit_root",
        near.max(),
        f"The probability of a root above 0.98 in {what} is {near.max():.2f}.",
        f"With probability {near.max():.2f} there is an autoregressive root above 0.98 in {what}, "
        "which is close to a random walk. The model allows for such a root, so this needs no "
        "remedy. It means that the estimate rests on changes from one period to the next, and not "
        "on a long-run relation.",
        warn=near.max() > 0.25,
    )


def variance_at_zero(shares: Mapping[str, np.ndarray], most: float = 0.25) -> Check:
    """`shares` holds draws of each error variance as a share of its variable's variance."""
    piled = []
    for name, share in shares.items():
        low, middle = np.quantile(share, [0.05, 0.5])
        # A half-normal sd has low / middle = 0.009; one that is 2 sds from zero has 0.05.
        if middle < 1e-6 or (middle < most and low < 0.05 * middle):
            piled.append(name)
    return verdict(
        "variance_at_zero",
        min(np.median(share) for share in shares.values()),
        "No variance is close to zero.",
        f"The posterior of {listing(piled)} is concentrated at zero, so the model fits that "
        "variable almost exactly. If it was computed from another variable in the model, leave one "
        "of them out.",
        warn=piled,
    )


def out_of_range(
    name: str, probability: np.ndarray, rows: Sequence[str], where: str, remedy: str
) -> Check:
    """`probability` is each row's posterior probability of lying `where`."""
    worst = int(probability.argmax())
    likely = int((probability > 0.05).sum())
    check = verdict(
        name,
        probability[worst],
        f"The largest probability of a value {where} is {probability[worst]:.3f}.",
        f"{likely:,} of {len(rows):,} estimates are {where} with a probability above 0.05. The "
        f"probability is highest for {rows[worst]}, at {probability[worst]:.2f}. Such values are "
        "impossible, but they are shown as estimated.",
        warn=likely,
        fail=(probability > 0.5).mean() > _FEW_ROWS,
    ).confined(probability > 0.05)
    if check.local or not likely:
        return check
    flagged = "Only those with a probability above 0.5 are flagged."
    message = f"{check.message} {flagged} {remedy}".strip()
    return check._replace(message=message, marked=probability > 0.5)
