"""What a fit says that it is good for."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import CDA, QUICK, SEED, check
from misspecification_data import CDA as ANNUAL
from misspecification_data import INDEX, simulate

import bayes_shadow as bs
from bayes_shadow.inference import sampling
from bayes_shadow.results import checks
from bayes_shadow.results.answers import ALL
from bayes_shadow.results.checks import Check
from bayes_shadow.results.estimate import posterior_of
from bayes_shadow.results.verdicts import verdicts

ENDS = ({"time": "2010Q4"}, {"time": "2005Q1"})


def statuses(fit):
    """The worst status of the level, the ranking, changes and scenarios."""
    table = fit.checks()
    return [
        max(table.status[table.affects.str.contains(answer)], key=checks.SEVERITY.index)
        for answer in ALL
    ]


def quietly(work):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bs.CheckWarning)
        return work()


def test_a_warning_touches_only_the_answers_that_it_affects():
    raised = [Check("cda_agreement", "fail", 0, ""), Check("published_table", "warn", 0, "")]
    note = Check("dropped_rows", "warn", 3, "")
    assert [text for _, text in verdicts([*raised, note], ["level", "change", "scenario"])] == [
        "Do not use changes over time or policy scenarios, because the indicators contradict the "
        "estimate from currency demand.",
        "Use the level with care, because the published table's error is assumed.",
    ]
    assert verdicts(raised[:1], ALL)[1].text.startswith(
        "No diagnostic casts doubt on the level or "
    )
    assert verdicts([note], ALL) == [("ok", "No diagnostic casts doubt on the estimate.")]
    assert verdicts([note._replace(status="ok")], ALL) == [("ok", "All diagnostics passed.")]


def test_the_summary_and_the_report_give_the_answer_first_and_each_caveat_once(cda_fit, tmp_path):
    cda_fit.report(tmp_path / "report.html")
    estimate = f"{cda_fit.average()['mean'][0]:.1f}% of GDP (90% credible interval"
    order = [
        estimate,
        "paid in cash",
        posterior_of(cda_fit).verdicts()[0].text,
        "natural level, which",
    ]
    for text in (repr(cda_fit), cda_fit._repr_html_(), (tmp_path / "report.html").read_text()):
        text = " ".join(text.split())
        places = [text.index(part) for part in order]
        assert places == sorted(places)
        assert text.count(order[-1]) == text.count("covers only the part that") == 1
        assert text.index("Effect on the cash ratio") > places[-2]
    assert check(cda_fit, "below_zero").affects == "level, ranking, change"


def test_a_failure_of_movements_leaves_the_level_usable(hybrid_fit, patchy):
    contrary = {"electricity": "-", "labour_participation": "+"}
    model = hybrid_fit.model.replace(indicators=contrary, cash_indicator=None)
    fit = model.fit(patchy, **QUICK | {"draws": 1000})
    assert statuses(fit)[0] != "fail"
    assert statuses(fit)[2:] == ["fail", "fail"]
    assert quietly(fit.average).attrs["failed_checks"] == []
    with pytest.warns(bs.CheckWarning, match="cda_agreement"):
        fit.contrast(*ENDS)


def test_a_fault_in_a_few_rows_marks_them_and_fails_nothing(data):
    odd = data.country == "Simulated 04"
    data.loc[odd, "cash_m1"] -= data.cash_m1[odd].min() - 0.2
    data["cash_m1"] += 20 * ~odd
    fit = CDA.replace(natural_level=6).fit(data, **QUICK | {"draws": 1000})
    table = quietly(fit.shadow)
    assert set(table.query("flag == 'above_cash_ratio'").unit) == {"Simulated 04"}
    assert check(fit, "above_cash_ratio").status == "warn"
    assert "flagged observations, where" in " ".join(repr(fit).split())
    assert len(fit.plot("Simulated 04").axes[0].lines) == 2
    quietly(lambda: fit.average("Simulated 05"))
    with pytest.warns(bs.CheckWarning, match="flagged by the diagnostic above_cash_ratio"):
        fit.average("Simulated 04")


def test_a_change_says_what_its_interval_leaves_out(cda_fit, hybrid_fit):
    with pytest.warns(bs.CheckWarning, match="only the part that the determinants"):
        assert "bs.Hybrid or bs.Joint" in cda_fit.contrast(*ENDS).attrs["note"]
    quietly(lambda: cda_fit.contrast("Simulated 01", "Simulated 02"))
    quietly(lambda: hybrid_fit.contrast(*({**end, "unit": "Simulated 05"} for end in ENDS)))
    with pytest.warns(bs.CheckWarning, match="observations that lack indicators"):
        hybrid_fit.contrast(*({**end, "unit": "Simulated 03"} for end in ENDS))


def test_a_calibrated_change_says_so_too():
    data = bs.simulate.mimic(1, 40, seed=0)
    truth = data.attrs["truth"]
    fit = bs.Mimic(list(truth["cause"]), list(truth["loading"])).fit(data, **QUICK)
    calibrated = bs.calibrate(fit, data.set_index("quarter").true_shadow[::4], "dellanno_1")
    with pytest.warns(bs.CheckWarning, match="only what the causes explain"):
        calibrated.contrast(*ENDS)
    assert list(posterior_of(fit).unanswered()) == ["level", "ranking"]
    assert "bs.calibrate" in repr(fit)


@pytest.mark.parametrize("quarterly", [False, True])
def test_annual_data_are_not_told_to_be_annual(quarterly):
    data = simulate("seasons" if quarterly else "none", 6, 24, 0).data
    fit = ANNUAL.replace(errors="ar4").fit(data, **INDEX, seed=SEED, draws=20, progress=False)
    posterior_of(fit).one_step_errors = np.ones_like(posterior_of(fit).one_step_errors)
    assert check(fit, "autocorrelation").status == "fail"
    assert ("annual" in check(fit, "autocorrelation").message) == quarterly


def test_a_second_run_does_not_erase_the_first(data, monkeypatch, tmp_path):
    run_chains = sampling._run_chains

    def rough_unless_careful(compiled, settings, *others):
        chains = run_chains(compiled, settings, *others)
        for chain in chains:
            chain.statistics["diverging"] = np.arange(settings.draws) < 24 * (settings.tune == 400)
        return chains

    monkeypatch.setattr(sampling, "_run_chains", rough_unless_careful)
    CDA.fit(data, **QUICK).save(tmp_path / "fit.nc")
    fit = bs.load(tmp_path / "fit.nc")
    runs = fit.runs()[["target_accept", "tune", "divergences", "used"]]
    assert runs.to_numpy().tolist() == [[0.85, 400, 0.12, False], [0.98, 800, 0.0, True]]
    told = check(fit, "convergence").message
    assert "target_accept=0.98, tune=800" in told
    assert "the first had 12.00% divergences" in told
    settled = posterior_of(fit).diagnostics.assign(r_hat=1.0, ess=1000)
    assert checks.convergence(settled, posterior_of(fit).record).status == "warn"
    assert (
        checks.convergence(
            settled,
            replace(posterior_of(fit).record, notes=posterior_of(fit).record.notes | {"runs": []}),
        ).status
        == "ok"
    )


def test_two_stages_give_their_shared_explanation_once():
    def stage(figure):
        return [Check("convergence", "warn", figure, f"R-hat is {figure}. Ask for more draws.")]

    (both,) = checks.merged({"Cash": stage(1.02), "MIMIC": stage(1.03)})
    assert both.message == "Cash: R-hat is 1.02. MIMIC: R-hat is 1.03. Ask for more draws."
