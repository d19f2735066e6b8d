"""Every plot draws on the user's axes, with the user's names and in the user's style."""

import inspect
import io
import warnings

import matplotlib as mpl
import numpy as np
import pytest
from helpers import CDA, QUICK, SAVED
from matplotlib.figure import Figure
from matplotlib.text import Text
from test_docstrings import PUBLIC

import bayes_shadow as bs

ONE = "Simulated 02"


def saved(name):
    return bs.load(SAVED / f"format3_{name}.nc")


def words_on(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.fixture(scope="module")
def sweep(simulated):
    return bs.sweep(CDA, simulated, {"natural_level": [1, 3]}, **QUICK)


def first_unit(fit):
    return fit.shadow().unit[0]


# By name: the plot, its number of charts, and a text of it that a label can replace.
PLOTS = {
    "path": (lambda: (fit := saved("hybrid_of_fit"), [first_unit(fit)]), 1, "posterior mean"),
    "country": (lambda: (bs.world().country("Poland"), []), 3, "Informal sector"),
    "world": (lambda: (bs.world(), [["POL", "DEU"]]), 2, "POL"),
    "assumptions": (lambda: (saved("currency_demand").assumptions(), []), 1, "natural level"),
    "engel": (lambda: (saved("engel_curve"), []), 1, "log reported income"),
    "switching": (lambda: (saved("switching"), []), 2, "observed"),
    "scale": (lambda: (saved("scale_equation"), []), 1, "posterior"),
}


def draws_only_on_its_axes(plot, count, name):
    figure = Figure()
    *ours, other = figure.subplots(1, count + 1)
    assert plot(ax=ours[0] if count == 1 else ours, labels={name: "My $x$ name"}) is figure
    assert all(axes.has_data() or axes.patches for axes in ours)
    assert not other.has_data()
    assert figure.axes == [*ours, other]
    assert not figure.texts
    assert not figure.legends
    assert "My $x$ name" in words_on(figure)
    assert not any(t.get_parse_math() for t in figure.findobj(Text) if "$x$" in t.get_text())
    assert "My $x$ name" in words_on(plot(labels={name: "My $x$ name"}))
    with pytest.raises(bs.InputError, match=f"has {count} chart.*holds {count + 1}"):
        plot(ax=figure.axes)


@pytest.mark.parametrize("case", PLOTS)
def test_a_plot_draws_on_the_users_axes_with_the_users_names(case):
    made, count, name = PLOTS[case]
    result, arguments = made()
    draws_only_on_its_axes(lambda **given: result.plot(*arguments, **given), count, name)


def test_so_do_the_plots_of_a_sweep_and_a_map(sweep):
    draws_only_on_its_axes(sweep.plot_tornado, 1, "natural_level")
    draws_only_on_its_axes(sweep.plot_specification_curve, 2, "natural_level")
    draws_only_on_its_axes(lambda **given: sweep.plot_paths(ONE, **given), 1, "natural_level")
    draws_only_on_its_axes(saved("dynamic_structural").plot_impulse_response, 2, "growth")
    figure = Figure()
    assert bs.world().plot_map(ax=figure.subplots(2), labels={"disputed": "contested"}) is figure
    assert "contested" in words_on(figure)


def test_no_plot_lacks_the_two_arguments():
    plots = [item for name, item in PUBLIC.items() if name.rpartition(".")[2].startswith("plot")]
    assert len(plots) > 15
    for plot in plots:
        names = inspect.signature(plot).parameters
        assert "options" in names or {"ax", "labels"} <= names.keys(), plot


def test_a_plot_follows_the_users_style(cda_fit):
    style = {"axes.prop_cycle": mpl.cycler(color=["#aa00aa", "k"]), "font.size": 20}
    with mpl.rc_context(style | {"lines.linewidth": 3, "axes.grid": True}):
        figure = cda_fit.plot(ONE)
    (axes,) = figure.axes
    assert (axes.lines[0].get_color(), axes.lines[0].get_linewidth()) == ("#aa00aa", 3)
    assert axes.spines["top"].get_visible()
    assert min(text.get_fontsize() for text in figure.legends[0].get_texts()) > 15
    assert cda_fit.plot(ONE).axes[0].lines[0].get_color() != "#aa00aa"


def test_what_the_user_has_set_stays_and_a_second_fit_gets_another_colour(cda_fit, hybrid_fit):
    axes = Figure().subplots()
    axes.set(title="Mine", ylabel="Percent", ylim=(0, 50))
    cda_fit.plot(ONE, ax=axes, labels={"posterior mean": "Cash"})
    hybrid_fit.plot(ONE, ax=axes, labels={"posterior mean": "Hybrid"})
    assert (axes.get_title(), axes.get_ylabel(), axes.get_ylim()) == ("Mine", "Percent", (0, 50))
    key = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    assert key["Cash"].get_color() != key["Hybrid"].get_color()
    assert "simulated data" in words_on(axes.figure)


def test_the_users_axes_show_a_failure_and_the_rest_is_given_for_the_caption():
    model = bs.CurrencyDemand("cash_m1", {"tax_rate": "+"}, errors="iid")
    fit = model.fit(bs.examples.united_states(), time=["year", "quarter"], seed=1, progress=False)
    axes = Figure().subplots()
    with pytest.warns(bs.CheckWarning, match="For the caption: FAILED.*autocorrelated"):
        fit.plot(ax=axes)
    assert "failed a diagnostic" in words_on(axes.figure)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bs.world().plot("Poland", ax=Figure().subplots())


def test_fits_drawn_together_are_their_own_tables(cda_fit, hybrid_fit):
    fits = {"Cash": cda_fit, "Hybrid": hybrid_fit}
    figure = bs.plot_together(fits, unit=ONE, prob=0.8)
    lines, dashes = figure.axes[0].lines, set()
    for fit in fits.values():
        table = fit.shadow(0.8, unit=ONE)
        for column in ("mean", "lower", "upper"):
            (line,) = [
                line
                for line in lines
                if len(line.get_ydata()) == len(table)
                and np.allclose(line.get_ydata(), table[column])
            ]
        dashes.add(line.get_linestyle())
    assert len(dashes) == 2
    assert [t.get_text() for t in figure.legends[0].get_texts()][:2] == list(fits)
    assert "simulated data" in figure.get_suptitle()


def test_fits_that_measure_different_things_say_so_or_are_refused(cda_fit):
    model = bs.CurrencyDemand("cash_m1", {"tax_rate": "+"}, errors="iid")
    fit = model.fit(bs.examples.united_states(), time=["year", "quarter"], seed=1, progress=False)
    figure = bs.plot_together({"Cash": fit, "World": bs.world()}, "USA")
    assert "Cash: only activity paid in cash" in words_on(figure)
    assert "United States" in figure.get_suptitle()
    refused = {
        "several countries": ([cda_fit],),
        "no estimate for Poland": ([bs.world(), cda_fit], "Poland"),
        "no path": ([fit, saved("engel_curve")],),
        "gives an index": ([fit, saved("dynamic_mimic")],),
        "takes fits": ({"Model": model},),
        "one country": ([bs.world()], ["POL", "DEU"]),
    }
    for message, arguments in refused.items():
        with pytest.raises(bs.InputError, match=message):
            bs.plot_together(*arguments)
    with pytest.raises(bs.InputError, match="matplotlib's axes"):
        fit.plot(ax=Figure())
    with pytest.raises(bs.InputError, match="labels takes a mapping"):
        fit.plot(labels=["Cash"])
