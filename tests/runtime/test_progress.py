"""Long runs say how long is left, in a terminal and in a log."""

import io
import sys
import time

import pytest

from trialopt.runtime import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """What a stream shows of steps that are given as (second, what, done, total)."""

    def play(stream, steps):
        now = 0
        monkeypatch.setattr(progress, "monotonic", lambda: now)
        monkeypatch.setattr(progress, "LINE_INTERVAL", 30)
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setenv("COLUMNS", "120")
        with progress.displayed() as update:
            for step in steps:
                now = step[0]
                update(*step[1:])
        return stream.getvalue()

    return play


def steady(count):
    return [(2 * done, "Searching", done, 100) for done in range(count)]


def test_short_run_is_silent_in_a_log(shown):
    assert shown(io.StringIO(), steady(15)) == ""


def test_long_run_prints_occasional_lines(shown):
    assert shown(io.StringIO(), steady(40)).splitlines() == [
        "Searching: 15 of 100, about 3 min left",
        "Searching: 30 of 100, about 2 min left",
    ]


def test_terminal_shows_the_time_left(shown):
    assert "about 60 s left" in shown(Terminal(), steady(71))


def test_each_stage_has_its_own_pace(shown):
    steps = [*steady(10), (20, "Simulating", 0, 5), (30, "Simulating", 1, 5)]
    assert shown(io.StringIO(), steps) == "Simulating: 1 of 5, about 40 s left\n"


def test_replayed_steps_do_not_set_the_pace(shown):
    replayed = [(0, "Searching", done, 100) for done in range(80)]
    fresh = [(30 * step, "Searching", 80 + step, 100) for step in range(5)]
    assert shown(io.StringIO(), replayed + fresh).endswith("84 of 100, about 8 min left\n")


@pytest.mark.slow
def test_a_step_without_news_is_told_again(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LINE_INTERVAL", 0.5)
    with progress.displayed() as update:
        update("Deciding", 0, 1)
        time.sleep(2.5)
    assert capsys.readouterr().err.startswith("Deciding\n")
