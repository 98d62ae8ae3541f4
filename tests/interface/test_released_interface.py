"""A program written against a release keeps working. surface.py, run on each release, wrote its fixture."""

import pytest
from support import FIXTURES
from surface import surface

# Defaults that gave a wrong result, and what they are now.
CORRECTED = {"fit(keyword_only: se = 'standard')": "fit(keyword_only: se = 'auto')"}


@pytest.mark.parametrize("release", sorted(FIXTURES.glob("interface_*.txt")), ids=lambda path: path.stem)
def test_every_name_argument_column_and_flag_is_still_there(release):
    promised = {CORRECTED.get(line, line) for line in release.read_text().splitlines()}
    assert len(promised) > 300 and sorted(promised - surface()) == []
