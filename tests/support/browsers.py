"""The review page in headless Chromium and Firefox, and a connection to it that can be spoilt.

Selenium drives the browsers that are installed, and each test skips without its own.
"""

import os
import shutil
import socket
import threading
import time
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.common import WebDriverException

from ictal.io.locations import Location
from ictal.reporting.review.server import listen, open_api

BROWSERS = {
    "chromium": (("chromium", "chromium-browser", "google-chrome"), "chromedriver"),
    "firefox": (("firefox-esr", "firefox"), "geckodriver"),
}
PATIENCE = 60  # seconds; only a test that fails waits so long
_CHROMIUM = (
    *("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--disable-background-networking"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
_FIREFOX = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "browser.region.network.url": "",
    "browser.safebrowsing.downloads.enabled": False,
    "browser.safebrowsing.malware.enabled": False,
    "browser.safebrowsing.phishing.enabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
}
_WATCH = """
window.faults = [];
addEventListener("error", ({ message }) => faults.push(message));
addEventListener("unhandledrejection", ({ reason }) => faults.push(`${reason}`));
addEventListener("securitypolicyviolation", ({ blockedURI }) => faults.push(blockedURI));
// However slow the machine, a notice must not fade before it is read.
const later = window.setTimeout.bind(window);
window.setTimeout = (...given) => (given[2] === "notice" ? 0 : later(...given));
"""


@contextmanager
def started(name):
    """A browser that ICTAL_BROWSERS names must start; the tests of any other skip if it cannot."""
    give_up = pytest.fail if name in os.environ.get("ICTAL_BROWSERS", "") else pytest.skip
    programs, driver = BROWSERS[name]
    program = next(filter(None, map(shutil.which, programs)), None)
    if not (program and shutil.which(driver)):
        give_up(f"install {programs[0]} and {driver}")
    # Given both programs, Selenium does not run its manager, which fetches drivers and reports use.
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    if name == "chromium":
        options, service = webdriver.ChromeOptions(), webdriver.ChromeService(shutil.which(driver))
        options.arguments.extend(_CHROMIUM)
    else:
        options = webdriver.FirefoxOptions()
        service = webdriver.FirefoxService(shutil.which(driver))
        options.add_argument("-headless")
        options.preferences.update(_FIREFOX)
    options.binary_location = program
    kind = webdriver.Chrome if name == "chromium" else webdriver.Firefox
    try:
        running = kind(options=options, service=service)
    except WebDriverException as error:  # a snap, or a driver of another version
        give_up(f"{driver} cannot start {program}: {error.msg}")
    with running:
        running.set_script_timeout(PATIENCE)
        yield Browser(running)


class Browser:
    """Its windows are kept from test to test, because a new one is slow to open."""

    def __init__(self, driver):
        self.driver, self.pages = driver, []
        self.windows = [driver.current_window_handle]
        self.front = self.windows[0]

    def open(self, address, width=1366, height=768):
        if len(self.pages) == len(self.windows):
            self.driver.switch_to.new_window("window")
            self.front = self.driver.current_window_handle
            self.windows.append(self.front)
        self.pages.append(page := Page(self, self.windows[len(self.pages)]))
        page.resize(width, height)
        return page.go(address)

    def clear(self):
        """Returns the script errors, and the requests to anywhere but the page's own server."""
        pages, self.pages, faults = self.pages, [], []
        for page in pages:
            faults += page.leave()
            page.driver.get("about:blank")
        return faults


class Page:
    def __init__(self, browser, window):
        self._browser, self._window = browser, window

    @property
    def driver(self):
        if self._browser.front != self._window:
            self._browser.driver.switch_to.window(self._window)
            self._browser.front = self._window
        return self._browser.driver

    def resize(self, width, height):
        inner = self.run("[innerWidth, innerHeight]")
        if inner != [width, height]:
            frame = self.driver.get_window_size()
            self.driver.set_window_size(
                width + frame["width"] - inner[0], height + frame["height"] - inner[1]
            )

    def go(self, address):
        assert not self.leave()
        self.driver.get(address)
        self.driver.execute_script(_WATCH)
        return self.settle() if address.startswith("http") else self

    def leave(self):
        return self.run("(window.onbeforeunload = null, window.faults ?? [])")

    def run(self, expression, *arguments):
        return self.driver.execute_script(f"return {expression}", *arguments)

    def using(self, module, function, *arguments):
        """Call `function` with one of the page's modules."""
        return self.run(f"window.pageModule('{module}').then({function})", *arguments)

    def state(self, expression):
        return self.using("state", f"({{ state }}) => {expression}")

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, f"it never happened: {self.text('main')}"
            time.sleep(0.01)
        return self

    def obeyed(self):
        """Wait for the keys so far to have been obeyed."""
        self.using("decisions", "({ inTurn }) => inTurn(() => {})")
        return self

    def settle(self):
        """Likewise, and for the traces to have been drawn."""
        return self.obeyed().until(lambda: self.run("'shown' in document.body.dataset"))

    def _actions(self):
        return webdriver.ActionChains(self.driver, duration=0)

    def hit(self, *keys):
        """Keys or text, with no pause. A name in capitals is a key's, as ENTER."""
        named = (getattr(webdriver.Keys, key, key) if key.isupper() else key for key in keys)
        self._actions().send_keys(*named).perform()
        return self

    def press(self, *keys):
        """Each key once the last has been obeyed and drawn."""
        for key in keys:
            self.hit(key).settle()
        return self

    def pause(self):
        """Until the next key would not be taken for more typing."""
        return self.until(lambda: not self.using("keys", "(keys) => keys.hasJustTyped()")).settle()

    def note(self, text):
        return self.hit("c", text, "ENTER").pause()

    def find(self, selector, text=""):
        script = "[...document.querySelectorAll(arguments[0])]"
        return self.run(
            f"{script}.find((e) => e.textContent.includes(arguments[1]))", selector, text
        )

    def click(self, selector, text="", times=1):
        actions = self._actions().move_to_element(self.find(selector, text))
        (actions.click() if times == 1 else actions.double_click()).perform()
        return self

    def slide_off(self, selector):
        """Press the mouse on a control, and let go elsewhere."""
        self._actions().drag_and_drop(self.find(selector), self.find("#title")).perform()
        return self

    def choose(self, name, value):
        """Set a list or a slider, without giving it the focus."""
        self.driver.execute_script(
            """const control = document.querySelector(arguments[0]);
            control.value = arguments[1];
            for (const kind of ["input", "change"]) {
              control.dispatchEvent(new Event(kind, { bubbles: true }));
            }""",
            name,
            value,
        )
        return self.settle()

    def point(self, canvas, seconds, action=""):
        """Move the mouse to a time on the traces or the strip, and click or press or let go."""
        ends = self.state("state.ends") if canvas == "strip" else []
        x = self.using("canvas", f"({{ scale }}) => scale(...{ends}).x({seconds})")
        area = self.run(f"document.getElementById('{canvas}').getBoundingClientRect().toJSON()")
        actions = self._actions()
        mouse = actions.w3c_actions.pointer_action
        mouse.move_to_location(
            round(area["x"] + x), round(area["y"] + min(area["height"] / 2, 100))
        )
        getattr(mouse, action)()
        actions.perform()
        return self

    def drag(self, start, stop):
        return (
            self.point("traces", start, "pointer_down").point("traces", stop, "pointer_up").settle()
        )

    def texts(self, selector):
        """Of the elements that can be seen."""
        found = "[...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility())"
        texts = self.run(f"{found}.map((e) => e.innerText)", selector)
        return [text.replace("\xa0", " ") for text in texts]

    def text(self, selector):
        return " ".join(self.texts(selector))

    def says(self, selector, words):
        return self.until(lambda: words in self.text(selector))

    def value(self, selector):
        return self.run("document.querySelector(arguments[0]).value", selector)

    @property
    def symbols(self):
        return "".join(self.texts("li > :first-child"))

    @property
    def event(self):
        return self.state("state.events.get(state.current)")

    @property
    def picture(self):
        return self.run("document.getElementById('traces').toDataURL()")

    def drawn(self, call="fillText"):
        """The first argument of each such call on the canvases, which the page's text lacks."""
        return self.using(
            "panels",
            f"""({{ draw }}) => {{
              const context = document.querySelector("canvas").getContext("2d");
              const canvas = context.constructor.prototype, original = canvas.{call}, calls = [];
              canvas.{call} = (first) => calls.push(first);
              draw();
              canvas.{call} = original;
              return calls;
            }}""",
        )


class Connection:
    """Stands between the page and its server, as a tunnel does."""

    def __init__(self, app, address):
        self._app, self.address = app, address
        self._gates = {}
        #: By the request's name, or "*" for all: "before" or "after" the server has acted.
        self.drops = {}
        self.drops_left = float("inf")

    @contextmanager
    def holding(self, name):
        """Requests of that name wait meanwhile."""
        self._gates[name] = threading.Event()
        try:
            yield
        finally:
            self._gates.pop(name).set()

    def __call__(self, environ, start_response):
        name = environ["PATH_INFO"].rpartition("/")[2]
        if gate := self._gates.get(name):
            gate.wait(PATIENCE)
        when = self.drops.get(name, self.drops.get("*")) if self.drops_left > 0 else None
        if when is None:
            return self._app(environ, start_response)
        self.drops_left -= 1
        if when == "after":
            list(self._app(environ, lambda *_: None))
        environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        raise ConnectionAbortedError


@contextmanager
def served(results, port=0, **options):
    server, address = listen(open_api(Location(results), **options), port)
    server.app = Connection(server.app, address)
    threading.Thread(target=server.serve_forever, args=(0.02,)).start()
    try:
        yield server.app
    finally:
        server.shutdown()
