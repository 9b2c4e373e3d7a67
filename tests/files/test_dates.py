"""Dates and times as people write them."""

from datetime import datetime

import pytest

from beamcharge.files.tables.dates import parse_moment


@pytest.mark.parametrize("date", ["2026-03-01", "3/1/2026", "Mar 1, 2026"])
@pytest.mark.parametrize(("written", "hour"), [("12:30 AM", 0), ("1:30 AM", 1), ("12:30 PM", 12), ("11:30 pm", 23)])
def test_a_twelve_hour_clock_starts_each_half_of_the_day_at_twelve(date, written, hour):
    assert parse_moment(f"{date} {written}", is_day_first=False) == datetime(2026, 3, 1, hour, 30)
