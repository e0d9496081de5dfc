"""The app as a user meets it: a server process, and a page of it in headless Chromium."""

import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_S = 180  # only a failure waits this long
LOADSMITH_UI = ("-m", "designer.cli.main", "ui", "--no-browser", "--port")
STREAMLIT_RUN = ("-m", "streamlit", "run", str(ROOT / "app.py"), "--server.headless=true", "--server.port")
_FLAGS = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


def until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Waited in vain for {what}."
        time.sleep(0.05)
    return found


@contextmanager
def server(folder, command=LOADSMITH_UI):
    """Gives the process, with its `url`, `port` and `log`. Its runs go under `folder`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    log = folder / f"server-{port}.log"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"}
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, *command, str(port)], cwd=folder, env=environment, stdout=output, stderr=output
        )
    process.url, process.port, process.log, process.folder = f"http://127.0.0.1:{port}", port, log, folder
    try:
        until(lambda: process.poll() is not None or process.url in log.read_text("utf-8"), "the server")
        assert process.poll() is None, log.read_text("utf-8")
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


@contextmanager
def browser_at(executable):
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


class App:
    def __init__(self, browser, url, size=(1366, 768), scheme="light"):
        viewport = {"width": size[0], "height": size[1]}
        self.page = browser.new_page(viewport=viewport, color_scheme=scheme, reduced_motion="reduce")
        self.page.set_default_timeout(PATIENCE_S * 1000)
        self.requests = []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)
        self.main = self.page.get_by_test_id("stMain")
        self.settle()

    def settle(self):
        """Until the page is drawn, and the server has nothing more to send."""
        expect(self.button("Stop")).to_be_visible()
        expect(self.page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
        failures = self.page.get_by_test_id("stException")
        assert not failures.count(), failures.all_inner_texts()

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True).filter(visible=True)

    def press(self, name):
        self.button(name).first.click()

    def go(self, title):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=title, visible=True).click()
        self.page.wait_for_url(re.compile("/$" if title == "Set-up" else f"/{title.lower()}$"))
        self.settle()

    def tab(self, name):
        tab = self.page.get_by_role("tab", name=name, exact=True)
        tab.click()
        expect(tab).to_have_attribute("aria-selected", "true")

    def field(self, label):
        return self.page.get_by_role("textbox", name=label, exact=True)

    def type(self, label, text):
        self.field(label).fill(text)
        self.field(label).press("Enter")

    def choose(self, label, option):
        box = self.page.get_by_role("combobox", name=label, exact=True)
        box.click()
        box.fill(option)
        self.page.get_by_role("option", name=option, exact=True).click()

    def upload(self, files, index=0):
        """`files` maps names to bytes."""
        sent = [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
        self.settle()
        box = self.main.locator("input[type=file]").nth(index).element_handle()
        box.set_input_files(sent)
        self.page.wait_for_function("box => !box.isConnected", arg=box, polling=200)  # taken, and replaced
        self.settle()

    def download(self, name):
        with self.page.expect_download() as started:
            self.press(name)
        return Path(started.value.path()).read_bytes()

    def shows(self, text):
        """Waits for the text, or fails at once on an exception in the page."""
        wanted = self.page.get_by_text(text).filter(visible=True)
        expect(wanted.or_(self.page.get_by_test_id("stException")).first).to_be_visible()
        assert wanted.count(), self.main.inner_text()

    def click_point(self, chart, number):
        """Plotly takes a click on what its pointer has found, so the pointer goes first."""
        plot = self.main.locator(".js-plotly-plot").nth(chart)

        def found():
            box = plot.locator(".scatterlayer .point").nth(number).bounding_box()
            if box:
                self.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=2)
            return plot.locator(".hovertext").count()

        until(found, "a point under the pointer")
        self.page.mouse.down()
        self.page.mouse.up()

    def state_is(self, text):
        expect(self.page.locator(".ls-state")).to_have_text(text)


def assert_private(served, app):
    """The page asks no other host for anything, and the server listens on loopback alone."""
    assert not [url for url in app.requests if not url.startswith((served.url, "blob:", "data:"))]
    tables = [path.read_text() for name in ("tcp", "tcp6") if (path := Path("/proc/net", name)).exists()]
    listening = re.findall(rf"(\w+):{served.port:04X} 0+:0000 0A", "".join(tables))
    assert listening == ["0100007F"] or not tables
