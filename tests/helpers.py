import os
from pathlib import Path

import numpy as np
import pytest

import bayes_shadow as bs

# Draws differ between processors, so no test may need one seed. `make test-seeds` tries others.
SEED = int(os.environ.get("BAYES_SHADOW_TEST_SEED", "1"))
INDEX = {"unit": "country", "time": "quarter"}
PANEL = {**INDEX, "seed": SEED, "progress": False}
QUICK = {**PANEL, "draws": 200, "chains": 2}
CDA = bs.CurrencyDemand(
    "cash_m1",
    determinants={"unemployment": "+", "tax_time": "+", "rule_of_law": "-"},
    payments={"cards_per_capita": "-"},
    controls=["gdp_per_capita", "real_deposit_rate", "inflation", "domestic_credit"],
)
CAUSES = [*CDA.determinants, *CDA.payments]
REGRESSORS = [*CAUSES, *CDA.controls]
HYBRID = bs.Hybrid(CDA, CAUSES, {"electricity": "+", "labour_participation": "-"})
MODELS = Path(__file__).parent.parent / "models"


def outside_data(name):
    """A file that may not be redistributed; the test is skipped without it."""
    path = Path(os.environ.get("BAYES_SHADOW_DATA", ""), name)
    if not path.exists():
        pytest.skip(f"BAYES_SHADOW_DATA does not name a folder with {name}")
    return path


def rows_of(fit, parameter):
    return fit.parameters().query("parameter == @parameter").set_index("term")


def check(fit, name):
    return fit.checks().set_index("check").loc[name]


def draws_of(fit, name="shadow"):
    values = fit.idata.posterior[name].to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], -1)


def evaluate(model, names, seed=0):
    """A built model's named values at a random point, through PyTensor's plain Python mode."""
    import pytensor

    rng = np.random.default_rng(seed)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = {k: rng.normal(0, 0.7, v.shape) for k, v in model.initial_point().items()}
        outputs = model.replace_rvs_by_values([model[name] for name in names])
        function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
        return dict(zip(names, function(point), strict=True))


def contrasts(size):
    """An orthonormal basis, in rows, of the vectors that sum to zero."""
    return np.linalg.svd(np.ones((1, size)))[2][1:]
