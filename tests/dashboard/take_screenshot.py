"""Retake the README's picture from the running demo: python -m tests.dashboard.take_screenshot"""

import re
import signal
import subprocess
import sys
import tempfile

from tests.dashboard.browser import chromium, watched_page
from tests.mosquitto import wait_until
from tests.needs import ROOT

TARGET = ROOT / "docs" / "images" / "dashboard.png"
SHARE_FLOWN = 0.8


def main():
    with chromium() as browser, tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-u", "-m", "pvscout", "demo", "--no-browser", "--port", "0"]
        with subprocess.Popen([*command, "--out", out], stdout=subprocess.PIPE, text=True) as demo:
            try:
                url, frames = said(demo, r"Dashboard: +(\S+)"), said(demo, r"Flying (\d+)")
                shot = photograph(browser, url, SHARE_FLOWN * int(frames))
            finally:
                demo.send_signal(signal.SIGINT)
    TARGET.parent.mkdir(exist_ok=True)
    TARGET.write_bytes(shot)
    print(f"{TARGET}: {TARGET.stat().st_size // 1000} kB")


def said(demo, pattern):
    for line in demo.stdout:
        if found := re.match(pattern, line):
            return found[1]
    sys.exit("the demo ended before its flight began")


def photograph(browser, url, frames):
    with watched_page(browser, viewport={"width": 1400, "height": 860}) as page:
        page.goto(url)
        wait_until(lambda: page.wait_for_timeout(300) or frames_flown(page) >= frames, 600)
        page.evaluate("document.getElementById('list').scrollTop = 0")
        page.locator("#rows .row").first.dispatch_event("click")
        page.wait_for_function("() => document.querySelector('#pictures img')?.naturalWidth")
        return page.screenshot()


def frames_flown(page):
    found = re.search(r"Frames\s+(\d+)", page.inner_text("#devices"))
    return int(found[1]) if found else 0


if __name__ == "__main__":
    main()
