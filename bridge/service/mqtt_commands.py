"""The commands for the connection to Home Assistant's MQTT broker."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field
from typing_extensions import TypedDict

from .command import Command, ReadCommand

LONGEST_PASSWORD = 256

BrokerState = Literal["off", "connecting", "connected", "failed"]


def _one_line(password: str) -> str:
    if not (password.strip() and password.isprintable() and len(password) <= LONGEST_PASSWORD):
        raise ValueError(f"give a password of 1 to {LONGEST_PASSWORD} characters, on one line")
    return password


class BrokerStatus(TypedDict):
    """The connection to the broker. `has_password` is false if it was set for another broker."""

    state: BrokerState
    host: str | None
    has_password: bool
    fault: str | None


class GetBroker(ReadCommand[BrokerStatus]):
    """Read the state of the connection to the MQTT broker."""


class SetBrokerPassword(Command[BrokerStatus]):
    """Keep a password for the running patch's MQTT broker. No other broker is sent it."""

    password: Annotated[str, AfterValidator(_one_line), Field(description="text", repr=False)]


class ForgetBrokerPassword(Command[BrokerStatus]):
    """Delete the MQTT broker's password."""
