"""Whatever a release made public stays. Lines may be added to interface.txt, and never removed."""

import pytest
from interface import interface
from support import ROOT


@pytest.mark.thorough
def test_released_names_arguments_flags_and_result_keys_remain():
    released = set((ROOT / "tests" / "interface.txt").read_text(encoding="utf-8").splitlines())
    assert len(released) > 1000
    assert sorted(released - interface()) == []
