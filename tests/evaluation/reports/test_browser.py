"""The page in headless Chromium, opened from a file with the browser offline."""

import os
import shutil
from types import SimpleNamespace

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
NO_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
SLICES = ".chapter:not([hidden]) [data-plot=slices]"


@pytest.fixture(scope="module")
def opened(awkward, tmp_path_factory):
    api = pytest.importorskip("playwright.sync_api", reason="playwright, of the dev extra, is not installed")
    program = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        pytest.skip("No browser was found. Install Chromium, or set CHROMIUM to its path.")
    path = tmp_path_factory.mktemp("report") / "report.html"
    awkward.save(path)
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*NO_NETWORK, "--disable-gpu"])
        page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
        page.set_default_timeout(120_000)
        seen = SimpleNamespace(page=page, address=path.as_uri(), complaints=[], requests=[])
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: seen.complaints.append(str(what)))
        page.on("request", lambda request: seen.requests.append(request.url))
        page.goto(seen.address)
        yield seen
        browser.close()


@pytest.fixture
def page(opened):
    """Give the page once it is drawn. Whatever a test does, it may neither complain nor fetch."""
    opened.page.wait_for_selector("body[data-state=drawn]")
    yield opened.page
    assert opened.complaints == []
    assert opened.requests == [opened.address]


def test_the_first_screen_holds_the_four_answers_and_every_plot_is_drawn(page):
    verdicts = page.locator(".chapter:not([hidden]) .verdict").all()
    assert len(verdicts) == 4
    assert all(box["y"] + box["height"] < 800 for box in (each.bounding_box() for each in verdicts))
    panels = page.locator(".chapter:not([hidden]) .panel").all()
    assert len(panels) == 6
    assert all(panel.locator(".trace").count() > 0 for panel in panels)


def test_names_stay_text_in_the_page_and_in_the_plots(page):
    assert page.locator("h1").inner_text() == "A model of <i>drag</i> &amp; $x$ and <!-- %{x} {{ 7 * 7 }}"
    assert "<script>" in page.locator(".answer th").all_text_contents()
    assert "<script>" in page.locator("details").text_content()
    labels = set(page.locator(f"{SLICES} svg text").all_text_contents())
    assert labels >= {"<script>", "</script><img src=x onerror=alert(1)>", "<b>kind</b>", "<s>steel</s>"}
    assert labels >= {"<i>drag</i> &amp; $x$", 'level <a href="x">low</a>'}
    assert page.locator("body :is(img, b, i, u, s, a[href], svg a)").count() == 0
    assert page.locator("script:not([type])").count() == 2


def test_hovering_over_a_suspicious_run_names_it_and_its_inputs(page):
    point = page.locator(".chapter:not([hidden]) [data-plot=leave-one-out] .scatterlayer .trace").last
    point.locator(".point").first.hover(force=True)
    text = page.locator("[data-plot=leave-one-out] .hovertext").text_content()
    assert text.startswith("run 5<script> = 0.")
    assert "<b>kind</b> = <s>steel</s>" in text


def test_the_menu_chooses_the_slice(page, awkward):
    page.locator(f"{SLICES} select").select_option(label="the highest run")
    drawn = page.locator(f"{SLICES} .plot").evaluate("plot => plot.data.find(t => t.name == 'predicted').y")
    centre, highest = (
        list(next(awkward.plot("slices", view=view).select_traces({"name": "predicted"})).y)
        for view in ("the centre", "the highest run")
    )
    assert drawn == highest != centre


def test_a_tab_chooses_the_output(page):
    for tab, name in [(1, "<!-- %{x} {{ 7 * 7 }}"), (0, "<i>drag</i> &amp; $x$")]:
        page.locator("nav button").nth(tab).click()
        page.wait_for_selector("body[data-state=drawn]")
        assert page.locator(f"{SLICES} .ytitle").text_content() == name
