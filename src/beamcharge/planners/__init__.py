"""Planners: each turns a round's problem into a route for every charger."""

from beamcharge.planners.duty.planner import DutyCycle
from beamcharge.planners.paper.gua import GUA
from beamcharge.planners.protocol import Planner
from beamcharge.planners.rules import LowestBatteryFirst, NearestJobNext, RenewableCycle
from beamcharge.planners.search.fleet import RouteSearch
from beamcharge.rounds.problem import RoundProblem
from beamcharge.rounds.schedule import Route

__all__ = [
    "GUA",
    "DutyCycle",
    "LowestBatteryFirst",
    "NearestJobNext",
    "Planner",
    "RenewableCycle",
    "RoundProblem",
    "Route",
    "RouteSearch",
]
