"""A network's tables may repeat the units of their titles, but name no others."""

import pytest

from hubdispatch.adapters.plant_file.networks.sheets import Sheet


def lengths(folder, *rows):
    (path := folder / "pipes.csv").write_text("\n".join(["from,length_m", *rows]))
    sheet = Sheet(path, ("from", "length_m"), (), None)
    return list(sheet.numbers("length_m", 1, 1000)), sheet.faults


@pytest.mark.parametrize("rows", [(",m", "m,120"), ("-,[m]", "a,120"), ("a,120 m",), ("a,120m",)])
def test_the_titles_unit_is_left_aside(tmp_path, rows):
    assert lengths(tmp_path, *rows) == ([120], [])


@pytest.mark.parametrize("rows", [(",km", "a,120"), ("a,120 km",)])
def test_another_unit_is_a_fault(tmp_path, rows):
    assert "km" in lengths(tmp_path, *rows)[1][0]
