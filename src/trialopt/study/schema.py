"""The JSON Schema of study files, for editors. `python -m trialopt.study.schema` prints study.schema.json."""

from __future__ import annotations

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ..basics.objects import Model
from ..designs import DESIGNS
from ..inputs.study_file import FORMAT, MODELS, NAMED
from ..model.prior import Scenario
from ..model.settings import Constraint


class _FileKeys(GenerateJsonSchema):
    """Only what a file can hold: no functions or other objects, and no null."""

    def field_is_present(self, field: Any) -> bool:
        return not field.get("serialization_exclude")

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema() -> dict[str, Any]:
    shared: dict[str, Any] = {}

    def table(model: type[Model], **more: Any) -> dict[str, Any]:
        schema = model.model_json_schema(schema_generator=_FileKeys)
        shared.update(schema.pop("$defs", {}))
        schema["description"] = schema.get("description", "").partition("\n")[0]
        fields = schema["properties"].items()
        schema["properties"] = more | {
            key: {k: v for k, v in rule.items() if v is not None} for key, rule in fields
        }
        return schema

    designs = [table(design, type={"const": name}) for name, design in DESIGNS.items()]
    for design in designs:
        design["required"] = ["type", *design.get("required", [])]
    columns = {"type": "object", "additionalProperties": {"type": ["string", "object"]}}
    scenario = table(Scenario, columns=columns, sheet={"type": "string"})
    shared["Effect"]["properties"] |= {"columns": columns, "sheet": {"type": "string"}}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "trialopt study file",
        "type": "object",
        "required": ["scenarios", "designs"],
        "additionalProperties": False,
        "properties": {
            "title": {"type": "string"},
            "format": {"const": FORMAT},
            **{key: table(model) for key, model in MODELS.items()},
            **{key: {"type": "object", "additionalProperties": table(model)} for key, model in NAMED.items()},
            "scenarios": {"type": "object", "additionalProperties": scenario},
            "designs": {"type": "object", "additionalProperties": {"oneOf": designs}},
            "constraints": {"type": "array", "items": table(Constraint)},
        },
        "$defs": shared,
    }


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
