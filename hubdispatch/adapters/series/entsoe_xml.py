"""Reads the XML documents of the ENTSO-E Transparency Platform's web API."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from hubdispatch.adapters.series.layouts import iso_duration
from hubdispatch.adapters.series.table import Layout, NoData, Table
from hubdispatch.errors import InputError
from hubdispatch.models.times import format_time, parse_time

_DAY_AHEAD = "A01"  # a kind of contract; A07 is intraday
_KEYS = ("contract", "psrType", "businessType")
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


def read_entsoe(name: str, text: str) -> Table:
    # Its documents have no DOCTYPE, and without one there are no entities to expand.
    if "<!DOCTYPE" in text or not re.search(r"<\w+_MarketDocument", text[:1000]):
        raise InputError(f"{name}: this is a web page or unknown XML; use CSV, XLSX or JSON")
    try:
        document = _joined(text)
        if "Acknowledgement" in document.tag:
            reason = _text(document, "Reason", "text")[:200]
            kind = NoData if "No matching data" in reason else InputError
            raise kind(f"{name}: the service answered {reason!r}; check the request")
        # The coupled market is sequence 1. Sequence 2 is a separate auction at other prices.
        market = [s for s in document.iterfind("{*}TimeSeries") if _text(s, _SEQUENCE) in ("", "1")]
        points = sorted({(*point, _keys(s)) for s in market for point in _points(s)})
        stamps = [format_time(start) for start, *_ in points]
    except InputError:
        raise
    except (ParseError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: the document is damaged ({error}); fetch it again") from None
    if not points:
        raise NoData(f"{name}: holds no values of the coupled market (sequence 1); ask later")
    currency = _text(market[0], "currency_Unit.name")
    title, unit = ("price", f"{currency}/MWh") if currency else ("quantity", "MW")
    keys = {key: [point[3][i] for point in points] for i, key in enumerate(_KEYS)}
    contracts = set(keys["contract"])
    notices = []
    if currency and _DAY_AHEAD not in contracts:
        kinds = ", ".join(sorted(contracts))
        notices.append(f"{name} has no day-ahead prices (contract {_DAY_AHEAD}), only {kinds}")
    where = {"contract": [_DAY_AHEAD]} if {_DAY_AHEAD} < contracts else {}
    return Table(
        name,
        ["start", title, *keys],
        [stamps, [value for _, _, value, _ in points], *keys.values()],
        range(1, len(points) + 1),
        notices=tuple(notices),
        layout=Layout(decimal=".", units={title: unit}, column=title, where=where),
        lengths=[length for _, length, *_ in points],
        before_line=", point ",
    )


def _joined(text: str) -> Element:
    """Documents that follow each other, as from a zip or several pages, become one."""
    ends = [
        found.end() for found in re.finditer(r"</\w+_MarketDocument\s*>(?=[\s\ufeff]*<[^!])", text)
    ]
    spans = zip([0, *ends], [*ends, None], strict=True)
    documents = [fromstring(text[start:end].lstrip("\ufeff \t\n")) for start, end in spans]
    if refusals := [each for each in documents if "Acknowledgement" in each.tag]:
        return refusals[0]
    for document in documents[1:]:
        documents[0].extend(document.findall("{*}TimeSeries"))
    return documents[0]


def _text(element: Element, *path: str) -> str:
    return element.findtext("/".join(f"{{*}}{tag}" for tag in path), "").strip()


def _keys(series: Element) -> tuple[str, ...]:
    """What tells a document's series apart, in the order of `_KEYS`."""
    contract = _text(series, "contract_MarketAgreement.type") or _DAY_AHEAD
    return contract, _text(series, "MktPSRType", "psrType"), _text(series, "businessType")


def _points(series: Element) -> Iterator[tuple[int, int, str]]:
    """Start, length and value. Curve type A03 leaves out the points that repeat a value."""
    holds = _text(series, "curveType") == "A03"
    for period in series.iterfind("{*}Period"):
        start, end = (parse_time(_text(period, "timeInterval", key)) for key in ("start", "end"))
        if not (step := iso_duration(_text(period, "resolution"))):
            raise ValueError("a period has no resolution in minutes, hours or days")
        values = {
            start + step * (int(_text(point, "position")) - 1): (
                _text(point, "price.amount") or _text(point, "quantity")
            )
            for point in period.iterfind("{*}Point")
        }
        starts = sorted(values)
        for instant, following in zip(starts, [*starts[1:], end], strict=False):
            if not start <= instant < end:
                raise ValueError("a point lies outside its period")
            yield instant, following - instant if holds else step, values[instant]
