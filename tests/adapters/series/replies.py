"""Invented figures in the layouts of the services."""

import json

from hubdispatch.models.times import HOUR, format_time


def _spans(start, values, step=HOUR):
    return [(start + i * step, start + (i + 1) * step, value) for i, value in enumerate(values)]


def awattar(start, prices):
    data = [
        {
            "start_timestamp": a * 1000,
            "end_timestamp": b * 1000,
            "marketprice": p,
            "unit": "Eur/MWh",
        }
        for a, b, p in _spans(start, prices)
    ]
    return json.dumps({"object": "list", "data": data})


def energy_charts(start, prices):
    stamps = [a for a, _, _ in _spans(start, prices)]
    return json.dumps({"unix_seconds": stamps, "price": prices, "unit": "EUR / MWh"})


def nord_pool(start, prices):
    entries = [
        {"deliveryStart": format_time(a), "deliveryEnd": format_time(b), "entryPerArea": {"FI": p}}
        for a, b, p in _spans(start, prices)
    ]
    blocks = [{"blockName": "Peak", "deliveryStart": format_time(start)}]
    return json.dumps(
        {"currency": "EUR", "multiAreaEntries": entries, "blockPriceAggregates": blocks}
    )


def tibber(start, prices):
    entries = [
        {"energy": 0, "total": p, "startsAt": format_time(a + 2 * HOUR).replace("Z", ".000+02:00")}
        for a, _, p in _spans(start, prices)
    ]
    info = {"current": None, "today": entries[:2], "tomorrow": entries[2:]}
    return json.dumps(
        {"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": info}}]}}}
    )


def solcast(start, powers, step=HOUR):
    forecasts = [
        {
            "pv_estimate10": 0,
            "pv_estimate": power,
            "period_end": format_time(end).replace("Z", ".0000000Z"),
            "period": f"PT{step // 60}M",
        }
        for _, end, power in _spans(start, powers, step)
    ]
    return json.dumps({"forecasts": forecasts})


def entsoe(start, prices, sequences=(2, 1)):
    """A point that repeats its price is left out. Sequence 2 has other prices."""

    def series(sequence):
        points = "".join(
            f"<Point><position>{i + 1}</position><price.amount>{p * sequence}</price.amount>"
            "</Point>"
            for i, p in enumerate(prices)
            if not i or p != prices[i - 1]
        )
        tag = "classificationSequence_AttributeInstanceComponent.position"
        return (
            f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><{tag}>{sequence}</{tag}>"
            f"<curveType>A03</curveType><Period><timeInterval><start>{format_time(start)}</start>"
            f"<end>{format_time(start + HOUR * len(prices))}</end></timeInterval>"
            f"<resolution>PT60M</resolution>{points}</Period></TimeSeries>"
        )

    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<Publication_MarketDocument xmlns="urn:example">'
        f"{''.join(map(series, sequences))}</Publication_MarketDocument>"
    )


def open_meteo(**variables):
    """Hours from midnight on the day that summer time ends, all at the offset of summer."""
    count = len(next(iter(variables.values())))
    hourly = {"time": [f"2026-10-25T{hour:02}:00" for hour in range(count)], **variables}
    return json.dumps({"utc_offset_seconds": 7200, "timezone": "Europe/Berlin", "hourly": hourly})


NO_MATCHING_DATA = (
    "<Acknowledgement_MarketDocument><Reason><code>999</code>"
    "<text>No matching data found</text></Reason></Acknowledgement_MarketDocument>"
)
