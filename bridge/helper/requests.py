"""The fixed list of what the root helper does. Each part checks the fields that it is given."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..base.errors import UsageError, UserError
from ..base.request_errors import BadRequest, Busy
from . import maintenance
from .card import explain_refusal, find_card_file, read_card_file, remove_card_file
from .clock import describe_clock, set_clock
from .naming import name_a_fresh_box, read_name
from .network import ManagedNetwork, read_settings, save_settings
from .network_manager import NetworkManager
from .owner import Owner
from .system import System
from .updates import Updates

OpenBody = Callable[[], Iterable[bytes]]
_NOT_DURING_AN_UPDATE = ("power", "verify", "prepare_verify", "try_network")
_HOTSPOT_ON_CARD = "pixelbridge-hotspot"

log = logging.getLogger(__name__)


class RootHelper:
    """Answers requests, from any thread. Call `tick` about once a second."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._network, self._owner = ManagedNetwork(system), Owner(system)
        self._updates = Updates(system)
        self.tick = self._network.tick

    def answer(self, request: Mapping[str, object], open_body: OpenBody) -> object:
        """Carry out a request and return its result, or raise `UserError`."""
        system, field = self._system, request.get
        verbs: dict[str, Callable[[], object]] = {
            "summary": self._summary,
            "describe": self._describe,
            "journal": lambda: maintenance.journal(system),
            "claim": lambda: self._owner.claim(field("token")),
            "try_network": lambda: self._network.begin_trial(request),
            "confirm_network": lambda: self._network.confirm(field("local_address")),
            "undo_network": self._network.undo,
            "set_clock": lambda: set_clock(system, field("time"), field("zone")),
            "power": lambda: maintenance.power(system, field("action")),
            "verify": lambda: maintenance.start_verify(system, field("chain")),
            "prepare_verify": lambda: maintenance.prepare_verify(system),
            "update": lambda: self._update(field("size"), field("signature"), open_body),
        }
        verb = field("do")
        if not isinstance(verb, str) or verb not in verbs:
            raise BadRequest("the root helper does not know that request")
        if verb in _NOT_DURING_AN_UPDATE and self._updates.status()["state"] == "installing":
            raise Busy("an update is being installed; wait for it to end")
        return verbs[verb]()

    def _summary(self) -> dict[str, Any]:
        """Give what is cheap to find, which the service asks for often."""
        return self._owner.summary() | self._network.summary()

    def _describe(self) -> dict[str, Any]:
        system = self._system
        parts = self._network.describe() | describe_clock(system)
        parts |= maintenance.describe_verify(system)
        return parts | {"time": round(time.time()), "update": self._updates.status()}

    def _update(self, size: object, signature: object, open_body: OpenBody) -> None:
        if type(size) is not int or not isinstance(signature, str):
            raise BadRequest("an update needs its size and its signature")
        self._updates.receive(size, signature, open_body)


def prepare_boot(system: System) -> None:
    """Read the card's files and write the network's profiles. No step's failure stops another."""
    steps: tuple[Callable[[], None], ...] = (
        Owner(system).at_boot,
        lambda: _take_hotspot_password(system),
        lambda: _write_network(system),
        Updates(system).at_boot,
    )
    for step in steps:
        try:
            step()
        except (UserError, OSError) as error:
            log.error("%s", error)


def _take_hotspot_password(system: System) -> None:
    if file := find_card_file(system, _HOTSPOT_ON_CARD):
        password = read_card_file(file)
        remove_card_file(file)
        if (settings := read_settings(system)) and password:
            try:
                save_settings(
                    system, settings.changed({"hotspot": True, "hotspot_password": password})
                )
            except UsageError as error:
                explain_refusal(system, _HOTSPOT_ON_CARD, str(error))


def _write_network(system: System) -> None:
    if settings := read_settings(system):
        try:
            name_a_fresh_box(system)
        finally:
            NetworkManager(system).write_profiles(settings, read_name(system))
