"""A starter plant for `init`: a `survey` of the data finds `roles`, and a `draft` uses them.

A template is a choice of roles, with `generated` data in place of the user's.
"""

TEMPLATES = {
    "heat": ("heat_demand", "power_price"),
    "battery": ("power_demand", "pv", "power_price"),
    "chp": ("heat_demand", "power_demand", "power_price"),
    "cooling": ("cooling_demand", "power_price"),
}
