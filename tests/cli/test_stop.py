"""Ctrl-C in a command."""

import signal
import sys

from fixlimit.cli.terminal import interruptible


def test_a_signal_at_any_line_of_a_wait_ends_it():
    def signal_at(line):
        lines = 0

        def trace(frame, event, argument):
            nonlocal lines
            lines += event == "line"
            if event == "line" and lines == line:
                signal.raise_signal(signal.SIGINT)
            return trace

        with interruptible() as stop:
            sys.settrace(trace)
            try:
                stop.wait(0.01)
            finally:
                sys.settrace(None)
            assert stop.is_set() == (lines >= line) and stop.wait(0) == stop.is_set()
            return stop.is_set()

    assert sum(map(signal_at, range(1, 30))) >= 2
