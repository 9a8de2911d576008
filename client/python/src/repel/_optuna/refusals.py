"""Which parameters a server cannot draw. It alone knows its limits, so its errors decide."""

from __future__ import annotations

import re

from repel._errors import RepelError
from repel._optuna.layout import Layout

_USUAL_LIMIT = 1000  # a server's default for --max-parameters


def at_fault(error: RepelError, layout: Layout) -> list[str]:
    """Returns the parameters to leave out of a space that the server has refused."""
    if index := re.match(r"(?:session\.)?space\.parameters\[(\d+)\]", error.field):
        return [layout.names[int(index[1])]]
    match error.metadata.get("limit"):
        case "parameters":  # the error does not say what this server's limit is
            many = len(layout.names)
            return list(layout.axes)[_USUAL_LIMIT if many > _USUAL_LIMIT else many // 2 :]
        case "name_bytes":
            return [max(layout.names, key=lambda name: len(name.encode()))]
        case "categories":
            choices = {n: getattr(a.distribution, "choices", ()) for n, a in layout.axes.items()}
            return [max(choices, key=lambda name: len(choices[name]))]
    return []
