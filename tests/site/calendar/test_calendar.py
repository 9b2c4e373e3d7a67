import itertools
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamcharge as bc
from beamcharge.site.calendar.calendar import Calendar

BERLIN = ZoneInfo("Europe/Berlin")
SQUARE = [[0, 0], [1, 0], [1, 1]]


def unix(text):
    return datetime.fromisoformat(text).timestamp()


def calendar(quiet, deadline_s=1800, period_s=7200, **hours):
    hours = {"time_zone": BERLIN.key, "quiet": quiet} | hours
    return Calendar(bc.Site(round={"deadline_s": deadline_s, "period_s": period_s}, hours=hours))


@pytest.mark.parametrize(
    ("quiet", "asked", "start", "end"),
    [
        ("22:00-06:00", "2027-03-27T12:00Z", "2027-03-27T21:00Z", "2027-03-28T04:00Z"),  # a night of 7 h
        ("22:00-06:00", "2027-10-30T12:00Z", "2027-10-30T20:00Z", "2027-10-31T05:00Z"),  # and one of 9 h
        ("02:15-02:45", "2027-10-30T12:00Z", "2027-10-31T00:15Z", "2027-10-31T01:45Z"),  # which comes twice
        ("02:30-05:00", "2027-03-27T12:00Z", "2027-03-28T00:30Z", "2027-03-28T03:00Z"),  # whose start never comes
        ("Mo-Fr 07:00-19:00", "2027-01-09T12:00Z", "2027-01-11T06:00Z", "2027-01-11T18:00Z"),
        ("Mo 07:00-19:00 unknown", "2027-01-09T12:00Z", "2027-01-11T06:00Z", "2027-01-11T18:00Z"),
        ("2026 Dec 24-2027 Jan 02 00:00-24:00", "2026-07-01T12:00Z", "2026-12-23T23:00Z", "2027-01-02T23:00Z"),
        ("PH", "2027-09-01T12:00Z", "2027-10-02T22:00Z", "2027-10-03T22:00Z"),  # the Day of German Unity
    ],
)
def test_quiet_hours_are_those_of_the_wall_clock(quiet, asked, start, end):
    assert calendar(quiet, country="DE").next_quiet(unix(asked)) == (unix(start), unix(end))


def test_a_round_is_cut_short_before_quiet_hours_and_the_next_starts_when_they_are_over():
    rounds = calendar("Mo-Fr 07:00-19:00").rounds_from(unix("2027-01-11T04:45+01:00"))
    first, second, third, fourth = itertools.islice(rounds, 4)
    assert first.deadline_s == 1800
    assert (second.start_s, second.deadline_s) == (unix("2027-01-11T06:45+01:00"), 890)
    assert (third.start_s, fourth.start_s) == (unix("2027-01-11T19:00+01:00"), unix("2027-01-11T21:00+01:00"))


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_no_round_meets_quiet_hours_and_none_waits_longer_than_it_must(seed):
    rng = np.random.default_rng(seed)
    first, length = int(rng.integers(24)), int(rng.integers(1, 23))
    period_s = float(rng.uniform(1800, 30_000))
    hours = calendar(f"{first:02}:00-{(first + length) % 24:02}:00", period_s=period_s)

    def is_quiet(time_s):
        return (datetime.fromtimestamp(time_s, BERLIN).hour - first) % 24 < length

    start_s = unix(rng.choice(["2027-03-26T00:00Z", "2027-10-29T00:00Z"])) + rng.uniform(0, 86_400)
    for one, then in itertools.pairwise(itertools.islice(hours.rounds_from(start_s), 30)):
        assert not any(map(is_quiet, np.linspace(one.start_s, one.start_s + one.deadline_s, 20)))
        # An hour is allowed for an end that comes twice, or never.
        waited_s = np.arange(one.start_s + period_s + 310, then.start_s - 3600, 600)
        assert then.start_s >= one.start_s + period_s and all(map(is_quiet, waited_s))


def test_a_site_that_is_always_quiet_has_no_round_within_a_year():
    agenda = calendar("24/7").agenda(unix("2027-01-01T00:00Z"))
    assert agenda.is_idle and agenda.period_s > 365 * 86_400


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"hours": {"quiet": "Mo 07:00-09:00"}}, "hours.quiet needs the time zone"),
        ({"area": {"zones": [{"outline": SQUARE, "hours": "Mo"}]}}, "area.zones[0].hours needs the time zone"),
        ({"hours": {"time_zone": "Europe/Berln"}}, "did you mean 'Europe/Berlin'"),
        ({"hours": {"time_zone": "../../etc/passwd"}}, "expected a time zone"),
        ({"hours": {"time_zone": "UTC", "quiet": "Mo-Fr 7-19"}}, "cannot be read from character 7 on"),
        ({"hours": {"time_zone": "UTC", "quiet": ""}}, "cannot be read"),
        ({"hours": {"time_zone": "UTC", "quiet": "Mo; PH off"}}, "add country"),
        ({"hours": {"time_zone": "UTC", "quiet": "sunrise-sunset"}}, "the sun's times are not known"),
        ({"hours": {"time_zone": "UTC", "country": "XX"}}, "no holidays are known"),
    ],
)
def test_hours_that_would_have_to_be_guessed_at_are_refused(tables, said):
    with pytest.raises(bc.InputError, match=re.escape(said)):
        bc.Site(**tables)


@pytest.mark.parametrize(
    ("quiet", "warning"),
    [
        ("Mo-Fr 07:00-19:00; 22:00-06:00", "leave out Mon 01 Mar 2027, 07:00"),
        ("Mo-Fr 22:00-06:00; Sa 08:00-13:00", "leave out Sat 06 Mar 2027, 00:00"),
        ("Mo-Fr 07:00-19:00 off", "never in force"),
        ("2025 Dec 24-2026 Jan 02 00:00-24:00", "never in force"),
        ("Mo-Fr 07:00-19:00, Mo-Su 22:00-06:00", None),
        ("Mo-Fr\N{NO-BREAK SPACE}07:00\N{EN DASH}19:00; Dec 24-26 00:00-24:00; Jan 06 off", None),
    ],
)
def test_hours_that_come_to_less_than_they_seem_to_say_are_warned_of(quiet, warning):
    site = bc.Site(hours={"time_zone": "UTC", "quiet": quiet}, round={"deadline_s": 30, "effort": 0.01})
    notes = bc.plan_round(bc.read_sensors({"x": [1], "y": [0]}), site, at="2027-03-01T06:30").notes
    assert [warning in note for note in notes if "hours.quiet" in note] == ([True] if warning else [])
