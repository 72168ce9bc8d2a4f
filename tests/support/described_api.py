"""A client that holds each request and each answer to the API's own description."""

import base64
import json

from jsonschema import Draft202012Validator

from tests.support.live import TOKEN

CREDENTIALS = {
    "token": f"Bearer {TOKEN}",
    "xlights": "Basic " + base64.b64encode(f"admin:{TOKEN}".encode()).decode(),
}
PATH_PARTS = {"number": "1", "name": "look", "address": "10.0.0.5", "folder": "sequences"}


def closed(schema):
    """The same schema, with no room for a field that it does not name."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    is_record = schema.get("type") == "object" and "properties" in schema
    return {key: closed(value) for key, value in schema.items()} | (
        {"additionalProperties": False} if is_record else {}
    )


class Client:
    """Checks each request and each answer against the description, and notes what it has tried."""

    def __init__(self, live, description):
        self._live, self._description = live, closed(description)
        self.operations = {
            f"{method.upper()} {path}": operation
            for path, methods in self._description["paths"].items()
            for method, operation in methods.items()
        }
        self.succeeded = set()

    def _validate(self, value, schema):
        Draft202012Validator.check_schema(schema)
        root = schema | {"components": self._description["components"]}
        Draft202012Validator(root).validate(value)

    async def __call__(
        self, route, expect=None, *, signed=True, headers=None, check="0", **options
    ):
        operation, (method, path) = self.operations[route], route.split()
        headers = dict(headers or {})
        for scheme in operation["security"][:1] * signed:
            headers["Authorization"] = CREDENTIALS[next(iter(scheme))]
        if "json" in options and not expect:
            content = operation["requestBody"]["content"]["application/json"]
            self._validate(options["json"], content["schema"])
        url = self._live.server.url + path[1:].format(**PATH_PARTS, id=check)
        async with self._live.http.request(method, url, headers=headers, **options) as response:
            body = await response.read()
        assert response.status == expect if expect else response.status < 300, (route, body)
        described = operation["responses"]["default" if expect else str(response.status)]
        assert ("ETag" in response.headers) == ("ETag" in described.get("headers", {}))
        schema = described["content"][response.content_type].get("schema")
        assert (schema is not None) == (response.content_type == "application/json")
        if schema is not None:
            self._validate(body := json.loads(body), schema)
        if not expect:
            self.succeeded.add(route)
        return body


async def client_of(live):
    return Client(live, (await live.request("GET", "api/openapi.json"))[1])
