"""Sampling a Program: search for modes, run chains from the heavy ones, weigh separate modes."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_shadow.errors import InputError, is_number, require_count
from bayes_shadow.inference.chains import Chain, RunningChain, start_chain
from bayes_shadow.inference.compiler import Compiled, compiling
from bayes_shadow.inference.diagnostics import bulk_ess, r_hat
from bayes_shadow.inference.modes import Mode, find_modes
from bayes_shadow.inference.program import Program, Values
from bayes_shadow.inference.progress import progress_bar, waiting
from bayes_shadow.shared_state import single_threaded

# Laplace's approximation is rough, so a mode is tried down to 1/150 of the best one's mass.
_HEAVY_LOG_MASS = 5.0
_MOST_MODES = 4
_AGREEING_R_HAT = 1.05
_TOLERATED_DIVERGENCES = 0.002
_CAREFUL_ACCEPT = 0.98
_BRIEF_DEPTH, _USUAL_DEPTH = 4, 10
_LOOK_EVERY = 0.2
_TRIAL_DRAWS, _FULL_RUN = 200, 3000


@dataclass(frozen=True)
class Settings:
    seed: int
    draws: int
    chains: int
    tune: int
    target_accept: float
    progress: bool

    @classmethod
    def checked(
        cls, seed: Any, draws: Any, chains: Any, tune: Any, target_accept: Any, progress: Any
    ) -> "Settings":
        if not is_number(target_accept) or not 0.5 <= target_accept < 1:
            raise InputError(f"target_accept={target_accept!r}: give a number from 0.5 to 0.999.")
        return cls(
            checked_seed(seed),
            require_count("draws", draws, 10, 1_000_000),
            require_count("chains", chains, 1, 64),
            require_count("tune", tune, 50, 1_000_000),
            float(target_accept),
            bool(progress),
        )

    def rng(self, purpose: str) -> np.random.Generator:
        return stream(self.seed, purpose)


def checked_seed(seed: Any) -> int:
    return secrets.randbits(32) if seed is None else require_count("seed", seed, 0, 2**63 - 1)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose, independent of those for any other."""
    return np.random.default_rng([seed, *purpose.encode()])


@dataclass(frozen=True)
class Sample:
    """Draws by (chain, draw, term); the accounts of modes and sampler runs are fit for JSON."""

    values: Values
    statistics: Values
    modes: dict[str, Any]
    best: Mode
    runs: list[dict[str, Any]]


@dataclass(frozen=True)
class Search:
    """A compiled program with its optima, heaviest first, and the stream that found them."""

    compiled: Compiled
    modes: list[Mode]
    starts: int
    label: str
    rng: np.random.Generator


def sample(program: Program, settings: Settings, label: str) -> Sample:
    return sample_modes(search(program, settings, label), settings)


def search(program: Program, settings: Settings, label: str) -> Search:
    rng = settings.rng(label)
    with compiling(label, settings.progress):
        compiled = Compiled(program)
    with single_threaded():
        starts = program.starts(rng)
        with waiting(f"{label}: mode search", settings.progress):
            return Search(compiled, find_modes(compiled, starts, rng), len(starts), label, rng)


def sample_modes(optima: Search, settings: Settings, *, brief: bool = False) -> Sample:
    """A `brief` run has short trajectories, and is neither repeated nor divided among modes."""
    compiled, modes, label, rng = optima.compiled, optima.modes, optima.label, optima.rng
    with single_threaded():
        heavy = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _HEAVY_LOG_MASS]
        tried = heavy[:_MOST_MODES]
        untried = softmax([mode.log_mass for mode in modes])[len(tried) :].sum()
        account: dict[str, Any] = {"starts": optima.starts, "optima": len(modes), "rivals": []}
        account["untried_mass"] = float(untried)
        log: list[dict[str, Any]] = []
        run = partial(_run_carefully, compiled, settings, rng, label, log, brief)

        chains = run([tried[k % len(tried)] for k in range(max(settings.chains, len(tried)))])
        if brief or len(tried) == 1 or _agree(chains):
            return Sample(*_stacked(chains[: settings.chains]), account, modes[0], log)
        runs = [chains[k :: len(tried)] for k in range(len(tried))]
        for mode, of_mode in zip(tried, runs, strict=True):
            of_mode += (
                run([mode] * (settings.chains - len(of_mode)))
                if len(of_mode) < settings.chains
                else []
            )
        basins = _basins(tried, runs)
    if len(basins) == 1:
        # One region that is slow to cross: the spread chains show that honestly.
        account["r_hat_of_all_chains"] = float(r_hat(_points(chains)).max())
        return Sample(*_stacked(chains[: settings.chains]), account, modes[0], log)
    values, statistics, account["rivals"] = _weighted(basins, rng)
    return Sample(values, statistics, account, modes[0], log)


def _run_carefully(
    compiled: Compiled,
    settings: Settings,
    rng: np.random.Generator,
    label: str,
    log: list[dict[str, Any]],
    brief: bool,
    modes: Sequence[Mode],
) -> list[Chain]:
    """Chains that diverge get smaller steps, and slow ones more. Both runs go into `log`."""

    def run(settings: Settings, thinning: int, label: str) -> list[Chain]:
        chains = _run_chains(compiled, settings, rng, label, modes, thinning, brief)
        log.append(
            {
                "chains": len(chains),
                "tune": settings.tune,
                "target_accept": settings.target_accept,
                "thinning": thinning,
                "divergences": float(np.mean([chain.statistics["diverging"] for chain in chains])),
                "used": True,
            }
        )
        return chains

    thinning = compiled.program.thinning
    chains = run(settings, thinning, label)
    diverging = log[-1]["divergences"]
    rough = diverging > _TOLERATED_DIVERGENCES and settings.target_accept < _CAREFUL_ACCEPT
    slow = compiled.program.preconditioned and _nearly_mixed(chains)
    # A run this short is a trial, which neither remedy would make trustworthy.
    if brief or settings.draws < _TRIAL_DRAWS or not (rough or slow):
        return chains
    log[-1]["used"] = False
    if rough:
        settings = replace(settings, target_accept=_CAREFUL_ACCEPT, tune=2 * settings.tune)
    if slow:
        thinning *= 3 if bulk_ess(_points(chains)).min() > 200 else 7
    return run(settings, thinning, f"{label}, again")


def _nearly_mixed(chains: Sequence[Chain]) -> bool:
    points = _points(chains)
    if points[..., 0].size < _FULL_RUN:
        return False
    worst = r_hat(points).max()
    return bool(worst < 1.1 and (worst > 1.009 or bulk_ess(points).min() < 420))


def _run_chains(
    compiled: Compiled,
    settings: Settings,
    rng: np.random.Generator,
    label: str,
    modes: Sequence[Mode],
    thinning: int,
    brief: bool,
) -> list[Chain]:
    """One chain from near each mode given."""
    draws = settings.draws * thinning
    length = settings.tune + draws
    running: list[RunningChain] = []
    finished: list[Chain] = []
    try:
        with waiting(f"{label}: loading the sampler", settings.progress):
            for mode in modes:
                point = mode.nearby(rng)
                running.append(
                    start_chain(
                        compiled,
                        point if np.isfinite(compiled.log_density(point)[0]) else mode.point,
                        mode.frame(compiled.framed) if compiled.framed else None,
                        thinning,
                        seed=int(rng.integers(2**63)),
                        draws=draws,
                        tune=settings.tune,
                        target_accept=settings.target_accept,
                        maxdepth=_BRIEF_DEPTH if brief else _USUAL_DEPTH,
                    )
                )
        total = length * len(modes)
        with progress_bar(f"{label}: sampling", settings.progress, total=total) as bar:
            for number, chain in enumerate(running):
                while (result := chain.wait(_LOOK_EVERY)) is None:
                    done = number * length + sum(other.finished for other in running[number:])
                    bar.update(done - bar.n)
                finished.append(result)
    except BaseException:
        for chain in running[len(finished) :]:
            chain.cancel()
        raise
    return finished


def _points(chains: Sequence[Chain]) -> np.ndarray:
    return np.stack([chain.points for chain in chains])


def _agree(chains: Sequence[Chain]) -> bool:
    return bool(r_hat(_points(chains)).max() < _AGREEING_R_HAT)


def _basins(modes: Sequence[Mode], runs: Sequence[list[Chain]]) -> list[tuple[float, list[Chain]]]:
    """Log mass and chains of each separate region; runs that cover the same ground are one."""
    basins: list[tuple[float, list[Chain]]] = []
    for mode, run in zip(modes, runs, strict=True):
        for number, (log_mass, chains) in enumerate(basins):
            if not _apart(chains, run):
                basins[number] = (float(logsumexp([log_mass, mode.log_mass])), chains)
                break
        else:
            basins.append((mode.log_mass, run))
    return sorted(basins, key=lambda basin: -basin[0])


def _apart(first: Sequence[Chain], second: Sequence[Chain]) -> bool:
    """Whether the two runs' means differ by two standard deviations in some coordinate."""
    a, b = _points(first), _points(second)
    spread = np.sqrt((a.var(axis=(0, 1)) + b.var(axis=(0, 1))) / 2)
    return bool((np.abs(a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) > 2 * spread).any())


def _stacked(chains: Sequence[Chain]) -> tuple[Values, Values]:
    values = {k: np.stack([chain.values[k] for chain in chains]) for k in chains[0].values}
    statistics = {k: np.stack([c.statistics[k] for c in chains]) for k in chains[0].statistics}
    statistics["mode"] = np.zeros(statistics["lp"].shape, dtype=np.int64)
    return values, statistics


def _weighted(
    basins: Sequence[tuple[float, list[Chain]]], rng: np.random.Generator
) -> tuple[Values, Values, list[dict[str, float]]]:
    """Interleave the regions' draws in proportion to their mass.

    Interleaving would hide a region's poor mixing from R-hat, so each keeps its own diagnostics.
    """
    weights = softmax([log_mass for log_mass, _ in basins])
    values, statistics = zip(*(_stacked(chains) for _, chains in basins), strict=True)
    shape = statistics[0]["mode"].shape
    evenly = (np.arange(np.prod(shape)) + 0.5) / np.prod(shape)
    chosen = rng.permutation(np.searchsorted(np.cumsum(weights), evenly)).reshape(shape)
    where = (chosen, *np.indices(shape))
    regions = [
        {
            "weight": float(weight),
            "r_hat": float(r_hat(_points(chains)).max()),
            "ess": float(bulk_ess(_points(chains)).min()),
        }
        for weight, (_, chains) in zip(weights, basins, strict=True)
    ]

    def mixed(parts: Sequence[Values]) -> Values:
        return {name: np.stack([part[name] for part in parts])[where] for name in parts[0]}

    return mixed(values), {**mixed(statistics), "mode": chosen}, regions
