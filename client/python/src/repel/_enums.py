"""The API's enumerations, by the names that users give them."""

from __future__ import annotations

from typing import Any

from repel._errors import invalid
from repel.v1 import service_pb2
from repel.v1 import session_pb2 as pb


class _Names:
    """Spells a protobuf enum as the command line does: SELECTION_MIN_ERROR is "min-error"."""

    def __init__(self, enum: Any, prefix: str, default: str | None = None) -> None:
        self._names = {
            number: name.removeprefix(prefix).lower().replace("_", "-") if number else default
            for name, number in enum.items()
        }

    def name(self, number: int) -> Any:
        return self._names.get(number, str(number))  # a newer server may know more

    def number(self, name: str | None, field: str) -> Any:
        if name is None:
            return 0
        for number, known in self._names.items():
            if name == known:
                return number
        choices = ", ".join(filter(None, self._names.values()))
        raise invalid(field, f"{name!r} is not one of {choices}")


FAMILIES = _Names(pb.KernelFamily, "KERNEL_FAMILY_")
SELECTIONS = _Names(pb.Selection, "SELECTION_")
GOALS = _Names(pb.Goal, "GOAL_")
ENGINES = _Names(pb.Engine, "ENGINE_", "auto")
ESTIMATORS = _Names(service_pb2.Estimator, "ESTIMATOR_")
