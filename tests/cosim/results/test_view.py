"""`evcosim view`, driven in Chromium with the network off."""

import dataclasses
import shutil
import webbrowser

import numpy as np
import pytest

import evcosim
from evcosim.results.view import predictions, signals
from support import ROOT, cli, missing, require
from support.systems import write_scenario

MARKUP = "</script><img src=x onerror=alert(1)><b>%{y}&amp;"

BLOCKS = f"""
import casadi as ca
from evcosim import Controller, Ocp, solve

def mpc():
    block = Controller("mpc", "Steers the lag to 310 K, as fast as it may", sample_time=1.0)
    ocp = Ocp("steer", 8)
    level, push = ocp.state("level"), ocp.control("push", 250, 400)
    ocp.integrate([(level, (push - level) / 2)], 1.0)
    ocp.stage.least_squares(level - 310, name={MARKUP!r})
    ocp.stage.least_squares(push - 310, 0.01, name="effort")
    ocp.stage.constrain(push - level, -3, 3, name={MARKUP!r})
    plan = solve(block, ocp, {{"level": block.input("level", "K", "Measured", 300.0)}})
    block.output("push", "K", "Where the lag is to go", ca.if_else(plan.ok, plan["push"][0], 310))
    return block
"""

# From 20 to 22 s the sensor reads so high that no push is allowed, and the solves fail.
BODY = f"""
parameters.start = 300.0
simulation = {{ duration = 40, step = 0.5 }}
blocks.control = {{ use = "blocks.py:mpc", inputs = {{ level = "plant.y" }} }}
blocks.plant = {{ use = "lag", inputs = {{ u = "control.push" }}, parameters = {{ x_start = "=start" }} }}
disturbances.'{MARKUP}' = {{ kind = "bias", signal = "control.level", size = 200, start = 20, end = 22 }}
disturbances.'idle {MARKUP}' = {{ kind = "bias", signal = "plant.u", size = 1, when = "plant.y < 0" }}
kpis.peak = "max(plant.y)"
requirements.'{MARKUP}' = {{ signal = "plant.y", min = 305 }}
plots.level = {{ title = '{MARKUP}', lines = {{ '{MARKUP}' = "plant.y", push = "control.push" }} }}
plots.power = {{ x = "plant.clock * 10", lines = {{ power = "plant.power" }} }}
variants = {{ cold = {{}}, warm.parameters.start = 306.0 }}
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("view")
    (folder / "blocks.py").write_text(BLOCKS)
    evcosim.compare(write_scenario(folder, BODY), out=folder / "runs", plans=True, plot=False)
    return folder / "runs"


@pytest.fixture(scope="module")
def browser():
    require("chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])


@pytest.fixture
def open_view(browser, tmp_path):
    """At the end, the page must have asked for nothing but itself, and raised no error or dialog."""
    context, complaints = browser.new_context(offline=True, viewport={"width": 1400, "height": 2000}), []
    context.set_default_timeout(180_000)  # for a machine that runs other tests too

    def open_view(*runs):
        path, page = evcosim.view(*runs, out=tmp_path / "page.html"), context.new_page()
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        page.on("console", lambda message: message.type != "error" or complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_view
    context.close()
    assert complaints == []


def traces(plot):
    return plot.evaluate("plot => plot.data.map(({name, x, y}) => ({name, x, y}))")


def x_range(plot):
    return plot.evaluate("plot => plot.layout.xaxis.range")


def drag(page, plot, start, end):
    box = plot.locator(".nsewdrag").bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], middle, steps=4)
    page.mouse.up()
    settle(page)


def settle(page):
    page.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def search(page, words):
    page.fill("#search", words)
    page.press("#search", "Enter")
    return page.locator("#added .plot").last


@pytest.mark.slow
def test_two_runs_search_units_and_linked_zoom(open_view, runs):
    page, cold, warm = open_view(runs), evcosim.load_run(runs / "cold"), evcosim.load_run(runs / "warm")
    assert page.locator("header .run").all_inner_texts() == ["■ cold", "■ warm"]
    assert page.locator("#requirements td").all_inner_texts() == ["broken: 300 at 0 s", "met"]
    added = search(page, "TWICE plant")
    for trace, run in zip(traces(added), (cold, warm), strict=True):
        np.testing.assert_allclose([trace["x"], trace["y"]], [run.time, run["plant.twice"] - 273.15], atol=1e-3)
    page.locator("#added select").select_option("°F")
    assert traces(added)[0]["y"][-1] == pytest.approx((cold["plant.twice"][-1] - 273.15) * 1.8 + 32)

    level, power = page.locator("#panels .plot").all()
    drag(page, level, 0.25, 0.5)
    for plot in (added, page.locator("#events .plot")):
        assert x_range(plot) == pytest.approx([10, 20], abs=0.2)
    assert x_range(power) == pytest.approx([100, 200], abs=12)  # its x is not the time
    drag(page, power, 0.5, 0.99)
    assert x_range(added) == pytest.approx([15, 20], abs=1)
    page.click("#reset")
    page.select_option("#time-unit", "min")
    assert x_range(level) == pytest.approx([0, 40 / 60])


@pytest.mark.slow
def test_the_slider_lays_each_plan_over_what_happened(open_view, runs):
    page, run = open_view(runs / "cold"), evcosim.load_run(runs / "cold")
    level = page.locator("#plan-panels .plot").first
    for time, active in ((2, 1), (15, 0)):
        page.fill("#slider", str(time))
        settle(page)
        plan, (predicted, happened) = run.plans["control"].at(time), traces(level)
        np.testing.assert_allclose([predicted["x"], predicted["y"]], [plan.times, plan["level"] - 273.15], atol=1e-3)
        np.testing.assert_allclose(
            happened["y"], np.interp(happened["x"], run.time, run["plant.y"]) - 273.15, atol=1e-3
        )
        assert page.locator("#plan-tables tr.active").count() == active == len(plan.active)
    page.locator("#plan-tables button", has_text=MARKUP).click()  # goes on to a solve in which it is active
    dots = traces(page.locator("#plan-panels figure", has_text=MARKUP).locator(".plot"))[-1]
    assert {abs(y) for y in dots["y"] if y is not None} == {3}

    page.fill("#slider", "0")
    page.click("#next-failed")
    assert page.inner_text("#solve").startswith("20 s: FAILED")
    assert page.locator("#failed-marks span").count() == run.plans["control"].failed.sum() == 2
    broken, fault, failed = (
        [x for x in trace["x"] if x is not None] for trace in traces(page.locator("#events .plot"))
    )
    assert (broken[0], fault[0], sorted(set(failed))) == (0, 20, [20, 21])
    assert broken[-1] == pytest.approx(run.time[run["plant.y"] >= 305][0], abs=0.5)


@pytest.mark.slow
def test_names_that_hold_html_stay_text(open_view, runs):
    run = evcosim.load_run(runs / "cold")
    more = {"signals": run.signals | {MARKUP: run.time}, "units": run.units | {MARKUP: MARKUP}}
    marked = dataclasses.replace(run, scenario=MARKUP, kpis={MARKUP: 1.0}, settings={MARKUP: MARKUP}, **more)
    page = open_view({MARKUP: marked, "plain": run})
    added = search(page, "onerror")
    added.locator(".nsewdrag").hover()
    page.wait_for_selector("#added .hoverlayer text")
    assert page.title() == f"{MARKUP}, study"
    assert page.locator("img, b, a").count() == 0
    places = ("h1", ".run", "#kpis", ".warning", "#planner", "#plan-tables", "#events .ytick", "#panels figcaption")
    for place in (*places, "#panels .legendtext", "#added .ytitle", "#added .hoverlayer"):
        assert MARKUP in "".join(page.locator(place).all_text_contents()), place


@pytest.mark.slow
def test_a_run_too_large_for_a_page_keeps_its_peaks_and_its_failed_solves(open_view, runs, monkeypatch):
    run, time = evcosim.load_run(runs / "cold"), np.linspace(0, 40, 100_001)
    spike = np.where(np.arange(len(time)) == 54_321, 1e9 + 7.0, 1e9)
    long = dataclasses.replace(run, signals={"time": time, "spike": spike}, units={"time": "s", "spike": "A"})
    monkeypatch.setattr(signals, "_MAX_VALUES", 20_000)
    monkeypatch.setattr(predictions, "_MAX_BYTES", 1)
    page = open_view(long)
    assert max(traces(search(page, "spike"))[0]["y"]) == 1e9 + 7
    assert "the lowest and the highest of every 21" in page.inner_text("aside")
    assert "of the 40 solves" in page.inner_text("aside")
    assert page.locator("#failed-marks span").count() == 2


@pytest.mark.slow
def test_folders_of_the_first_release_and_a_run_without_samples(open_view, runs):
    run = evcosim.load_run(runs / "cold")
    empty = dataclasses.replace(run, signals={name: np.empty(0) for name in run.signals}, plans={}, error="no start")
    page = open_view(ROOT / "tests/released/ce88932/run", ROOT / "tests/released/ce88932/plan", empty)
    assert page.locator("#panels .scatterlayer .js-line").count() > 4
    assert "The run failed: no start" in page.inner_text("aside")


@pytest.mark.slow
def test_the_page_of_the_winter_trip_with_its_plans_is_under_20_mb(open_view, tmp_path):
    result = evcosim.run("winter-trip", plans=True)
    page = open_view(result)
    assert page.locator("#planner option").all_inner_texts() == [name for name in result.plans if result.plans[name]]
    assert len(result.plans) == 3
    assert (tmp_path / "page.html").stat().st_size < 20e6


def test_the_browser_opens_only_without_out(runs, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    assert cli.evcosim("view", runs / "cold", runs / "warm", "--out", tmp_path / "new/page.html").status == 0
    assert (opened, (tmp_path / "new/page.html").is_file()) == ([], True)
    assert cli.evcosim("view", runs).status == 0
    assert opened == [(runs / "view.html").as_uri()]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere is not a folder"),
        (["sweep"], "holds a sweep or a tuning"),
        (["scenarios"], "holds no summary.json"),
        (["run"] * 9, "1 to 8 runs, not 9"),
        (["run", "--out", "run/signals.csv"], "ends in .html"),
    ],
)
def test_bad_input(arguments, message, monkeypatch):
    monkeypatch.chdir(ROOT / "tests/released/ce88932")
    status, _, err = cli.evcosim("view", *arguments)
    assert (status, message in err) == (2, True), err
