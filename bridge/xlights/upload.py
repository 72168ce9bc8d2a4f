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
from .importer import ImportedShow, PixelPort, pixel_ports
from .networks import Controller, ShowOutput
from .notes import Notes
from .portchips import ChipChoice
from .segments import DEFAULT_ORDERS, IMPORTED_KEYS, ImportedSegment
from .showfiles import Unreadable
from .update import Update
from .upload_json import UploadedPorts, outputs_document, read_inputs, read_outputs

_ABSOLUTE_DDP = ShowOutput("DDP", "", 0, 1, DDP_CHANNELS, keeps_channel_numbers=True)


class IncompleteUpload(UserError):
    def __init__(self, cause: str, button: str) -> None:
        super().__init__(f"{cause}; press Upload {button} too")


def read_upload(update: Update, outputs: str | None, inputs: str | None) -> ImportedShow:
    notes = Notes()
    uploaded = None if outputs is None else read_outputs(outputs, notes)
    if uploaded and not uploaded.strings:
        raise UsageError("; ".join([*notes, "no pixel port that can be driven has a model"]))
    controller = Controller(
        "", Element("Controller"), _controller_outputs(update, uploaded, inputs)
    )
    if uploaded is None:
        return _with_new_addresses(update, controller)
    chips, choice = update.chips(ChipChoice()), update.selected_ports
    ports = pixel_ports(uploaded.strings, controller, choice, chips, notes)
    if inputs is None:
        _check_universes_cover(update, uploaded, ports, controller)
    if not ports:
        raise UsageError("; ".join([*notes, "none of its ports can be taken"]))
    for port in ports:
        _mark_default_orders(port, update, notes)
    if controller.protocol == "DDP" and not update.last_import.outputs:
        update.add_ddp_note(
            "it is patched for DDP with Keep Channel Numbers on. For E1.31 or Art-Net, press "
            "Upload Input too"
        )
    untouched_ports = uploaded.untouched_ports | (
        uploaded.strings.keys() - {port.number for port in ports}
    )
    # An upload says nothing of the models that have no port.
    return ImportedShow(controller, choice, ports, notes, untouched_ports=untouched_ports | {0})


def current_outputs(update: Update) -> Keys:
    """What xLights is told that the ports have."""
    known = {n: c for n, c in update.chains.items() if n in update.last_import.ports}
    return outputs_document(
        {n: (update.last_import.ports[n], _chain_order(c)) for n, c in known.items()}
    )


def _chain_order(chain: ChainPlan) -> str:
    return "RGB" if chain.chip.kind == "wwa" else chain.settings.order or chain.chip.order


def _controller_outputs(
    update: Update, uploaded: UploadedPorts | None, inputs: str | None
) -> list[ShowOutput]:
    known = update.last_import.outputs
    if inputs is not None:
        if universes := read_inputs(inputs):
            return universes
    elif known and known[0].protocol != "DDP":
        return known
    elif not known and update.controller and _has_universes(update):
        raise IncompleteUpload("the controller's universes are not known", "Input")
    starts = (
        [s.start or 1 for on_port in uploaded.strings.values() for s in on_port] if uploaded else []
    )
    if known and known[0].protocol == "DDP" and all(s >= known[0].first for s in starts):
        return known
    return [_ABSOLUTE_DDP]


def _has_universes(update: Update) -> bool:
    segments = (segment for chain in update.chains.values() for segment in chain.segments)
    return all(segment.settings.ddp_channel is None for segment in segments)


def _check_universes_cover(
    update: Update, uploaded: UploadedPorts, ports: list[PixelPort], controller: Controller
) -> None:
    """One that is cut short just as it was before is no news."""
    spans = {p.name: (p.start, p.channels) for port in ports for p in port.segments}
    last_spans = {
        p.name: (p.start, p.channels)
        for on_port in update.last_import.ports.values()
        for p in on_port
    }
    outside = [
        quoted(string.name)
        for number, strings in uploaded.strings.items()
        for string in strings
        if number in (update.selected_ports or [number])
        and controller.overlap(string.channels.start, len(string.channels)) != string.channels
        and spans.get(string.name, 0) != last_spans.get(string.name)
    ]
    if outside:
        raise IncompleteUpload(f"the known universes do not cover {listed(outside)}", "Input")


def _with_new_addresses(update: Update, controller: Controller) -> ImportedShow:
    known = {n: chain for n, chain in update.chains.items() if n in update.last_import.ports}
    ports = [
        PixelPort(
            number,
            chain.chip,
            [_readdress(p, controller) for p in update.last_import.ports[number]],
        )
        for number, chain in known.items()
    ]
    if not ports:
        update.notes.add("its inputs are noted; press Upload Output to patch the ports")
    return ImportedShow(
        controller, update.selected_ports, ports, Notes(), untouched_ports=set(update.chains)
    )


def _readdress(segment: ImportedSegment, controller: Controller) -> ImportedSegment:
    if len(controller.overlap(segment.start, segment.channels)) < segment.channels:
        raise IncompleteUpload(f"the new universes do not cover {quoted(segment.name)}", "Output")
    keys = {key: value for key, value in segment.keys.items() if key not in ADDRESS_KEYS}
    try:
        keys |= address(controller, segment.start, segment.channels)
    except Unreadable as error:
        raise UsageError(f"{quoted(segment.name)} cannot be addressed: {error}") from None
    return replace(segment, keys={key: keys[key] for key in IMPORTED_KEYS if key in keys})


def _mark_default_orders(port: PixelPort, update: Update, notes: Notes) -> None:
    """An upload gives every string an order, whether or not its model has one."""
    chain = update.chains.get(port.number)
    unordered = {
        p.name for p in update.last_import.ports.get(port.number, []) if "order" not in p.keys
    }
    for segment in port.segments:
        order = segment.keys.get("order")
        if chain and segment.name in unordered and order == _chain_order(chain):
            del segment.keys["order"]
            continue
        segment.plain = order in DEFAULT_ORDERS
        if chain and segment.plain and not chain.settings.order and order != chain.chip.order:
            notes.model(
                segment.name,
                f"is sent as {order}, which is xLights' default, though a {chain.chip.name} is "
                f"{chain.chip.order}. If its colours are wrong, set its colour order in xLights",
            )
