"""Holds the controller's replies against its own OpenAPI document."""

import fnmatch
import re
from urllib.parse import unquote

from jsonschema import Draft4Validator


def to_json_schema(schema):
    """It is also closed, so that a field that the document lacks is a fault."""
    result = dict(schema)
    if result.pop("nullable", False):
        result["type"] = [result["type"], "null"]
    for key in schema.keys() & {"items", "additionalProperties"}:
        result[key] = to_json_schema(schema[key])
    if "oneOf" in schema:
        result["oneOf"] = [to_json_schema(one) for one in schema["oneOf"]]
    if "properties" in schema:
        result["properties"] = {name: to_json_schema(one)
                                for name, one in schema["properties"].items()}
        result["additionalProperties"] = False
    return result


def pattern_of(path):
    """Only the name of a dashboard's file has slashes."""
    return re.compile(re.sub(r"\\{\w+\\}", "[^/]+", re.escape(path).replace(r"\{file\}", ".+")))


class Contract:
    def __init__(self, document):
        self.document = document
        self.paths = [(pattern_of(path), operations)
                      for path, operations in document["paths"].items()]
        self.validators = {}  # by the schema's id
        self.last_valid = {}  # likewise; a test that polls gets the same body again and again

    def operation(self, method, target):
        """None for a route that it does not have."""
        path = unquote(target.partition("?")[0])
        return next((operations.get(method.lower()) for pattern, operations in self.paths
                     if pattern.fullmatch(path)), None)

    def check(self, method, target, reply):
        if method == "HEAD" or (reply.status < 400 and target.startswith("/fleet/")):
            return
        if reply.status >= 400:
            response = self.document["components"]["responses"]["problem"]
        else:
            response = self.operation(method, target)["responses"][str(reply.status)]
        if "content" not in response:
            assert not reply.body
            return
        [(media_type, content)] = response["content"].items()
        assert fnmatch.fnmatch(reply.headers["Content-Type"], media_type + "*")
        if media_type.endswith("json"):
            self.validate(content["schema"], reply)

    def validate(self, schema, reply):
        key = id(schema)
        if key not in self.validators:
            self.validators[key] = Draft4Validator(to_json_schema(schema))
        if self.last_valid.get(key) != reply.body:
            self.validators[key].validate(reply.json)
            self.last_valid[key] = reply.body
