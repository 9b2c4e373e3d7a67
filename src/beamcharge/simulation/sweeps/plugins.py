"""Learners and planners by name: "umcb", "umcb(radius_scale=0.1)", or a user's own as "module:Class(option=1)".

From Python, the class itself will do, or a `functools.partial` of it, or a function that builds one.
"""

import ast
import importlib
import inspect
import reprlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beamcharge.errors import InputError, suggestion
from beamcharge.learning import CCMAB, UMCB, EpsilonGreedy, FieldLearner, Learner, NoLearning
from beamcharge.planners import GUA, DutyCycle, LowestBatteryFirst, NearestJobNext, Planner, RenewableCycle, RouteSearch
from beamcharge.planners.paper.gua import is_the_papers_case
from beamcharge.planners.site_round import site_planner
from beamcharge.site.scene import Scene

ORACLE = "oracle"  # no learner at all: the planner is told the true channel and drain
DEFAULT_PLANNER = "beamcharge"

Spec = str | Callable[..., Any]
"""A plug-in as a user gives it."""


def _default_planner(scene: Scene, rng: np.random.Generator) -> Planner:
    aims_for_utility = scene.site.round.period_s is None
    return GUA(scene, rng) if is_the_papers_case(scene) and aims_for_utility else site_planner(scene, rng)


def _no_learner(scene: Scene, rng: np.random.Generator) -> None:
    return None


@dataclass(frozen=True)
class PluginKind:
    """A kind of plug-in: its protocol, the methods that this asks for, those built in, and what each is built from."""

    noun: str
    protocol: type
    methods: str
    built_in: Mapping[str, Callable[..., Any]]
    arguments: tuple[str, ...] = ("scene", "rng")


PAPERS_LEARNERS: dict[str, Callable[..., Learner]] = {
    "umcb": UMCB,
    "umcb-sw": UMCB,
    "epsilon-greedy": EpsilonGreedy,
    "cc-mab": CCMAB,
}
LEARNERS = PluginKind(
    "learner",
    Learner,
    "the methods estimate(batteries) and observe(readings)",
    {"field": FieldLearner, "physics": NoLearning, **PAPERS_LEARNERS, ORACLE: _no_learner},
)
ROUTE_PLANNERS: dict[str, Callable[..., Planner]] = {
    "search": RouteSearch,
    "gua": GUA,
    "nearest-job-next": NearestJobNext,
    "lowest-battery-first": LowestBatteryFirst,
    "renewable-cycle": RenewableCycle,
}
PLANNERS = PluginKind(
    "planner",
    Planner,
    "the method plan(problem)",
    {DEFAULT_PLANNER: _default_planner, **ROUTE_PLANNERS, "duty-cycle": DutyCycle},
)


class _ShortRepr(reprlib.Repr):
    def repr1(self, value: Any, level: int) -> str:
        if inspect.isfunction(value):  # its repr has an address, which differs from one process to the next
            return value.__name__
        return super().repr1(value.item() if isinstance(value, np.generic) else value, level)


@dataclass(frozen=True)
class Plugin:
    """A plug-in as it was named, with the parameters that it was given. `given` is the user's class, if it has no name
    to be imported by.
    """

    kind: PluginKind
    name: str
    parameters: dict[str, Any]
    given: Callable[..., Any] | None = None

    @classmethod
    def parsed(cls, kind: PluginKind, spec: Spec) -> "Plugin":
        """Split a name from its parameters, which must be literals in a text."""
        if not isinstance(spec, str):
            return cls._of_a_class(kind, spec)
        name, bracket, rest = spec.strip().partition("(")
        try:
            call = ast.parse(f"_({rest}" if bracket else "_()", mode="eval").body
            if not isinstance(call, ast.Call) or call.args:
                raise ValueError
            parameters = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        except (SyntaxError, ValueError):
            expected = "name(key=value, ...), with plain numbers, True, False or quoted text"
            raise InputError(f"{kind.noun} {name.strip()!r}: expected {expected}") from None
        return cls(kind, name.strip(), parameters)

    @classmethod
    def _of_a_class(cls, kind: PluginKind, spec: Callable[..., Any]) -> "Plugin":
        factory, parameters = (spec.func, spec.keywords) if isinstance(spec, partial) and not spec.args else (spec, {})
        if not (callable(factory) and hasattr(factory, "__name__")):
            raise InputError(
                f"a {kind.noun} is built afresh for each world, so this {type(spec).__name__} will not do: give its "
                "name or its class, or functools.partial(Class, key=value)"
            )
        for name, built_in in kind.built_in.items():
            if factory is built_in:
                return cls(kind, name, parameters)
        return cls(kind, factory.__name__, parameters, factory)

    @property
    def label(self) -> str:
        """Its name with its parameters, of which long ones are cut short."""
        parameters = ", ".join(f"{key}={_ShortRepr().repr(value)}" for key, value in self.parameters.items())
        return f"{self.name}({parameters})" if parameters else self.name

    @property
    def is_users_own(self) -> bool:
        """Whether it comes from outside the package."""
        return self.given is not None or ":" in self.name

    def factory(self) -> Callable[..., Any]:
        """Return the class that it names, once it is known to take the parameters."""
        factory = self.given or (self._imported() if self.is_users_own else self._built_in())
        try:
            inspect.signature(factory).bind(*self.kind.arguments, **self.parameters)
        except TypeError as error:
            call = ", ".join([*self.kind.arguments, "**parameters"])
            raise InputError(f"{self._named} cannot be built as Class({call}): {error}") from None
        return factory

    def built(self, *arguments: Any, **defaults: Any) -> Any:
        """Return a new one; None for the oracle."""
        factory = self.factory()
        try:
            instance = factory(*arguments, **(defaults | self.parameters))
        except InputError as error:
            raise InputError(f"{self._named}: {error}") from None
        if factory is not _no_learner and not isinstance(instance, self.kind.protocol):
            raise InputError(f"{self._named} needs {self.kind.methods}")
        return instance

    @property
    def _named(self) -> str:
        """Its parameters are left out, since a device's may hold a password."""
        return f"{self.kind.noun} {self.name!r}"

    def _imported(self) -> Callable[..., Any]:
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        module, _, attribute = self.name.partition(":")
        try:
            return getattr(importlib.import_module(module), attribute)
        except (ImportError, AttributeError, ValueError, SyntaxError) as error:
            raise InputError(f"{self._named}: {error}") from None

    def _built_in(self) -> Callable[..., Any]:
        known = self.kind.built_in
        if self.name not in known:
            choices = f"use module:Class or one of {', '.join(known)}{suggestion(self.name, known)}"
            raise InputError(f"unknown {self.kind.noun} {self.name!r}: {choices}")
        return known[self.name]


def label_of(kind: PluginKind, spec: Spec) -> str:
    """Return what tables and charts call a plug-in."""
    return spec if isinstance(spec, str) else Plugin.parsed(kind, spec).label
