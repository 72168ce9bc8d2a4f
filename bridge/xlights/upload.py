"""An upload as an update of the patch.

xLights sends its strings and its universes apart, in either order, and the patch's memory supplies
the half that has not come. With no universes known, the controller is taken to use DDP, for which
none are ever sent. A half that does not fit the remembered one changes nothing, and waits.
"""

from dataclasses import replace
from xml.etree.ElementTree import Element

from ..base.errors import UsageError, UserError, listed, quoted
from ..patch.plan import ChainPlan
from .addresses import ADDRESS_KEYS, DDP_CHANNELS, Keys, address
from .importer import Imported, PixelPort, pixel_ports
from .networks import Controller, ShowOutput
from .notes import Notes
from .portchips import ChipChoice
from .posted import Posted, outputs_document, read_inputs, read_outputs
from .segments import OWNED_KEYS, PLAIN_ORDERS, Piece
from .showfiles import Unreadable
from .update import Update

_ABSOLUTE_DDP = ShowOutput("DDP", "", 0, 1, DDP_CHANNELS, keeps_channel_numbers=True)


class HalfMissing(UserError):
    def __init__(self, cause: str, button: str) -> None:
        super().__init__(f"{cause}; press Upload {button} too")


def read_upload(update: Update, outputs: str | None, inputs: str | None) -> Imported:
    notes = Notes()
    posted = None if outputs is None else read_outputs(outputs, notes)
    if posted and not posted.strings:
        raise UsageError("; ".join([*notes, "no pixel port that can be driven has a model"]))
    controller = Controller("", Element("Controller"), _outputs(update, posted, inputs))
    if posted is None:
        return _readdressed(update, controller)
    chips, choice = update.chips(ChipChoice()), update.choice
    ports = pixel_ports(posted.strings, controller, choice, chips, notes)
    if inputs is None:
        _check_fit(update, posted, ports, controller)
    if not ports:
        raise UsageError("; ".join([*notes, "none of its ports can be taken"]))
    for port in ports:
        _settle_orders(port, update, notes)
    if controller.protocol == "DDP" and not update.memory.outputs:
        update.add_ddp_note(
            "it is patched for DDP with Keep Channel Numbers on. For E1.31 or Art-Net, press "
            "Upload Input too"
        )
    unread = posted.unread | (posted.strings.keys() - {port.number for port in ports})
    # An upload says nothing of the models that have no port.
    return Imported(controller, choice, ports, notes, unread=unread | {0})


def current_outputs(update: Update) -> Keys:
    """What xLights is told that the ports have."""
    known = {n: c for n, c in update.chains.items() if n in update.memory.ports}
    return outputs_document({n: (update.memory.ports[n], _order(c)) for n, c in known.items()})


def _order(chain: ChainPlan) -> str:
    return "RGB" if chain.chip.kind == "wwa" else chain.settings.order or chain.chip.order


def _outputs(update: Update, posted: Posted | None, inputs: str | None) -> list[ShowOutput]:
    known = update.memory.outputs
    if inputs is not None:
        if universes := read_inputs(inputs):
            return universes
    elif known and known[0].protocol != "DDP":
        return known
    elif not known and update.controller and _has_universes(update):
        raise HalfMissing("the controller's universes are not known", "Input")
    starts = [s.start or 1 for on in posted.strings.values() for s in on] if posted else []
    if known and known[0].protocol == "DDP" and all(s >= known[0].first for s in starts):
        return known
    return [_ABSOLUTE_DDP]


def _has_universes(update: Update) -> bool:
    segments = (segment for chain in update.chains.values() for segment in chain.segments)
    return all(segment.settings.ddp_channel is None for segment in segments)


def _check_fit(
    update: Update, posted: Posted, ports: list[PixelPort], controller: Controller
) -> None:
    """One that is cut short just as it was before is no news."""
    cut = {p.name: (p.start, p.channels) for port in ports for p in port.pieces}
    was = {p.name: (p.start, p.channels) for on in update.memory.ports.values() for p in on}
    outside = [
        quoted(string.name)
        for number, strings in posted.strings.items()
        for string in strings
        if number in (update.choice or [number])
        and controller.share_of(string.channels.start, len(string.channels)) != string.channels
        and cut.get(string.name, 0) != was.get(string.name)
    ]
    if outside:
        raise HalfMissing(f"the known universes do not cover {listed(outside)}", "Input")


def _readdressed(update: Update, controller: Controller) -> Imported:
    known = {n: chain for n, chain in update.chains.items() if n in update.memory.ports}
    ports = [
        PixelPort(number, chain.chip, [_moved(p, controller) for p in update.memory.ports[number]])
        for number, chain in known.items()
    ]
    if not ports:
        update.news.add("its inputs are noted; press Upload Output to patch the ports")
    return Imported(controller, update.choice, ports, Notes(), unread=set(update.chains))


def _moved(piece: Piece, controller: Controller) -> Piece:
    if len(controller.share_of(piece.start, piece.channels)) < piece.channels:
        raise HalfMissing(f"the new universes do not cover {quoted(piece.name)}", "Output")
    keys = {key: value for key, value in piece.keys.items() if key not in ADDRESS_KEYS}
    try:
        keys |= address(controller, piece.start, piece.channels)
    except Unreadable as error:
        raise UsageError(f"{quoted(piece.name)} cannot be addressed: {error}") from None
    return replace(piece, keys={key: keys[key] for key in OWNED_KEYS if key in keys})


def _settle_orders(port: PixelPort, update: Update, notes: Notes) -> None:
    """An upload gives every string an order, whether or not its model has one."""
    chain = update.chains.get(port.number)
    unordered = {p.name for p in update.memory.ports.get(port.number, []) if "order" not in p.keys}
    for piece in port.pieces:
        order = piece.keys.get("order")
        if chain and piece.name in unordered and order == _order(chain):
            del piece.keys["order"]
            continue
        piece.plain = order in PLAIN_ORDERS
        if chain and piece.plain and not chain.settings.order and order != chain.chip.order:
            notes.model(
                piece.name,
                f"is sent as {order}, which is xLights' default, though a {chain.chip.name} is "
                f"{chain.chip.order}. If its colours are wrong, set its colour order in xLights",
            )
