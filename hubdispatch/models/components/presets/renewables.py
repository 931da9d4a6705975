"""Sources whose power follows from the weather. Irradiance is in W/m², wind speed in m/s."""

import importlib
import math
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hubdispatch.errors import needs_extra
from hubdispatch.models.components.base import Component, Preset, register
from hubdispatch.models.components.presets.heating import Celsius
from hubdispatch.models.components.source import Source
from hubdispatch.models.fields import (
    Amount,
    Efficiency,
    Loss,
    NodeName,
    Number,
    Positive,
    SeriesValue,
    Table,
    Value,
    Varying,
    refuse,
)
from hubdispatch.models.series import Array, Indices, Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.values import members_of

_RATED_IRRADIANCE = 1000.0
_LOWEST_SUN = 1e-3  # the sine of its height; above 0, so that twilight is kept
_SUN_STEP = 600  # seconds between the positions of the sun that are worked out


class _WeatherSource(Preset, Varying):
    """A preset that builds a source, and is itself that source's `available` power."""

    node: NodeName
    capacity: Positive
    curtailable: bool = True
    cost: Value = 0.0

    @property
    def rating(self) -> float:
        """The most that an override may ask for."""
        return self.capacity

    def build(self) -> Component:
        shared = {key: getattr(self, key) for key in ("type", "node", "curtailable", "cost")}
        return Source(available=self, **shared)


def _pvlib() -> Any:
    try:
        return importlib.import_module("pvlib")
    except ImportError:
        raise ValueError(
            needs_extra("`type: pv`", "pvlib", "pv")
            + ", or use `type: source` with a series of the power"
        ) from None


@lru_cache(maxsize=1024)
def _sun_path(day: int, latitude: float, longitude: float) -> Array:
    """East, north and up of the direction to the sun, through one UTC day."""
    times = np.datetime64(day * DAY, "s") + np.arange(0, DAY, _SUN_STEP)
    index = importlib.import_module("pandas").DatetimeIndex(times, tz="UTC")
    sun = _pvlib().solarposition.get_solarposition(index, latitude, longitude)
    zenith, azimuth = (np.radians(sun[key].to_numpy()) for key in ("apparent_zenith", "azimuth"))
    level = np.sin(zenith)
    return np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.cos(zenith)])


@register("pv")
class Pv(_WeatherSource):
    """power = capacity × G / 1000 × (1 + temperature_coefficient × (cell − 25)) × (1 − losses)

    pvlib gives G, the irradiance on the modules (Erbs; Hay and Davies), and `cell` (Faiman).
    """

    latitude: Annotated[Number, Field(ge=-90, le=90)]
    longitude: Annotated[Number, Field(ge=-180, le=180)]
    tilt: Annotated[Number, Field(ge=0, le=90)] = 30.0
    azimuth: Annotated[Number, Field(ge=0, le=360)] | None = None  # from north; else the equator
    irradiance: Value  # global, on the horizontal
    ambient_temperature: Celsius = 20.0
    wind_speed: Value = 1.0
    temperature_coefficient: Number = -0.0037  # per K
    losses: Loss = 0.14
    inverter_capacity: Positive | None = None

    @model_validator(mode="after")
    def _can_be_worked_out(self) -> Self:
        if not -0.02 <= self.temperature_coefficient <= 0:
            text = "is not from -0.02 to 0; write -0.0037 for -0.37 % per K"
            refuse([(("temperature_coefficient",), text)])
        _pvlib()
        return self

    @property
    def rating(self) -> float:
        return self.inverter_capacity or self.capacity

    def _sun(self, times: Array) -> Array:
        days = range(int(times.min() // DAY), int((times.max() + _SUN_STEP) // DAY) + 1)
        path = np.hstack([_sun_path(day, self.latitude, self.longitude) for day in days])
        known = days[0] * DAY + _SUN_STEP * np.arange(path.shape[1])
        return np.array([np.interp(times, known, part) for part in path])

    def spread(self, irradiance: Series, grid: Indices) -> Series:
        """Cut at the instants of `grid`. Each interval's mean is shared out by the sun's height.

        One that is longer than a day says nothing of the hours, and is held.
        """
        edges = irradiance.edges
        inner = np.setdiff1d(grid[(edges[0] < grid) & (grid < edges[-1])], edges)
        if not inner.size:
            return irradiance
        cuts = np.union1d(edges, inner)
        first, last = max(edges[0], grid[0] - 2 * DAY), min(edges[-1], grid[-1] + 2 * DAY)
        minutes = np.arange(first, last + 60, 60)
        summed = np.append(0, np.maximum(self._sun(minutes[:-1] + 30)[2], _LOWEST_SUN).cumsum())
        in_parts, in_wholes = (
            np.diff(np.interp(each, minutes, summed)) / np.diff(each) for each in (cuts, edges)
        )
        whole = edges.searchsorted(cuts[:-1], side="right") - 1
        is_spread = np.diff(edges)[whole] <= DAY + HOUR  # a day may have 25 hours
        shares = np.divide(in_parts, in_wholes[whole], out=np.ones(whole.size), where=is_spread)
        return Series(cuts, irradiance.values[whole] * shares)

    def over(self, snapshot: Snapshot) -> Array:
        """A step's irradiance is spread over its parts by the height of the sun."""
        pvlib, parts = _pvlib(), math.ceil(snapshot.step / _SUN_STEP)
        times = snapshot.times[:, None] + (np.arange(parts) + 0.5) * snapshot.step / parts
        east, north, up = self._sun(times)
        height = np.maximum(up, _LOWEST_SUN)
        horizontal = np.maximum(snapshot.value(self.irradiance), 0.0)[:, None]
        horizontal = horizontal * height / height.mean(axis=1, keepdims=True)
        zenith = np.degrees(np.arctan2(np.hypot(east, north), up))
        day_of_year = times / DAY % 365.2425 + 1
        split = pvlib.irradiance.erbs(horizontal, zenith, day_of_year)
        facing = 180.0 * (self.latitude >= 0) if self.azimuth is None else self.azimuth
        on_modules = pvlib.irradiance.get_total_irradiance(
            self.tilt,
            facing,
            zenith,
            np.degrees(np.arctan2(east, north)),
            split["dni"],
            horizontal,
            split["dhi"],
            dni_extra=pvlib.irradiance.get_extra_radiation(day_of_year),
            model="haydavies",
        )["poa_global"]
        air, wind = (
            snapshot.value(v)[:, None] for v in (self.ambient_temperature, self.wind_speed)
        )
        cell = pvlib.temperature.faiman(on_modules, air, np.maximum(wind, 0.0))
        direct = pvlib.pvsystem.pvwatts_dc(
            on_modules, cell, self.capacity, self.temperature_coefficient
        )
        return np.clip(direct * (1 - self.losses), 0.0, self.inverter_capacity).mean(axis=1)


def pv_by_irradiance(part: object) -> dict[str, Pv]:
    """By series, a PV plant in a part of a plant's description that takes it as its irradiance."""
    if isinstance(part, Pv):
        return {part.irradiance.series: part} if isinstance(part.irradiance, SeriesValue) else {}
    return {name: pv for each in members_of(part) for name, pv in pv_by_irradiance(each).items()}


@register("solar_thermal")
class SolarThermal(_WeatherSource):
    """heat = capacity × (G − (a1 × ΔT + a2 × ΔT²) / optical_efficiency) / 1000

    ΔT = fluid_temperature − ambient_temperature. `capacity` is the heat at 1000 W/m² and ΔT = 0.
    """

    irradiance: Value  # on the collectors
    ambient_temperature: Celsius
    fluid_temperature: Celsius  # the mean of inlet and outlet
    optical_efficiency: Efficiency = 0.8
    a1: Amount = 3.5  # W/(m² K)
    a2: Amount = 0.015  # W/(m² K²)

    def over(self, snapshot: Snapshot) -> Array:
        warmer = snapshot.value(self.fluid_temperature) - snapshot.value(self.ambient_temperature)
        warmer = np.maximum(warmer, 0.0)
        lost = (self.a1 * warmer + self.a2 * warmer**2) / self.optical_efficiency
        gained = np.maximum(snapshot.value(self.irradiance) - lost, 0.0)
        return self.capacity * gained / _RATED_IRRADIANCE


@register("wind")
class Wind(_WeatherSource):
    """v = wind_speed × (hub_height / measured_height)^shear

    power = capacity × (v³ − cut_in³) / (rated_speed³ − cut_in³), from 0 to capacity; or the
    `power_curve`. From `cut_out` on, it is 0.
    """

    wind_speed: Value
    hub_height: Positive | None = None  # left out: where the speed is measured
    measured_height: Positive = 10.0
    shear: Loss = 1 / 7
    cut_in: Amount = 3.0
    rated_speed: Positive = 12.0
    cut_out: Positive = 25.0
    power_curve: Table | None = None  # speed: power

    @model_validator(mode="after")
    def _has_a_curve(self) -> Self:
        if self.power_curve is None and not self.cut_in < self.rated_speed <= self.cut_out:
            raise ValueError("`cut_in`, `rated_speed` and `cut_out` must rise; put them in order")
        for _, power in self.power_curve or ():
            if not 0 <= power <= 1.1 * self.capacity:
                text = f"{power:g} is not from 0 to `capacity`; give both in the plant's power unit"
                refuse([(("power_curve",), text)])
        return self

    @property
    def rating(self) -> float:
        return max([self.capacity, *(power for _, power in self.power_curve or ())])

    def over(self, snapshot: Snapshot) -> Array:
        height = (self.hub_height or self.measured_height) / self.measured_height
        speed = snapshot.value(self.wind_speed) * height**self.shear
        if self.power_curve:
            speeds, powers = np.array(self.power_curve).T
            power = np.interp(speed, speeds, powers, left=0.0)
        else:
            share = (speed**3 - self.cut_in**3) / (self.rated_speed**3 - self.cut_in**3)
            power = self.capacity * share.clip(0.0, 1.0)
        return power * (speed < self.cut_out)
