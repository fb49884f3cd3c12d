"""Headless Chromium on one local file, driven through its DevTools pipe."""

import base64
import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager

NAMES = ("chromium", "chromium-browser", "google-chrome") if os.name == "posix" else ()  # the pipe needs `sh`
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
PATIENCE = 120


class Page:
    def __init__(self, process):
        self.process, self.count, self.unread, self.events, self.session = process, 0, b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)
        self.resize(1200, 900)

    def call(self, method, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params, **self.session}
        os.write(self.process.stdin.fileno(), json.dumps(message).encode() + b"\0")
        while (answer := self._next()).get("id") != self.count:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _next(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def resize(self, width, height, phone=False):
        size = {"width": width, "height": height, "deviceScaleFactor": 1}
        self.call("Emulation.setDeviceMetricsOverride", **size, mobile=phone)
        self.call("Emulation.setTouchEmulationEnabled", enabled=phone)

    def open(self, path):
        """Come from a blank page, since opening a page again would keep its place in the history."""
        for url in ("about:blank", path.as_uri()):
            self.events.clear()
            self.call("Page.navigate", url=url)
            self.wait_for("Page.loadEventFired")

    def wait_for(self, method, **wanted):
        while not (found := [each for each in self.seen(method) if wanted.items() <= each.items()]):
            self._next()
        return found[-1]

    def back(self, event="Page.frameStoppedLoading", **wanted):
        history = self.call("Page.getNavigationHistory")
        self.events.clear()
        self.call(
            "Page.navigateToHistoryEntry", entryId=history["entries"][history["currentIndex"] - 1]["id"]
        )
        self.wait_for(event, **wanted)
        self.settle()

    def run(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def settle(self):
        """Wait until the page has been drawn twice."""
        self.run(
            "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(done))))"
        )

    def each(self, selector, expression="x.textContent"):
        return self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map(x => {expression})")

    def boxes(self, selector):
        """Return the left, top, right and bottom of each element."""
        return self.each(selector, "(b => [b.left, b.top, b.right, b.bottom])(x.getBoundingClientRect())")

    def text(self, selector):
        return self.run(f"document.querySelector({json.dumps(selector)}).textContent")

    def enter(self, selector, value):
        """Set a control as a user would."""
        self.run(
            f"""{{ const control = document.querySelector({json.dumps(selector)});
            control.value = {json.dumps(value)};
            for (const kind of ["input", "change"]) control.dispatchEvent(new Event(kind)); }}"""
        )

    def middle(self, selector):
        """Scroll an element into view, and return its middle."""
        self.run(f"document.querySelector({json.dumps(selector)}).scrollIntoView({{block: 'nearest'}})")
        left, top, right, bottom = self.boxes(selector)[0]
        return (left + right) / 2, (top + bottom) / 2

    def point_at(self, x, y):
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)

    def click(self, selector):
        x, y = self.middle(selector)
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def press(self, key, code=0):
        for kind in ("keyDown", "keyUp"):
            text = key * (len(key) == 1)
            self.call("Input.dispatchKeyEvent", type=kind, key=key, text=text, windowsVirtualKeyCode=code)

    def touch(self, *strokes):
        """Move a finger from the first to the second point of each stroke."""
        for kind, share in (("touchStart", 0), *(("touchMove", k / 4) for k in range(1, 5))):
            points = [
                {"id": k, "x": x0 + share * (x1 - x0), "y": y0 + share * (y1 - y0)}
                for k, ((x0, y0), (x1, y1)) in enumerate(strokes)
            ]
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points)
            self.settle()
        self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.settle()

    def download(self, selector, folder):
        self.call(
            "Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder), eventsEnabled=True
        )
        self.events.clear()
        self.click(selector)
        self.wait_for("Browser.downloadProgress", state="completed")
        return folder / self.wait_for("Browser.downloadWillBegin")["suggestedFilename"]

    def print(self, path, **paper):
        """Print as the browser does by default, which is without backgrounds."""
        path.write_bytes(base64.b64decode(self.call("Page.printToPDF", **paper)["data"]))

    def complaints(self):
        """Errors of the script, what the browser refused, and requests for anything but the file."""
        self.run("0")
        requests = [event["request"]["url"] for event in self.seen("Network.requestWillBeSent")][1:]
        entries = [event for event in self.seen("Log.entryAdded") if event["entry"]["level"] == "error"]
        return (
            self.seen("Runtime.exceptionThrown")
            + entries
            + [url for url in requests if not url.startswith(("data:", "blob:"))]
        )


@contextmanager
def chromium(profile):
    flags = [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Page(process)
        finally:
            process.terminate()
