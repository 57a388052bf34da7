"""A spinner shows on a terminal during silent work, and is gone before the results."""

import io
import os
import sys
import time

import pytest

from tsdsl.cli import check, main, output


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def await_text(self, text):
        for _ in range(2000):
            if text in self.getvalue():
                return
            time.sleep(0.005)
        pytest.fail(f"no {text}")


@pytest.fixture
def attach(monkeypatch):
    def streams(out, err):
        monkeypatch.setattr(sys, "stdout", out)
        monkeypatch.setattr(sys, "stderr", err)

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(output, "_PATIENCE", 0)
    return streams


def test_it_ends_when_a_pipe_has_output(attach):
    attach(pipe := io.StringIO(), terminal := Terminal())
    with output.showing_activity():
        terminal.await_text("working")
        output.progress("sampling", 1, 2)
        terminal.await_text("sampling")
        output.say("a")
        shown = terminal.getvalue()
        time.sleep(0.25)
    assert (pipe.getvalue(), terminal.getvalue(), sys.stderr) == ("a\n", shown, terminal)


@pytest.mark.parametrize(("kind", "term"), [(io.StringIO, "xterm"), (Terminal, "dumb")])
def test_logs_get_nothing(attach, monkeypatch, kind, term):
    monkeypatch.setenv("TERM", term)
    attach(log := kind(), log)
    with output.showing_activity():
        time.sleep(0.25)
    assert log.getvalue() == ""


def test_a_silent_command_gets_it(attach, monkeypatch):
    attach(terminal := Terminal(), terminal)
    monkeypatch.setattr(check, "_files", lambda *_: terminal.await_text("working") or ([], []))
    with pytest.raises(SystemExit):
        main(["check", os.curdir])
    after_the_last_erasing = terminal.getvalue().rpartition("\x1b[2K")[2]
    assert after_the_last_erasing == "Checked 0 specs: 0 errors, 0 warnings.\n"
