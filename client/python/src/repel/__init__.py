"""Client for Repel, a service that tells an optimizer where to evaluate next.

    import repel

    session = repel.local().create_session({"x": (-5, 10), "depth": repel.Integer(1, 10)})
    for point in session.draw(8):
        print(point.params)

local() starts a private server, and Client(address) calls one that is running.
The Optuna sampler is in repel.optuna.
"""

from repel._best import Front, Recommendation
from repel._client import Client
from repel._errors import RepelError
from repel._local import local
from repel._outcomes import Target
from repel._results import Fit, Integral, Point, Points, Prediction, SessionInfo
from repel._session import Session
from repel._settings import Family, Gaussian, Kernel, Settings
from repel._space import AtMost, Categorical, Constraint, Domain, Integer, Levels, Real
from repel._transport import TLS

__all__ = [
    "TLS",
    "AtMost",
    "Categorical",
    "Client",
    "Constraint",
    "Domain",
    "Family",
    "Fit",
    "Front",
    "Gaussian",
    "Integer",
    "Integral",
    "Kernel",
    "Levels",
    "Point",
    "Points",
    "Prediction",
    "Real",
    "Recommendation",
    "RepelError",
    "Session",
    "SessionInfo",
    "Settings",
    "Target",
    "local",
]
