"""The types of rule that a plant file may name."""

from typing import Annotated, Any, Union

from pydantic import PlainValidator, SerializeAsAny, ValidationInfo

from hubdispatch.models.fields import kind_named
from hubdispatch.models.plant_rules import Exclusion, PlantRule, Requirement, Reserve
from hubdispatch.models.yearly.cogeneration import OverallEfficiency, PrimaryEnergySaving
from hubdispatch.models.yearly.kinds import FullLoadHours, RunningHours, SeasonalStore

RULE_TYPES: dict[str, type[PlantRule]] = {
    "exclusive": Exclusion,
    "requires": Requirement,
    "reserve": Reserve,
    "running_hours": RunningHours,
    "full_load_hours": FullLoadHours,
    "overall_efficiency": OverallEfficiency,
    "primary_energy_saving": PrimaryEnergySaving,
    "seasonal_store": SeasonalStore,
}


def _parse_rule(raw: Any, info: ValidationInfo) -> PlantRule:
    if isinstance(raw, PlantRule):
        return raw
    return kind_named(raw, "rule", RULE_TYPES).model_validate(raw, context=info.context)


AnyRule = Annotated[
    SerializeAsAny[PlantRule],
    PlainValidator(_parse_rule, json_schema_input_type=Union[*RULE_TYPES.values()]),
]
