"""A browser that is signed in to a fleet of scripted surrogates."""

import pytest

from harness.chromium import chromium
from harness.dashboard import MARKUP, TRAFFIC
from harness.fake_fleet import FakeFleet


@pytest.fixture(scope="session")
def shared_browser(tmp_path_factory):
    """Starting one costs more than most tests. Storage is by port, so each test has its own."""
    with chromium(tmp_path_factory.mktemp("chromium")) as started:
        yield started


@pytest.fixture
def browser(shared_browser, processes):
    """It leaves before the daemons stop, or a late request for the icon would count as a fault."""
    shared_browser.emulate(1280)
    yield shared_browser
    shared_browser.driver.get("about:blank")
    assert shared_browser.faults() == []


@pytest.fixture
def fakes(processes):
    with FakeFleet(processes) as fleet:
        fleet.start()
        paris, _ = fleet.join_measured("paris", "london", static_bytes=1536)
        paris.account(**TRAFFIC)
        paris.observe({"/a": 70, "/b": 20, MARKUP: 10})
        yield fleet


@pytest.fixture
def controller(fakes):
    return fakes.controller


@pytest.fixture
def page(browser, controller):
    browser.sign_in(controller.url, controller.admin_token)
    browser.see("All is well")
    return browser


@pytest.fixture
def live(browser, fleet):
    """The browser, signed in to a fleet with the real surrogate paris."""
    fleet.add("paris")
    browser.sign_in(fleet.controller.url, fleet.controller.admin_token)
    return browser
