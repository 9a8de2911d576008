"""What is wanted of named outcomes, and the conversion of that to and from messages.

The API has one list of outcomes. Python spreads it over the settings goal, require and noise_sd.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from repel._coordinates import to_scalar
from repel._enums import GOALS
from repel._errors import invalid
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    from repel._settings import Settings

KEYWORDS = ("goal", "require", "noise_sd", "value_name")


@dataclass(frozen=True)
class Target:
    """The goal of coming as near as possible to a result, as in goal={"ph": Target(7)}."""

    value: float


def are_named(settings: Settings) -> bool:
    """Reports whether some settings speak of outcomes by name."""
    by_name = any(isinstance(settings.get(key), Mapping) for key in ("goal", "noise_sd"))
    return by_name or bool(settings.get("require") or settings.get("value_name"))


def encode_outcomes(
    settings: Settings, field: str, earlier: Iterable[str] = ()
) -> list[pb.Outcome]:
    """Returns the earlier outcomes, and then the new ones that some settings name."""
    value_name = settings.get("value_name") or "value"
    goal, require, noise_sd = (settings.get(key) for key in ("goal", "require", "noise_sd"))
    if not isinstance(require, Mapping | None):
        raise invalid(f"{field}.require", 'need limits by name, such as {"purity": (98, None)}')
    goals, noise = _by_name(goal, value_name), _by_name(noise_sd, value_name)
    names = [*earlier, *goals, *(require or {}), *filter(None, [settings.get("value_name")])]
    for name in names:
        if not isinstance(name, str):
            raise invalid(f"{field}.outcomes", f"an outcome's name must be text, got {name!r}")
    outcomes = {name: pb.Outcome(name=name) for name in names}
    for name, wanted in goals.items():
        _set_goal(outcomes[name], wanted, f"{field}.goal[{name!r}]")
    for name, limits in (require or {}).items():
        _set_limits(outcomes[name], limits, f"{field}.require[{name!r}]")
    for name, sd in noise.items():
        if name not in outcomes:
            known = ", ".join(map(repr, outcomes)) or "none"
            problem = f"unknown outcome {name!r}" if noise is noise_sd else "give it by outcome"
            raise invalid(f"{field}.noise_sd", f"{problem}: there are {known}")
        if sd is not None:
            outcomes[name].noise_sd = to_scalar(sd, f"{field}.noise_sd[{name!r}]")
    return list(outcomes.values())


def _by_name(setting: Any, value_name: str) -> Mapping[str, Any]:
    """Takes a setting without a name to be about the outcome that the unnamed values become."""
    if isinstance(setting, Mapping):
        return setting
    return {} if setting is None else {value_name: setting}


def _set_goal(outcome: pb.Outcome, goal: Any, field: str) -> None:
    if isinstance(goal, Target):
        outcome.target = to_scalar(goal.value, field)
    elif goal in ("minimize", "maximize", "learn"):
        outcome.goal = GOALS.number(goal, field)
    elif goal != "record":
        choices = '"minimize", "maximize", "learn", "record" or a repel.Target'
        raise invalid(field, f"need {choices}, got {goal!r}")


def _set_limits(outcome: pb.Outcome, limits: Any, field: str) -> None:
    try:
        lower, upper = limits
    except (TypeError, ValueError):
        raise invalid(
            field, f"need (lower, upper), with None for no limit, got {limits!r}"
        ) from None
    if lower is not None and lower != -math.inf:
        outcome.lower = to_scalar(lower, field)
    if upper is not None and upper != math.inf:
        outcome.upper = to_scalar(upper, field)


def decode_outcomes(message: pb.Settings) -> Settings:
    """Returns those of the KEYWORDS that are set."""
    goal: dict[str, Any] = {}
    require: dict[str, tuple[float | None, float | None]] = {}
    for o in message.outcomes:
        if o.HasField("lower") or o.HasField("upper"):
            lower = o.lower if o.HasField("lower") else None
            require[o.name] = (lower, o.upper if o.HasField("upper") else None)
        if o.HasField("target"):
            goal[o.name] = Target(o.target)
        elif o.goal or o.name not in require:
            goal[o.name] = GOALS.name(o.goal) or "record"
    noise_sd = {o.name: o.noise_sd for o in message.outcomes if o.HasField("noise_sd")}

    settings: Settings = {}
    if goal or message.goal:
        settings["goal"] = goal or GOALS.name(message.goal)
    if require:
        settings["require"] = require
    if noise_sd or message.HasField("noise_sd"):
        settings["noise_sd"] = noise_sd or message.noise_sd
    if message.value_name:
        settings["value_name"] = message.value_name
    return settings


def objectives(message: pb.Settings) -> list[str]:
    """Returns the names of the outcomes that are minimized, maximized or aimed at a target."""
    directions = (pb.GOAL_MINIMIZE, pb.GOAL_MAXIMIZE)
    return [o.name for o in message.outcomes if o.goal in directions or o.HasField("target")]


def lacks(message: pb.Settings, wanted: pb.Settings) -> bool:
    """Reports whether a goal or a limit that is wanted differs from that of a session."""
    theirs, ours = decode_outcomes(message), decode_outcomes(wanted)
    if isinstance(goal := theirs.get("goal"), Mapping) and isinstance(ours.get("goal"), Mapping):
        mentioned = {o.name for o in wanted.outcomes}  # it may record more
        theirs["goal"] = {n: g for n, g in goal.items() if g != "record" or n in mentioned}
    return any(ours.get(key) not in (None, theirs.get(key)) for key in ("goal", "require"))
