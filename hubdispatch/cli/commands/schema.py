"""Print the JSON Schema of plant files, for completion and checks in an editor."""

import argparse
import json
from importlib.metadata import version


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it with `hubdispatch schema > plant.schema.json`."
    parser.add_argument(
        "--asyncapi", action="store_true", help="print the AsyncAPI 3 document of the MQTT topics"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.asyncapi:
        from hubdispatch.adapters.field.mqtt.asyncapi import asyncapi_document

        print(json.dumps(asyncapi_document(version("hubdispatch")), indent=2))
    else:
        from hubdispatch.adapters.plant_file.json_schema import schema_text

        print(schema_text(), end="")
