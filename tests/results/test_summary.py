"""A summary fits a screen, hides no failure, and counts what it leaves out."""

import re

import pytest
from helpers import SAVED
from hypothesis import given
from hypothesis import strategies as st

import bayes_shadow as bs
from bayes_shadow.results.answers import _MEANINGS
from bayes_shadow.results.checks import Check
from bayes_shadow.results.estimate import posterior_of

NAMES = ["hybrid_of_average", "concepts", "engel_curve", "dynamic_structural", "tanzi"]


def counted(text, noun):
    found = re.search(rf"(\d+) (?:more )?{noun}", text.partition("fit.checks() has")[2] or text)
    return int(found[1]) if found else 0


@pytest.mark.parametrize("name", NAMES)
def test_every_coefficient_is_shown_or_counted(name):
    fit = bs.load(SAVED / f"format3_{name}.nc")
    lines = repr(fit).splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 100
    shown = sum(bool(re.search(r"\[[-\d.,e]+, [-\d.,e]+\]", line)) for line in lines)
    left_out = counted(" ".join(lines), "coefficient")
    assert shown > 0
    assert shown + left_out == len(posterior_of(fit).coefficients())


@pytest.fixture(scope="module")
def fit():
    return bs.load(SAVED / "format3_hybrid_of_fit.nc")


@given(
    failed=st.sets(st.sampled_from(sorted(_MEANINGS)), max_size=4),
    warned=st.sets(st.sampled_from(sorted(_MEANINGS)), max_size=12),
)
def test_every_failure_is_shown_and_every_warning_is_shown_or_counted(fit, failed, warned):
    checks = [Check(name, "fail", 0, f"<{name}> is bad.") for name in sorted(failed)]
    checks += [Check(name, "warn", 0, f"<{name}> is odd.") for name in sorted(warned - failed)]
    posterior_of(fit).checks = checks
    printed = repr(fit)
    text = " ".join(printed.split())
    assert len(printed.splitlines()) <= 40
    assert all(text.count(f"FAILED ({name}): <{name}> is bad.") == 1 for name in failed)
    shown, notes = (
        text.count("is odd."),
        sum(c.status == "warn" and not c.undermines for c in checks),
    )
    assert shown <= 2
    assert counted(text, "note") == notes
    assert shown + counted(text, "warning") + notes == len(warned - failed)


def test_the_warning_that_moves_the_level_most_comes_first(fit):
    posterior_of(fit).checks = [
        Check("cause_signs", "warn", 0, "About changes.", size=9),
        Check("breaks", "warn", 0, "Small.", size=0.5),
        Check("delay", "warn", 0, "Large.", size=3),
    ]
    text = " ".join(repr(fit).split())
    assert text.index("Large.") < text.index("Another reason for care") < text.index("Small.")
    assert "1 more warning (about changes over time and policy scenarios)" in text
    assert "About changes." not in text


def test_a_real_summary_gives_the_size_of_its_doubt():
    model = bs.CurrencyDemand("cash_m1", {"tax_rate": "+", "unemployment": "+"}, errors="ar2")
    data = bs.examples.united_states().query("year <= 2019")
    fit = model.fit(data, time=["year", "quarter"], seed=1, progress=False)
    assert len(repr(fit).splitlines()) <= 40
    assert "1.95 points are an assumption" in " ".join(repr(fit).split())
