"""Retake the README's picture from the running demo: python -m tests.dashboard.take_screenshot"""

import io
import re
import signal
import subprocess
import sys
import tempfile

from PIL import Image

from tests.dashboard.browser import chromium, watched_page
from tests.needs import ROOT

TARGET = ROOT / "docs" / "images" / "dashboard.png"
FRAMES_FLOWN = 52


def main():
    with chromium() as browser, tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-u", "-m", "pvscout", "demo", "--no-browser", "--port", "0"]
        with subprocess.Popen([*command, "--out", out], stdout=subprocess.PIPE, text=True) as demo:
            try:
                line = next(line for line in demo.stdout if line.startswith("Dashboard:"))
                shot = photograph(browser, line.split()[-1])
            finally:
                demo.send_signal(signal.SIGINT)
    TARGET.parent.mkdir(exist_ok=True)
    picture = Image.open(io.BytesIO(shot)).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(TARGET, optimize=True)
    print(f"{TARGET}: {TARGET.stat().st_size // 1000} kB")


def photograph(browser, url):
    with watched_page(browser, viewport={"width": 1400, "height": 800}) as page:
        page.goto(url)
        while frames_flown(page) < FRAMES_FLOWN:
            page.wait_for_timeout(200)
            if page.locator("#rows .row").count():
                page.locator("#rows .row").first.dispatch_event("click")
        page.wait_for_function("() => document.querySelector('#pictures img')?.naturalWidth")
        return page.screenshot()


def frames_flown(page):
    found = re.search(r"Frames\s+(\d+)", page.inner_text("#devices"))
    return int(found[1]) if found else 0


if __name__ == "__main__":
    main()
