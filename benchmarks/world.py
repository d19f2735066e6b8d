"""The world estimate: loading it, and fitting it again, beside `Anchored` without concepts."""

import os
import subprocess
import sys
from pathlib import Path

from harness import in_fresh_process, peak_gigabytes, report, timed

sys.path.append(str(Path(__file__).parent.parent / "validation"))
import anchored_data
import concept_data

import bayes_shadow as bs


def simulated_fit(simulator, units, periods, benchmarked):
    data, benchmarks = simulator.simulate(units, periods, benchmarked, 0)
    model = bs.Anchored(benchmarks, simulator.CAUSES)
    return model.fit(data, **simulator.INDEX, seed=0, progress=False).shadow()


def peak_at_ten_times_the_rows():
    simulated_fit(concept_data, 900, 56, 225)
    return peak_gigabytes()


def fastest(work):
    return min(timed(work)[0] for _ in range(3))


if __name__ == "__main__":
    # Compiled elsewhere, since a child's peak memory starts at its parent's.
    subprocess.run(
        [sys.executable, "-c", "import world as w; w.simulated_fit(w.concept_data, 24, 6, 12)"],
        check=True,
        cwd=Path(__file__).parent,
    )
    peak = in_fresh_process("world", "peak_at_ten_times_the_rows")
    report("with concepts, peak GB at 900 x 56", peak, at_most=2)
    command = [sys.executable, "-c", "import bayes_shadow as bs; bs.world().shadow()"]
    report(
        "a new process with bs.world(), seconds",
        fastest(lambda: subprocess.check_call(command)),
        at_most=3,
    )

    plain = fastest(lambda: simulated_fit(anchored_data, 180, 28, 45))
    refits = {"simulated, 180 x 28": lambda: simulated_fit(concept_data, 180, 28, 45)}
    if (causes := Path(os.environ.get("BAYES_SHADOW_DATA", ""), "world_causes.csv")).is_file():
        refits["the world"] = lambda: bs.world().refit(causes, seed=0, progress=False).shadow()
    for name, work in refits.items():
        seconds = fastest(work)
        detail = f"{seconds:.1f} s against {plain:.1f} s"
        report(f"with concepts, {name}, over without", seconds / plain, at_most=4, detail=detail)
