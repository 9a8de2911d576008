"""Optuna's own tests of a sampler. SingleOnlySamplerTestCase is for those that refuse several
objectives, and RepelSampler does not."""

import optuna
import pytest
from optuna.testing import pytest_samplers

from repel.optuna import RepelSampler

pytestmark = pytest.mark.filterwarnings("ignore:every point has been tried")


class TestRepelSampler(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture(params=[False, True], ids=["explore", "optimize"])
    def sampler(self, request, client):
        if request.node.originalname == "test_single_parameter_objective":
            _expect_a_stop_if_categorical(request)
        return lambda: RepelSampler(client, seed=1, optimize=request.param)


def _expect_a_stop_if_categorical(request):
    trial = optuna.trial.FixedTrial({"x": 1})
    request.node.callspec.params["suggest_method_x"](trial)
    if isinstance(trial.distributions["x"], optuna.distributions.CategoricalDistribution):
        reason = "wants 10 trials of 3 choices, and the study stops when all have been tried"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
