"""Today's code against release 3dd4571, each in a new process.

Give the name of one part (waiting, panels, surveys) to run it alone.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import PANEL, peak_gigabytes, report, timed

RELEASE = "3dd4571"
ROOT = Path(__file__).parent.parent


def simulated_panel(name, repeats):
    """The least time of a default fit with its checked table, after one that compiles."""
    from currency_demand import CDA, HYBRID

    import bayes_shadow as bs

    model, data = {"CDA": CDA, "hybrid": HYBRID}[name], bs.simulate.panel(seed=0)
    model.fit(data, seed=0, draws=20, **PANEL)
    return min(
        timed(lambda s=s: model.fit(data, seed=s, **PANEL).shadow())[0] for s in range(repeats)
    )


def switching():
    """Effective draws a second of the worst parameter, over three surveys."""
    from switching import MODEL

    import bayes_shadow as bs

    MODEL.fit(bs.simulate.survey(400, seed=0), seed=0, draws=10, chains=1, tune=50, progress=False)
    runs = [
        timed(lambda s=s: MODEL.fit(bs.simulate.survey(seed=s), seed=s, progress=False))
        for s in range(3)
    ]
    return [(seconds, float(fit.parameters().ess.min())) for seconds, fit in runs]


def anchored(indicators, *sizes):
    sys.path.append(str(ROOT / "validation"))
    from anchored_data import BIASED, CAUSES, INDEX, simulate

    import bayes_shadow as bs

    def run(units, periods):
        data, benchmarks = simulate(units, periods, units // 4, 0)
        model = bs.Anchored(benchmarks, CAUSES, BIASED if indicators else None)
        fit = model.fit(data, **INDEX, seed=0, progress=False)
        fit.shadow()
        return fit.parameters().r_hat.max()

    run(24, 6)
    return [(*timed(lambda size=size: run(*size)), peak_gigabytes()) for size in sizes]


def whole_fit(name):
    """The least effective draws of any parameter; the caller times the whole process."""
    from currency_demand import CDA, HYBRID

    import bayes_shadow as bs

    model = {"CDA": CDA, "hybrid": HYBRID, "Joint": bs.Joint(CDA, HYBRID.indicators)}[name]
    fit = model.fit(bs.simulate.panel(14 if name == "Joint" else 43, 27, seed=0), seed=0, **PANEL)
    fit.shadow()
    return float(fit.parameters().ess.min())


def refits():
    """The times of a process's first fit, of one with other priors and of one with other data."""
    from currency_demand import CDA

    import bayes_shadow as bs

    data, other = bs.simulate.panel(seed=0), bs.simulate.panel(seed=1)
    tighter = CDA.replace(priors={"coefficient[tax_time]": bs.Prior("HalfNormal", sigma=0.01)})
    runs = [(CDA, data), (tighter, data), (CDA, other)]
    return [timed(lambda m=m, d=d: m.fit(d, seed=0, **PANEL))[0] for m, d in runs]


def measured(source, function, *arguments, caches=None):
    code = f"import json, release; print(json.dumps(release.{function}(*{arguments!r})))"
    path = os.pathsep.join([str(source), str(ROOT / "benchmarks")])
    folders = {
        "PYTENSOR_FLAGS": f"base_compiledir={caches}/pytensor",
        "NUMBA_CACHE_DIR": f"{caches}/numba",
        "BAYES_SHADOW_CACHE": f"{caches}/ours",
    }
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": path} | (folders if caches else {}),
        cwd=source,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def waiting(old):
    with tempfile.TemporaryDirectory() as folder:
        sides = [(old, Path(folder, "old")), (ROOT, Path(folder, "new"))]

        def both(*call):
            return [timed(lambda s=s, c=c: measured(s, *call, caches=c)) for s, c in sides]

        def compared(what, runs, at_most):
            (before, theirs), (now, ours) = (min(own) for own in zip(*runs, strict=True))
            detail = f"{now:.1f} s against {before:.1f}; {ours:.0f} draws against {theirs:.0f}"
            report(f"{what}, over the release's", now / before, at_most=at_most, detail=detail)

        compared("a first hybrid with empty caches", [both("whole_fit", "hybrid")], 0.6)
        both("whole_fit", "Joint")
        for name, at_most, repeats in (("CDA", 0.4, 3), ("hybrid", 0.5, 2), ("Joint", 0.5, 1)):
            runs = [both("whole_fit", name) for _ in range(repeats)]
            compared(f"{name} in a new process", runs, at_most)
        (_, (first, *_)), (_, (_, *later)) = both("refits")
        for what, seconds in zip(("priors", "data"), later, strict=True):
            told, detail = f"a refit with other {what}", f"{seconds:.2f} s against {first:.1f}"
            report(
                f"{told}, over the release's first fit", seconds / first, at_most=0.1, detail=detail
            )


def surveys(old):
    before, now = (measured(source, "switching") for source in (old, ROOT))
    ratios = sorted((b[1] / b[0]) / (a[1] / a[0]) for a, b in zip(before, now, strict=True))
    detail = f"ratios {ratios}; (seconds, draws) {now} against {before}"
    report("switching, effective draws over the release's", ratios[1], at_least=3, detail=detail)


def panels(old):
    before, now = (measured(source, "simulated_panel", "CDA", 7) for source in (old, ROOT))
    hybrid = measured(old, "simulated_panel", "hybrid", 2)
    detail = f"{now:.2f} s against {before:.2f} s"
    report("default currency demand over the release's", now / before, at_most=1.5, detail=detail)
    for indicators in (False, True):
        label = f"anchored, {3 * indicators} indicators"
        (usual, r_hat, _), (large, _, memory) = measured(
            ROOT, "anchored", indicators, (180, 28), (900, 56)
        )
        detail = f"{usual:.1f} s against {hybrid:.1f} s"
        report(f"{label}, over the release's hybrid", usual / hybrid, at_most=2, detail=detail)
        report(f"{label}, R-hat less one", r_hat - 1, at_most=0.01)
        report(f"{label}, peak GB at ten times the rows", memory, at_most=2)
        report(f"{label}, ten times the rows", large / usual, at_most=12)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "bayes_shadow"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for part in (waiting, panels, surveys):
            if sys.argv[1:] in ([], [part.__name__]):
                part(folder)
