import pytest

from hubdispatch.adapters.series.reader import SeriesReader, SeriesSource


@pytest.fixture
def read(tmp_path):
    """The series and the notices of a file, given as its path or its content."""

    def read(content, plant_zone="UTC", **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "data.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = SeriesSource(file=path, **options)
        return SeriesReader([source], 3600, plant_zone).read(source)[:2]

    return read
