"""Running a property on generated cases, most of which must meet its assumptions."""

import os

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

_EFFORT = int(os.environ.get("SPAIPREC_EFFORT", "1"))  # multiplies the number of cases


def for_all(combinations, cases=20):
    """Turn ``check(draw, formats)`` into a test for each combination of formats."""

    def decorate(check):
        @pytest.mark.parametrize("formats", combinations, ids=str)
        def test(formats):
            counts = {"generated": 0, "checked": 0}

            @settings(
                max_examples=cases * _EFFORT,
                derandomize=True,
                deadline=None,
                database=None,
                phases=[Phase.generate],  # a matrix comes from a seed, which does not shrink
                report_multiple_bugs=False,
                suppress_health_check=[HealthCheck.too_slow],  # the first case compiles
            )
            @given(st.data())
            def run(data):
                counts["generated"] += 1
                check(data.draw, formats)
                counts["checked"] += 1

            run()
            assert counts["checked"] > counts["generated"] / 2, f"Too few cases count: {counts}"

        return test

    return decorate
