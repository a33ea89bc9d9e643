"""The `pvscout` command as a user runs it: in a process of its own."""

import os
import subprocess
import sys
from contextlib import contextmanager

from tests.mosquitto import wait_until


def _command(arguments):
    return [sys.executable, "-m", "pvscout", *map(str, arguments)]


def pvscout(*arguments, status=0, **options):
    done = subprocess.run(_command(arguments), capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def said(self):
        return self._log.read_text()

    def wait_for(self, condition, what="the condition"):
        def while_alive():
            has_ended = self.process.poll() is not None
            result = condition()
            assert result or not has_ended, self.said
            return result

        return wait_until(while_alive, 180, what)

    def wait_to_say(self, text):
        self.wait_for(lambda: text in self.said, repr(text))

    def end(self, signal):
        self.process.send_signal(signal)
        return self.process.wait(120)


@contextmanager
def running(log, *arguments, **environment):
    with log.open("w") as file:
        process = subprocess.Popen(
            _command(arguments), stdout=file, stderr=file, env=os.environ | environment
        )
    try:
        yield Running(process, log)
    finally:
        process.kill()
        process.wait()
    assert "Traceback" not in log.read_text(), log.read_text()
