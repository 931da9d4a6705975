"""The units and free request quotas of well-known public data services."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.adapters.series.templates import host_of
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.units import Unit, unit_in

USUAL_POLL = HOUR


class _Service(NamedTuple):
    host: str
    mark: str = ""  # in the URLs that `unit` is true for
    unit: str = ""
    free_requests: int | None = None  # a day


_SERVICES = (
    _Service("api.awattar.de", "", "EUR/MWh", 100),
    _Service("api.awattar.at", "", "EUR/MWh", 100),
    _Service("api.energy-charts.info", "/price", "EUR/MWh", 2 * 24 * 60),
    _Service("dataportal-api.nordpoolgroup.com", "Price", "EUR/MWh"),
    _Service("web-api.tp.entsoe.eu", "A44", "EUR/MWh"),
    _Service("api.tibber.com", "", "EUR/kWh"),
    _Service("api.solcast.com.au", "rooftop", "kW", 10),
)


def known_unit(source: SeriesSource) -> Unit | None:
    for url in source.url or ():
        for service in _SERVICES:
            if host_of(url) == service.host and service.mark in url:
                return unit_in(service.unit)
    return None


def over_quota(sources: Mapping[str, SeriesSource]) -> Iterator[tuple[str, str]]:
    """A series' name and a notice, for each service that is polled beyond its free quota."""
    for host, _, _, free in _SERVICES:
        daily: dict[str, float] = {}
        for name, source in sources.items():
            for url in source.url or ():
                if host_of(url) == host:
                    daily[url] = max(daily.get(url, 0), DAY / (source.poll or USUAL_POLL))
                    last = name
        if free and (total := sum(daily.values())) > free:
            yield last, f"{host} gets {total:.0f} requests a day, and {free} are free; raise `poll`"
