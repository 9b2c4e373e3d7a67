"""A robot and a transmitter that only pretend, for `--robot my_devices:Cart --transmitter my_devices:Relay`."""

import time

from beamcharge.live import Pose, Progress, RobotStatus, TransmitterStatus


class Cart:
    def __init__(self):
        self.pose = Pose(0, 0, 0)
        self.progress = Progress.STOPPED

    def status(self):
        return RobotStatus(self.pose, self.progress)  # also give its halts, and the age of what you know

    def go(self, trip):
        self.pose = trip.goal  # send the goal to your robot here, and report DRIVING until it is there
        self.progress = Progress.ARRIVED

    def stop(self):
        self.progress = Progress.STOPPED

    def rest(self):
        pass


class Relay:
    def __init__(self):
        self.beam_id = None
        self.ends_at = 0

    def status(self):
        return TransmitterStatus(time.monotonic() < self.ends_at, self.beam_id)

    def switch_on(self, beam):
        self.beam_id = beam.id
        self.ends_at = time.monotonic() + beam.duration_s  # the hardware must keep this time by itself

    def switch_off(self):
        self.ends_at = 0
