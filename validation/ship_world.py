"""Make world.nc and predicted_informal_sector.csv, which ship with the package.

They hold estimates only, and none of the data that those were made from.
"""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np
import real_data
import world_study

import bayes_shadow as bs
from bayes_shadow.data.concepts import PARTS
from bayes_shadow.estimators.anchored.paths import logits_of_shares
from bayes_shadow.estimators.anchored.world_draws import FILE, PREDICTED_INFORMAL, STEP
from bayes_shadow.published import estimate
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.evidence import FIGURES, PAID_IN_CASH
from bayes_shadow.results.summaries import span_of, thinned
from bayes_shadow.results.verdicts import verdicts
from bayes_shadow.study import read_study

DRAWS, DRAWS_OF_PARTS = 600, 100
# Contributions are kept to this fraction of their country's total.
PRECISION = 0.004
CASH_RECIPE = Path(__file__).parents[1] / "models" / "calibrated_hybrid.toml"


def small_steps(counts, panel):
    """Steps from year to year are small, and so compress well."""
    steps = np.diff(counts, prepend=0) * (panel.gap > 0)
    return steps.astype(np.int8 if np.abs(steps).max() < 128 else np.int16)


def packed_paths(fit, picked):
    informal, total = (fit.of(concept).draws()[picked] for concept in (PARTS[0], "total"))
    logits = np.rint(logits_of_shares(informal, total) / STEP).astype(np.int16)
    return {"first_logits": logits[..., fit.panel.starts], "steps": small_steps(logits, fit.panel)}


def packed_contributions(fit, picked):
    """A few draws, moved so that they have the mean of all."""
    units, counts = PRECISION * fit.panel.means(fit.draws().mean(axis=0)), []
    for number in range(len(units)):
        parts = np.array(list(fit.parts_by_row(number).values()))
        few = parts[..., picked]
        few += parts.mean(axis=3, keepdims=True) - few.mean(axis=3, keepdims=True)
        # Every step must fit in a byte.
        units[number] = max(units[number], np.abs(np.diff(few, axis=2)).max() / 126)
        counts.append(np.rint(few[1:] / units[number]).astype(np.int32).swapaxes(2, 3))
    counts = np.concatenate(counts, axis=3)
    return {
        "at_average_causes": few[0, :, 0],
        "contribution_units": units,
        "first_contributions": counts[..., fit.panel.starts].astype(np.int16),
        "contribution_steps": small_steps(counts, fit.panel),
    }


def cash_fit():
    study = read_study(CASH_RECIPE)
    return study.model.fit(real_data.recent_panel(), **study.settings, progress=False)


def from_cash(total, rows):
    """The hybrid's figures before and after calibration for these rows, and the words for them."""
    tables = [
        rows.merge(table.astype({"time": int}), "left", left_on=[*rows], right_on=["unit", "time"])
        for table in (total.cash.shadow(official=0), total.shadow())
    ]
    assumed = total.cash.parameters().query("parameter == 'natural_level'")["mean"].item()
    before = f"The hybrid from cash assumes about {assumed:.0f} points of its level."
    after = (
        "The calibrated hybrid uses the official figures and the causes behind the world estimate, "
        "so the two are not independent."
    )
    words = [
        described(total.cash, "Hybrid from cash", PAID_IN_CASH, before),
        described(total, "Calibrated hybrid from cash", "total", after),
    ]
    return np.array([table[FIGURES] for table in tables], np.float32), words


def described(result, source, measures, note):
    """With the diagnostics' doubts about the level, for all countries and for single ones."""
    fit, flagged = posterior_of(result), {}
    found = verdicts([check for check in fit.checks if not check.local], ["level"], "it")
    for check in (check for check in fit.checks if check.local and check.status != "ok"):
        for unit in np.unique(fit.panel.unit[check.marked]):
            years = span_of(fit.panel.take(np.flatnonzero(check.marked & (fit.panel.unit == unit))))
            doubt = f"Do not rely on it for {years}, where {check.in_words}."
            flagged[unit] = f"{flagged.get(unit, '')} {doubt}".strip()
    note = " ".join([note, *(text for status, text in found if status != "ok")])
    return {"source": source, "measures": measures, "note": note, "flagged": flagged}


def published(result, scores, cash, causes_until):
    """A fit in compact form, with its checks, its scores and the estimates from `cash`."""
    fit = posterior_of(result)
    record, panel = fit.record, fit.panel
    chains, length = record.shape
    kept = thinned(length, DRAWS // chains)
    picked = (np.arange(chains)[:, None] * length + kept).ravel()
    gdp = bs.examples.gdp_in_dollars().rename(columns={"gdp_usd": "gdp"})
    rows = panel.labels().set_axis(["iso3", "year"], axis=1)
    data = rows.merge(gdp, "left")
    data["latest_gdp"] = data["iso3"].map(gdp.set_index("iso3")["gdp"])
    marks = {check.check: check.marked for check in fit.checks if check.local}
    figures, words = from_cash(cash, rows)
    notes = {
        "vintage": datetime.date.today().isoformat(),
        "causes_until": causes_until,
        "scores": scores.table().to_dict("list"),
        "checks": [[*check[:4], check.undermines, check.local] for check in fit.checks],
        "from_cash": words,
        "cash_recipe": CASH_RECIPE.read_text(encoding="utf-8"),
    }
    contributions = packed_contributions(fit, picked[thinned(DRAWS, DRAWS_OF_PARTS)])
    compact = replace(
        record,
        data=data.assign(filled=fit.filled_rows(), **{"extrapolation": False} | marks),
        draws={name: array[:, kept] for name, array in record.draws.items()},
        statistics={},
        log_prior={},
        prior_terms={},
        notes={"published": notes},
        paths=None,
        extras=packed_paths(fit, picked) | contributions | {"from_cash": figures},
    )
    return estimate.restored(compact)


if __name__ == "__main__":
    fit = world_study.refit(draws=2000)
    informal, scores = world_study.without_own_figures(fit)
    print(fit, scores, sep="\n")
    # The calibration reads this file.
    informal.to_csv(PREDICTED_INFORMAL, float_format="%.3g")
    published(fit, scores, cash_fit(), int(world_study.causes().year.max())).save(FILE)
