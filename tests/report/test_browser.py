"""The report in a real browser."""

import json
import os
import shutil

import pytest

from featcal.report import write_report
from tests.report.results import HOSTILE, hostile_result

webdriver = pytest.importorskip("selenium.webdriver")

TABLE = "//h2[.='Candidates']/..//table"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    binary = next(filter(None, map(shutil.which, names)), None)
    driver = shutil.which("chromedriver")
    if binary is None or driver is None:
        pytest.skip("needs chromium and chromedriver on PATH (Debian: chromium, chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    for flag in (
        "headless",
        "disable-gpu",
        "disable-dev-shm-usage",
        "disable-background-networking",
    ):
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium refuses to start as root without it
    # With the driver's path given, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return write_report(hostile_result(), tmp_path_factory.mktemp("report") / "report.html")


def visit(browser, path):
    """Opens a file, and returns what else the page asked for."""
    browser.get("about:blank")
    for log in ("browser", "performance"):
        browser.get_log(log)
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = [event["params"]["request"]["url"] for event in sent]
    return [url for url in urls if url != path.as_uri() and not url.startswith("data:")]


def header(browser, name):
    buttons = browser.find_elements("xpath", f"{TABLE}//th/button")
    return next(button for button in buttons if button.text == name)


def order(browser):
    return [int(cell.text) for cell in browser.find_elements("xpath", f"{TABLE}//td[1]")]


def test_no_console_errors_and_no_requests(browser, report):
    assert visit(browser, report) == []
    header(browser, "statistic").click()
    assert browser.get_log("browser") == []
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert min(widths) > 500
    assert browser.find_element("tag name", "nav").value_of_css_property("position") == "sticky"


def test_a_request_or_an_error_would_be_noticed(browser, tmp_path):
    (tmp_path / "page.html").write_text('<img src="missing.png">')
    assert visit(browser, tmp_path / "page.html") == [(tmp_path / "missing.png").as_uri()]
    assert browser.get_log("browser")


def test_the_policy_stops_any_other_script(browser, report, tmp_path):
    edited = report.read_bytes().replace(b"<main>", b"<script>window.ran = 1</script><main>")
    (tmp_path / "page.html").write_bytes(edited)
    visit(browser, tmp_path / "page.html")
    assert browser.execute_script("return window.ran") is None
    assert "Content Security Policy" in browser.get_log("browser")[0]["message"]


def test_names_show_as_text(browser, report):
    visit(browser, report)
    shown = [button.text for button in browser.find_elements("xpath", f"{TABLE}//th/button")]
    assert set(HOSTILE) < set(shown)
    assert "<script>: 10" in browser.find_element("id", "verdict").text
    assert browser.execute_script("return document.scripts.length") == 1


def test_sorting_is_numeric_and_works_from_the_keyboard(browser, report):
    visit(browser, report)
    header(browser, "<script>").click()  # 10, 9, 100, -2.5, 1e-7
    assert order(browser) == [4, 5, 2, 1, 3]
    statistic = header(browser, "statistic")  # 0.5, 2, infinity, none, 11
    statistic.send_keys(webdriver.Keys.ENTER)
    assert order(browser) == [1, 2, 5, 3, 4]
    statistic.send_keys(webdriver.Keys.SPACE)
    assert order(browser) == [3, 5, 2, 1, 4]
    [marked] = browser.find_elements("css selector", "th[aria-sort]")
    assert marked.get_attribute("aria-sort") == "descending"
