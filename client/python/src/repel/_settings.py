"""How a session draws, and the conversion of that to and from messages."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from typing import Any, Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from repel._coordinates import PointLike, to_floats, to_rows, to_scalar, to_vector
from repel._enums import ENGINES, FAMILIES, GOALS, SELECTIONS
from repel._errors import invalid
from repel._outcomes import KEYWORDS, Target, are_named, decode_outcomes, encode_outcomes
from repel._space import Space
from repel.v1 import session_pb2 as pb

Family: TypeAlias = Literal[
    "se",
    "matern12",
    "matern32",
    "matern52",
    "product-matern12",
    "product-matern32",
    "product-matern52",
    "nystrom",
    "fourier",
    "polynomial",
]
_Goal: TypeAlias = Literal["minimize", "maximize", "learn"]


@dataclass(frozen=True)
class Kernel:
    """A covariance function. Lengths are fractions of a parameter's range.

    Attributes:
        family: Its form. The default is "se", or "matern52" under "min-error".
        lengthscales: One for all parameters, or one each. Without them, or a matrix, the
            lengthscale shrinks as points are added.
        variance: The signal variance, in the squared units of the values.
        matrix: For "se", in place of lengthscales: M in exp(-(a-b)' inv(M) (a-b) / 2).
        rank: For "nystrom" and "fourier": the number of features.
        base: For "nystrom" and "fourier": the family to approximate. The default is "se".
        degree: For "polynomial": the highest total degree.
    """

    family: Family | None = None
    lengthscales: ArrayLike | None = None
    _: KW_ONLY
    variance: float = 1.0
    matrix: ArrayLike | None = None
    rank: int | None = None
    base: Family | None = None
    degree: int | None = None


@dataclass(frozen=True)
class Gaussian:
    """One component of a prior belief about good regions.

    Attributes:
        mean: The centre, in the parameters' own units.
        widths: Standard deviations as fractions of a range: one, or one per parameter.
        weight: Its share of the mixture, relative to the others.
    """

    mean: PointLike
    widths: ArrayLike
    weight: float = 1.0


class Settings(TypedDict, total=False):
    """The keywords that say how a session draws. None stands for the default.

    Attributes:
        kernel: The covariance function, or just its family.
        noise: The variance of the observation noise, in the units of kernel.variance.
        selection: What a draw is. The default is "sample", or "latin" with a goal and no quality.
        best_of: For "max-variance" and "min-error": the draws that compete for each point.
        sweeps: For "joint": how many times each point of a batch is redrawn.
        engine: How points are drawn. The law is the same for all.
        quality: A factor on the density: a mixture of Gaussians, or "wsabi".
        goal: What the results are for. Once there are enough of them, a model that is fitted
            to them chooses the points, in place of the selection. If a run measures several
            things, give a dict by outcome, in which "record" asks for nothing.
        require: Limits on outcomes: (lower, upper) by name, with None for no limit. Without a
            goal they ask for runs that meet them.
        noise_sd: The standard deviation of a result about the function, in the results' units,
            if you know it. 0 says that they are exact. By default it is fitted. For named
            outcomes, give a dict.
        replicates: Lets the goal run a point again where that is worth most.
        value_name: The outcome to which the values so far, and a goal without a name, belong
            once there are named outcomes. The default is "value".
        fail_after: The seconds, or the timedelta, after which a point without any result counts
            as failed, until a result comes.
    """

    kernel: Kernel | Family | None
    noise: float | None
    selection: Literal["sample", "joint", "max-variance", "min-error", "latin"] | None
    best_of: int | None
    sweeps: int | None
    engine: Literal["auto", "thinning", "inverse-cdf"] | None
    quality: Sequence[Gaussian] | Literal["wsabi"] | None
    goal: _Goal | Mapping[str, _Goal | Literal["record"] | Target] | None
    require: Mapping[str, tuple[float | None, float | None]] | None
    noise_sd: float | Mapping[str, float] | None
    replicates: bool | None
    value_name: str | None
    fail_after: float | timedelta | None


def check_keywords(settings: Settings) -> None:
    if unknown := sorted(settings.keys() - Settings.__annotations__.keys()):
        known = ", ".join(Settings.__annotations__)
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the settings are {known}")


def encode_settings(
    settings: Settings, space: Space, field: str, outcomes: Sequence[str] = ()
) -> pb.Settings:
    """Encodes the settings of a session that has some outcomes already."""
    check_keywords(settings)
    replicates = settings.get("replicates")
    if replicates not in (None, False, True):
        raise invalid(f"{field}.replicates", f"need True or False, got {replicates!r}")
    message = pb.Settings(
        kernel=_encode_kernel(settings.get("kernel"), f"{field}.kernel"),
        noise=to_scalar(settings.get("noise") or 0, f"{field}.noise"),
        selection=SELECTIONS.number(settings.get("selection"), f"{field}.selection"),
        best_of=settings.get("best_of") or 0,
        sweeps=settings.get("sweeps") or 0,
        engine=ENGINES.number(settings.get("engine"), f"{field}.engine"),
        quality=_encode_quality(settings.get("quality"), space, f"{field}.quality"),
        replicates=bool(replicates),
        fail_after=_seconds(settings.get("fail_after") or 0, f"{field}.fail_after"),
    )
    goal: Any = settings.get("goal")
    noise_sd: Any = settings.get("noise_sd")
    if outcomes or are_named(settings):
        message.outcomes.extend(encode_outcomes(settings, field, outcomes))
        message.value_name = settings.get("value_name") or ""
    elif isinstance(goal, Target):
        raise invalid(f"{field}.goal", f"a target needs its outcome's name: {{'ph': {goal}}}")
    else:
        message.goal = GOALS.number(goal, f"{field}.goal")
        if noise_sd is not None:
            message.noise_sd = to_scalar(noise_sd, f"{field}.noise_sd")
    return message


def encode_update(
    changes: Settings, space: Space, present: pb.Settings
) -> tuple[pb.Settings, Set[str]]:
    """Returns the settings for an update, and the fields of them that count."""
    names = [o.name for o in present.outcomes]
    merged = decode_outcomes(present) | changes
    nameless = isinstance(changes.get("goal"), str | Target)
    if names and nameless and (merged.get("value_name") or "value") not in names:
        example = {names[0]: changes["goal"]}
        raise invalid("settings.goal", f"the outcomes have names: give a dict, as in {example}")
    value_name, goal = merged.get("value_name"), changes.get("goal")
    if not (names or value_name) and isinstance(goal, Mapping) and "value" not in goal:
        merged = changes  # no outcome takes over from the unnamed values, if there are any
    message = encode_settings(merged, space, "settings", names)
    if message.outcomes:
        return message, {*changes, *KEYWORDS, "outcomes"} - {"require"}
    return encode_settings(changes, space, "settings"), changes.keys() - {"require"}


def _encode_kernel(kernel: Kernel | Family | None, field: str) -> pb.Kernel | None:
    if kernel is None:
        return None
    if isinstance(kernel, str):
        kernel = Kernel(kernel)
    if not isinstance(kernel, Kernel):
        raise invalid(field, f"need a repel.Kernel or a family's name, got {type(kernel).__name__}")
    message = pb.Kernel(
        family=FAMILIES.number(kernel.family, f"{field}.family"),
        variance=to_scalar(kernel.variance, f"{field}.variance"),
        rank=kernel.rank or 0,
        base=FAMILIES.number(kernel.base, f"{field}.base"),
        degree=kernel.degree or 0,
    )
    if message.variance == 0:  # the server would read it as 1
        raise invalid(f"{field}.variance", "must be positive")
    if kernel.lengthscales is not None:
        message.lengthscales.extend(to_vector(kernel.lengthscales, f"{field}.lengthscales"))
    if kernel.matrix is not None:
        message.matrix.extend(to_floats(kernel.matrix, f"{field}.matrix").ravel().tolist())
    return message


def _seconds(time: float | timedelta, field: str) -> float:
    if isinstance(time, str):
        raise invalid(field, f"need seconds or a timedelta, got {time!r}")
    return time.total_seconds() if isinstance(time, timedelta) else to_scalar(time, field)


def _encode_quality(
    quality: Sequence[Gaussian] | str | None, space: Space, field: str
) -> pb.Quality | None:
    if quality is None:
        return None
    if quality == "wsabi":
        return pb.Quality(wsabi=pb.Wsabi())
    if not isinstance(quality, Sequence) or isinstance(quality, str):
        raise invalid(field, f"need a list of Gaussians or 'wsabi', got {quality!r}")
    mixture = pb.Mixture()
    for i, gaussian in enumerate(quality):
        at = f"{field}.mixture.components[{i}]"
        mixture.components.add(
            weight=gaussian.weight,
            mean=to_rows(space, gaussian.mean, f"{at}.mean").ravel().tolist(),
            widths=to_vector(gaussian.widths, f"{at}.widths"),
        )
    return pb.Quality(mixture=mixture)


def decode_settings(session: pb.Session) -> Settings:
    message = session.settings
    unsaid = 0 if message.goal else pb.SELECTION_SAMPLE  # an older server does not report it
    settings = Settings(
        kernel=decode_kernel(message.kernel) if message.kernel.ByteSize() else None,
        noise=message.noise,
        selection=SELECTIONS.name(message.selection or session.resolved_selection or unsaid),
        best_of=message.best_of or None,
        sweeps=message.sweeps or None,
        engine=ENGINES.name(message.engine),
        quality="wsabi" if message.quality.HasField("wsabi") else None,
    )
    settings.update(decode_outcomes(message))
    if message.replicates:
        settings["replicates"] = True
    if message.fail_after:
        settings["fail_after"] = message.fail_after
    if components := message.quality.mixture.components:
        settings["quality"] = [Gaussian(list(g.mean), list(g.widths), g.weight) for g in components]
    return settings


def decode_kernel(message: pb.Kernel) -> Kernel:
    dim = math.isqrt(len(message.matrix))
    return Kernel(
        FAMILIES.name(message.family),
        list(message.lengthscales) or None,
        variance=message.variance or 1.0,
        matrix=[message.matrix[i * dim : (i + 1) * dim] for i in range(dim)] or None,
        rank=message.rank or None,
        base=FAMILIES.name(message.base),
        degree=message.degree or None,
    )
