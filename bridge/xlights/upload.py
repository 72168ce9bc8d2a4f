"""Reads an upload from xLights as an import.

xLights sends the ports' strings (Upload Output) and the universes (Upload Input) separately, in
either order. The patch's record of the last import supplies whichever has not been sent. With no
universes known, the controller is taken to use DDP, for which xLights sends none.

An upload that does not fit the recorded part raises `IncompleteUpload`. It changes nothing, and the
caller keeps it until the other part comes.
"""

from dataclasses import replace
from xml.etree.ElementTree import Element

from ..base.errors import UsageError, UserError, listed, quoted
from ..patch.plan import ChainPlan
from .addresses import ADDRESS_KEYS, DDP_CHANNELS, Keys, address
from .ddp_patch import output_in_patch
from .imported_segment import IMPORTED_KEYS, ImportedSegment, strings_of
from .importer import ImportedShow, PixelPort, pixel_ports
from .networks import Controller, ShowOutput
from .notes import Notes
from .portchips import ChipChoice
from .ports import NO_PORT
from .segments import DEFAULT_ORDERS
from .showfiles import Unreadable
from .update import Update
from .upload_json import UploadedPorts, outputs_document, read_inputs, read_outputs

_ABSOLUTE_DDP = ShowOutput("DDP", "", 0, 1, DDP_CHANNELS, keeps_channel_numbers=True)


class IncompleteUpload(UserError):
    """An upload cannot be used until the other Upload button has been pressed too."""

    def __init__(self, cause: str, button: str) -> None:
        super().__init__(f"{cause}; press Upload {button} too")


def read_upload(update: Update, outputs: str | None, inputs: str | None) -> ImportedShow:
    """Read the JSON of Upload Output, Upload Input or both. None stands for one not sent."""
    notes = Notes()
    uploaded = None if outputs is None else read_outputs(outputs, notes)
    if uploaded and not uploaded.strings:
        raise UsageError("; ".join([*notes, "no pixel port that can be driven has a model"]))
    controller = Controller(
        "", Element("Controller"), _controller_outputs(update, uploaded, inputs)
    )
    if uploaded is None:
        return _with_new_addresses(update, controller)
    chips = update.chips(ChipChoice())
    selected_ports = update.selected_ports
    ports = pixel_ports(uploaded.strings, controller, selected_ports, chips, notes)
    if inputs is None:
        _check_universes_cover(update, uploaded, ports, controller)
    if not ports:
        raise UsageError("; ".join([*notes, "none of its ports can be imported"]))
    for port in ports:
        _mark_default_orders(port, update, notes)
    if controller.outputs[0] is _ABSOLUTE_DDP and _was_not_absolute_ddp(update):
        update.add_ddp_note(
            "it is patched for DDP with Keep Channel Numbers on. For E1.31 or Art-Net, press "
            "Upload Input too"
        )
    not_imported = uploaded.strings.keys() - {port.number for port in ports}
    # An upload does not include the models that have no port, so their chain stays too.
    untouched = uploaded.untouched_ports | not_imported | {NO_PORT}
    return ImportedShow(controller, selected_ports, ports, notes, untouched_ports=untouched)


def current_outputs(update: Update) -> Keys:
    """Return the port settings that xLights reads back before it uploads."""
    chains = {n: c for n, c in update.chains.items() if n in update.last_import.ports}
    return outputs_document(
        {n: (update.last_import.ports[n], _chain_order(c)) for n, c in chains.items()}
    )


def _chain_order(chain: ChainPlan) -> str:
    """Return the colour order that xLights is told for a segment with none of its own."""
    return "RGB" if chain.chip.kind == "wwa" else chain.settings.order or chain.chip.order


def _controller_outputs(
    update: Update, uploaded: UploadedPorts | None, inputs: str | None
) -> list[ShowOutput]:
    """Return the controller's outputs: the uploaded ones, else the recorded ones, else DDP."""
    recorded = update.last_import.outputs
    if inputs is not None:
        if universes := read_inputs(inputs):
            return universes
    elif recorded and recorded[0].protocol != "DDP":
        return recorded
    elif not recorded and update.controller and _has_universes(update):
        raise IncompleteUpload("the controller's universes are not known", "Input")
    starts = (
        [s.start or 1 for on_port in uploaded.strings.values() for s in on_port] if uploaded else []
    )
    if (
        uploaded
        and not update.last_import.ports
        and (output := output_in_patch(update.chains, uploaded.strings))
    ):
        update.add_ddp_note(
            f"it is patched for DDP from channel {output.first}, as before. If the controller has "
            "other channels now, import the show's files"
        )
        return [output]
    if recorded and recorded[0].protocol == "DDP" and all(s >= recorded[0].first for s in starts):
        return recorded
    return [_ABSOLUTE_DDP]


def _was_not_absolute_ddp(update: Update) -> bool:
    """Say whether the patch has no recorded outputs, or has DDP without Keep Channel Numbers."""
    recorded = update.last_import.outputs
    return all(each.protocol == "DDP" and not each.keeps_channel_numbers for each in recorded)


def _has_universes(update: Update) -> bool:
    """Say whether the imported chains are addressed by universe alone, with no `ddp_channel`."""
    segments = (segment for chain in update.chains.values() for segment in chain.segments)
    return all(segment.settings.ddp_channel is None for segment in segments)


def _check_universes_cover(
    update: Update, uploaded: UploadedPorts, ports: list[PixelPort], controller: Controller
) -> None:
    """Raise `IncompleteUpload` if a string reaches outside the known universes.

    A string that is cut short exactly as it was last time is accepted.
    """
    spans = {s.name: (s.start, s.channels) for port in ports for s in strings_of(port.segments)}
    last_spans = {
        s.name: (s.start, s.channels)
        for on_port in update.last_import.ports.values()
        for s in strings_of(on_port)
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
    """Return the recorded ports with addresses in new universes, for an upload of inputs alone."""
    chains = {n: chain for n, chain in update.chains.items() if n in update.last_import.ports}
    ports = [
        PixelPort(
            number,
            chain.chip,
            [_readdress(s, controller) for s in update.last_import.ports[number]],
        )
        for number, chain in chains.items()
    ]
    if not ports:
        update.notes.add("its universes are saved; press Upload Output to patch the ports")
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
    """Mark or drop the colour orders that may be only xLights' default.

    An upload gives every string an order, whether or not its model sets one.
    """
    chain = update.chains.get(port.number)
    unordered = {
        s.name for s in update.last_import.ports.get(port.number, []) if "order" not in s.keys
    }
    for segment in port.segments:
        if segment.is_byte_run:
            continue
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
