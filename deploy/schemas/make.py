"""Write the JSON Schemas in this folder from the payload models: python deploy/schemas/make.py"""

import json
from pathlib import Path

from pvscout.publish.payloads import MODELS

# Later versions may add keys, so only these are promised. Each is always sent, if only as null.
FINDING_KEYS = (
    "schema id revision device inspection module_id time class confidence severity delta_t_k max_c"
    " lat lon views source withdrawn"
)

for name, model in MODELS.items():
    schema = model.model_json_schema(by_alias=True)
    for field in schema["properties"].values():
        del field["title"]
    if name != "command":
        schema["required"] = FINDING_KEYS.split() if name == "finding" else [*schema["properties"]]
    document = {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
    text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    Path(__file__).with_name(f"{name}.schema.json").write_text(text, encoding="utf-8")
