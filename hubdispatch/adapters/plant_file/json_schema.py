"""The JSON Schema of plant files, made from the models that check them."""

import json
from typing import Any

from pydantic import TypeAdapter, create_model
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from hubdispatch.adapters.plant_file.loader import ANCHORS_PREFIX, section_types
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.models.components.base import COMPONENT_TYPES
from hubdispatch.models.equipment import Node
from hubdispatch.models.plant import Plant


class _ForEditors(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> JsonSchemaValue:
        return {}  # left to `hubdispatch check`

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        """Defaults are in the models' own terms, such as seconds, which editors would insert."""
        return self.generate_inner(schema["schema"])


def plant_schema() -> dict[str, Any]:
    """It knows keys and types. Names, curves and series are beyond it."""
    fields: dict[str, Any] = {name: (f.annotation, f) for name, f in Plant.model_fields.items()}
    fields |= {key: (annotation, None) for key, annotation in section_types().items()}
    fields |= {
        "series": (dict[str, SeriesSource | None] | None, None),
        "nodes": (dict[str, Node | None], ...),
        "components": (dict[str, Any], ...),
    }
    types: dict[str, Any] = {"": create_model("PlantFile", **fields), **COMPONENT_TYPES}
    references, definitions = TypeAdapter.json_schemas(
        [(key, "validation", TypeAdapter(model)) for key, model in types.items()],
        schema_generator=_ForEditors,
    )
    root = definitions["$defs"].pop("PlantFile")
    root["properties"]["components"]["additionalProperties"] = {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"enum": list(COMPONENT_TYPES)}},
        "allOf": [
            {
                "if": {"properties": {"type": {"const": name}}, "required": ["type"]},
                "then": references[name, "validation"],
            }
            for name in COMPONENT_TYPES
        ],
    }
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **root,
        "title": "hubdispatch plant file",
        "patternProperties": {f"^{ANCHORS_PREFIX}": {}},
        "additionalProperties": False,
        **definitions,
    }


def schema_text() -> str:
    return json.dumps(plant_schema(), indent=2) + "\n"
