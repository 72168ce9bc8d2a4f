"""The token, and requests from other sites."""

import asyncio
import base64

import pytest
from aiohttp.test_utils import make_mocked_request

from bridge.web.access import Access, check_access
from bridge.web.answers import HttpError
from bridge.web.xlights_access import check_xlights_access

TOKEN = "correct-horse"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
JSON = {"Content-Type": "application/json"}


def basic(credentials, scheme="Basic"):
    return {"Authorization": f"{scheme} {base64.b64encode(credentials.encode()).decode()}"}


BASIC = basic(f"admin:{TOKEN}")


def outcome(access, headers, method="POST", token=TOKEN):
    request = make_mocked_request(method, "/", headers={"Host": "Pi.local:8080", **headers})
    try:
        if access is Access.XLIGHTS:
            asyncio.run(check_xlights_access(request, token, None, None))
        else:
            check_access(request, access, token)
    except HttpError as error:
        return error.status, error.headers.get("WWW-Authenticate", "").partition(" ")[0]
    return 200, ""


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (BEARER, 200),
        ({"Authorization": f"bEARER  {TOKEN} "}, 200),
        (BEARER | {"Origin": "http://pi.LOCAL:8080"}, 200),
        ({}, 401),
        ({"Authorization": "Bearer"}, 401),
        ({"Authorization": f"Bearer {TOKEN}x"}, 401),
        ({"Authorization": "Bearer \xe9"}, 401),
        ({"Authorization": f"Token {TOKEN}"}, 401),
        (BASIC, 401),
        *((BEARER | {"Origin": each}, 403) for each in ("null", "", "http://pi.local", "http://[")),
    ],
    ids=ascii,
)
def test_a_change_needs_the_bearer_token_and_no_other_site(headers, status):
    assert outcome(Access.TOKEN, headers) == (status, "Bearer" * (status == 401))


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("GET", BASIC, 200),
        ("PUT", basic(f": {TOKEN} ") | {"Sec-Fetch-Site": "none"}, 200),
        ("POST", BASIC | JSON, 200),
        ("POST", BASIC, 415),
        ("POST", JSON, 401),
        ("GET", BEARER, 401),
        ("GET", basic(TOKEN), 401),
        ("GET", basic("admin:wrong"), 401),
        ("GET", basic(f"admin:{TOKEN}", scheme="Bearer"), 401),
        ("GET", {"Authorization": "Basic a"}, 401),
        ("GET", BASIC | {"Origin": "http://pi.local:8080"}, 403),
        ("GET", BASIC | {"Sec-Fetch-Site": "same-origin"}, 403),
    ],
    ids=ascii,
)
def test_xlights_needs_the_basic_password_and_must_not_be_a_page(method, headers, status):
    assert outcome(Access.XLIGHTS, headers, method) == (status, "Basic" * (status == 401))


@pytest.mark.parametrize("token", [None, ""])
def test_with_no_token_only_public_routes_answer(token):
    assert outcome(Access.PUBLIC, {}, token=token)[0] == 200
    assert outcome(Access.TOKEN, {"Authorization": "Bearer "}, token=token)[0] == 403
    assert outcome(Access.XLIGHTS, basic("admin:") | JSON, token=token)[0] == 403
