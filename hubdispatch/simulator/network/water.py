"""The properties of liquid water. Temperatures are in °C."""

from hubdispatch.models.series import Array

# Heat is counted with constant properties, those at 65 °C, so that its balance closes exactly.
HEAT_CAPACITY = 4187.0  # J/(kg K)
DENSITY = 980.5  # kg/m³


def density(temperature: Array) -> Array:
    """kg/m³, within 0.3 % from 10 to 150 °C."""
    t = temperature.clip(0, 200)
    return 1002.0 - 0.15 * t - 0.0028 * t**2


def viscosity(temperature: Array) -> Array:
    """Pa s, by Vogel's equation."""
    return 2.414e-5 * 10 ** (247.8 / (temperature.clip(0, 200) + 133.15))
