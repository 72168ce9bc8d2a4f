"""Prints the API's OpenAPI description, from which the page's types are made."""

import json

from bridge.web.api import ROUTES
from bridge.web.openapi import describe_api

if __name__ == "__main__":
    print(json.dumps(describe_api(ROUTES)))
