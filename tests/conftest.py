import warnings

import pytest
from hypothesis import settings

from leastwise import FitWarning, _core

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(params=_core.vector_levels())
def vector_level(request):
    """Runs a test at each set of vector instructions that this processor has."""
    best = _core.vector_level()
    _core.set_vector_level(request.param)
    yield request.param
    _core.set_vector_level(best)


@pytest.fixture
def watched():
    """Runs a call, and gives its result with the text of every FitWarning."""

    def run(call):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = call()
        return result, " ".join(str(each.message) for each in caught if issubclass(each.category, FitWarning))

    return run
