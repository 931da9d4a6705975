import os
from functools import partial

import pytest

from hubdispatch.adapters.solver_process import single_call


@pytest.mark.parametrize(("yields", "lower_by"), [(True, 3), (False, 0)])
def test_a_call_that_yields_has_a_lower_priority(monkeypatch, yields, lower_by):
    monkeypatch.setattr(single_call, "NICENESS", 3)
    found = single_call.call_in_process(partial(os.nice, 0), 300, yields)
    assert found == min(os.nice(0) + lower_by, 19)
