"""Learners by name: "umcb", "umcb(radius_scale=0.1)", or a user's own as "module:Class(option=1)"."""

import ast
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.errors import InputError, suggestion
from beamcharge.learning import CCMAB, UMCB, EpsilonGreedy, FieldLearner, Learner, NoLearning, theory
from beamcharge.simulation.scenario import Scenario
from beamcharge.simulation.world import World

ORACLE = "oracle"  # the same planner, told the true channel and drain
_BUILT_IN: dict[str, Callable[..., Learner]] = {
    "field": FieldLearner,
    "physics": NoLearning,
    "umcb": UMCB,
    "umcb-sw": UMCB,
    "epsilon-greedy": EpsilonGreedy,
    "cc-mab": CCMAB,
}


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Split a learner's name from its parameters, which must be literals."""
    name, bracket, rest = spec.strip().partition("(")
    try:
        call = ast.parse(f"_({rest}" if bracket else "_()", mode="eval").body
        if not isinstance(call, ast.Call) or call.args:
            raise ValueError
        return name.strip(), {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError):
        raise InputError(f"learner {spec!r}: expected name(key=value, ...), with plain numbers or True/False") from None


def factory_of(spec: str) -> Callable[..., Learner] | None:
    """Return the class that a spec names, with its parameters checked; None for the oracle."""
    name, parameters = parse(spec)
    if name == ORACLE:
        return None
    if ":" in name:
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        module, _, attribute = name.partition(":")
        try:
            factory = getattr(importlib.import_module(module), attribute)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"learner {spec!r}: {error}") from None
    elif name in _BUILT_IN:
        factory = _BUILT_IN[name]
    else:
        known = [*_BUILT_IN, ORACLE]
        raise InputError(
            f"unknown learner {name!r}: use module:Class or one of {', '.join(known)}{suggestion(name, known)}"
        )
    try:
        inspect.signature(factory).bind(None, None, **parameters)
    except TypeError as error:
        raise InputError(f"learner {spec!r} cannot be built as Class(scene, rng, **parameters): {error}") from None
    return factory


def source_of(spec: str) -> str:
    """Return the source of a user's learner, so that results are not reused once it is edited."""
    factory = factory_of(spec)
    try:
        return inspect.getsource(sys.modules[factory.__module__]) if factory and ":" in spec else ""
    except (OSError, TypeError):
        return ""


def build(spec: str, scenario: Scenario, seed: int, world: World, rng: np.random.Generator) -> Learner | None:
    """Build a learner for a world. UMCB-SW's window and CC-MAB's horizon default to the paper's formulas."""
    factory, (name, parameters) = factory_of(spec), parse(spec)
    if name == "cc-mab":
        parameters.setdefault("horizon", scenario.rounds)
    if name == "umcb-sw" and "window" not in parameters:
        parameters["window"] = theory.window_length(scenario.rounds, variation(scenario, seed))
    learner = factory(world.scene, rng, **parameters) if factory else None
    if factory and not isinstance(learner, Learner):
        raise InputError(f"learner {spec!r} needs the methods estimate(batteries) and observe(readings)")
    return learner


def variation(scenario: Scenario, seed: int) -> float:
    """Return the paper's V for a run, which Theorem 4 takes as given."""
    world = World(scenario, seed)
    peak_w = float(world.scene.model_w.max())

    def tables() -> Any:
        for _ in range(scenario.rounds):
            world.begin_round()
            yield world.truth().received_w / peak_w

    return theory.total_variation(tables())
