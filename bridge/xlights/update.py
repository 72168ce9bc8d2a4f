"""Brings a patch up to date with xLights, from a show folder or from an upload.

An update has these steps, in order. Commented-out chains whose ports have models again are
restored. Each chain's segments are updated. New ports are given outputs, and those of ports that
have lost their models count as free. The chains of those ports are commented out. Last, the record
of the last import, `show_channel` and the import notes are rewritten.
"""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from ..base.errors import quoted
from ..config.editor import Editor
from ..config.writing import as_typed, comment, flow_yaml
from ..leds.chips import CHIPS, Chip
from ..patch.load import plan_from_text
from ..pi.boards import Board
from ..pi.hats import HATS
from ..setup.wiring import choose_outputs, pins_to_lock
from .addresses import Keys
from .chain_update import (
    PatchSegment,
    match_segments,
    model_name,
    new_segment_keys,
    update_segments,
)
from .commented_chains import commented_chains, port_of
from .ddp_patch import has_low_universes, on_low_universes
from .importer import ImportedShow, PixelPort, import_show
from .last_import import LAST_IMPORT_COMMENT, LAST_IMPORT_KEY, LastImport
from .notes import Notes
from .portchips import ChipChoice
from .ports import port_order
from .show_reader import ShowFiles
from .writer import (
    NOTE_PREFIX,
    ORIGIN_KEY,
    SHOW_CHANNEL_KEY,
    chain_keys,
    chain_order,
    chip_notes,
    note_lines,
    origin,
    playback_notes,
    without_default_orders,
)

# Earlier releases wrote this comment. `show_channel` makes it needless.
_FIRST_CHANNEL_ADVICE = re.compile(rf"# {NOTE_PREFIX}to play .* use first_channel: \d+")


class Update:
    """One update of one patch. `text` makes the edits, and `notes` then says what changed."""

    def __init__(
        self, text: str, file: str, board: Board | None = None, *, as_root: bool = True
    ) -> None:
        self.plan = plan_from_text(text, file, board)
        self._editor = Editor(text, file)
        self._as_root = as_root
        self.chains = {
            chain.settings.xlights_port: chain
            for chain in self.plan.chains
            if chain.settings.xlights_port is not None
        }
        self.last_import = LastImport.unpack(self._editor.get((LAST_IMPORT_KEY,)))
        self._commented = commented_chains(self._editor)
        # What this update has changed. The import's own notes describe the show.
        self.notes = Notes()
        # The notes that assume DDP. They stop being true once universes are uploaded.
        self.ddp_notes: list[str] = []

    def add_ddp_note(self, text: str) -> None:
        """Add a note that holds only while the controller is taken to use DDP."""
        self.notes.add(text)
        self.ddp_notes.append(text)

    @property
    def controller(self) -> str | None:
        """The name of the controller that the patch was imported from, if it records one."""
        name = self._editor.get((ORIGIN_KEY, "controller"))
        return name if isinstance(name, str) else None

    @property
    def selected_ports(self) -> list[int] | None:
        """The ports that the import was limited to, or None for all."""
        ports = self._editor.get((ORIGIN_KEY, "ports"))
        return [int(p) for p in ports if str(p).isdecimal()] if isinstance(ports, list) else None

    def chips(self, asked: ChipChoice) -> ChipChoice:
        """Combine the chips asked for with the patch's. A port that has a chain keeps its chip."""
        chips_by_name = CHIPS | {chain.settings.chip: chain.chip for chain in self.plan.chains}
        commented_chips = {
            n: chips_by_name.get(str(commented.keys.get("chip")))
            for n, commented in self._commented.items()
        }
        by_port = {port: chip for port, chip in commented_chips.items() if chip}
        by_port |= {port: chain.chip for port, chain in self.chains.items()}
        return ChipChoice(
            {**asked.by_port, **by_port}, asked.all_ports, self._most_common_chip()[0]
        )

    def read_show(
        self,
        files: ShowFiles,
        controller: str | None,
        selected_ports: list[int] | None,
        chips: ChipChoice,
    ) -> ImportedShow:
        """Import a show folder.

        The controller and the ports default to those that the patch records.
        """
        for number, chip in chips.by_port.items():
            if number in self.chains and self.chains[number].chip != chip:
                self.notes.about(f"port {number}", "keeps its chip; change that in the patch")
        show = import_show(
            files,
            controller or self.controller,
            selected_ports or self.selected_ports,
            self.chips(chips),
        )
        for port in show.ports:
            self._drop_default_orders(port)
        return show

    def text(self, imported: ImportedShow) -> str:
        """Apply the import to the patch, and return the patch's new text."""
        self._editor.remove_comments(_FIRST_CHANNEL_ADVICE)
        before = self._editor.text
        commented_ports = self._commented.keys() - self.chains
        for number in (port.number for port in imported.ports if port.number in commented_ports):
            if commented := commented_chains(self._editor).get(number):
                self._editor.rewrite(commented.text)
        ports = [self._with_chain_order(port) for port in imported.ports]
        if imported.controller.protocol == "DDP" and has_low_universes(
            self.chains, self.last_import
        ):
            ports = [on_low_universes(port) for port in ports]
        segments_by_port = {
            number: self._patch_segments(number)
            for number in self._port_numbers()
            if number is not None
        }
        for port in ports:
            if port.number in segments_by_port and not self._is_unchanged(port):
                index = self._chain_index(port.number)
                segments = segments_by_port[port.number]
                on_other_chains = self._on_other_chains(port, segments_by_port)
                update_segments(self._editor, index, port, segments, on_other_chains, self.notes)
        emptied = self.chains.keys() - {port.number for port in ports} - imported.untouched_ports
        new_ports = [port for port in ports if port.number not in self.chains]
        self._assign_outputs(new_ports, segments_by_port, emptied)
        for number in sorted(emptied):
            self._editor.comment_out(("chains", self._chain_index(number)))
            self.notes.about(f"port {number}", "has no models now, so its chain is commented out")
        self._store_last_import(self.last_import.updated_with(replace(imported, ports=ports)))
        if ports:
            self._set_show_channel(imported)
        self._check_inputs(imported)
        if imported.controller.name:
            self._editor.set((ORIGIN_KEY,), origin(imported))
        elif self._editor.text == before or not ports:
            # An upload that changed nothing, or has no ports, leaves the import notes as they are.
            return self._editor.text
        return _with_note_comments(self._editor.text, imported)

    def _port_numbers(self) -> list[int | None]:
        """Return the port of each chain in the edited text, or None where a chain has none."""
        return [port_of(chain) for chain in self._editor.get(("chains",))]

    def _chain_index(self, number: int) -> int:
        return self._port_numbers().index(number)

    def _chain_keys(self, number: int) -> Keys:
        """Return the keys of a port's chain, live or commented out.

        They are empty if it has none.
        """
        if number in self._port_numbers():
            return dict(self._editor.get(("chains", self._chain_index(number))))
        return self._commented[number].keys if number in self._commented else {}

    def _patch_segments(self, number: int) -> list[PatchSegment]:
        return match_segments(
            self._chain_keys(number).get("segments") or [], self.last_import.ports.get(number)
        )

    def _most_common_chip(self) -> tuple[Chip | None, str | None]:
        """Return the most common pair of chip and colour order among the chains with a port."""
        kinds = Counter(
            (chain.settings.chip, chain.settings.order) for chain in self.chains.values()
        )
        for (name, order), _ in kinds.most_common(1):
            return next(c.chip for c in self.chains.values() if c.settings.chip == name), order
        return None, None

    def _chain_order(self, port: PixelPort) -> str | None:
        """Return the `order` key of the port's chain, or the one that a new chain gets."""
        if keys := self._chain_keys(port.number):
            return keys.get("order")
        chip, order = self._most_common_chip()
        return order if port.chip == chip else chain_order(port)

    def _drop_default_orders(self, port: PixelPort) -> None:
        """Keep xLights' default colour order off the segments that have no order in the patch."""
        unordered = {
            model_name(existing)
            for existing in self._patch_segments(port.number)
            if "order" not in (existing.keys or {})
        }
        for segment in port.segments:
            if segment.plain and segment.name in unordered:
                del segment.keys["order"]

    def _with_chain_order(self, port: PixelPort) -> PixelPort:
        return without_default_orders(
            port, self._chain_order(port), self.last_import.ports.get(port.number, [])
        )

    def _is_unchanged(self, port: PixelPort) -> bool:
        """Say whether xLights gives the same segments as last time, and the chain has segments."""
        last = [segment.keys for segment in self.last_import.ports.get(port.number, [])]
        same = as_typed(last) == as_typed([segment.keys for segment in port.segments])
        return same and bool(self._chain_keys(port.number).get("segments"))

    def _on_other_chains(
        self, port: PixelPort, segments_by_port: dict[int, list[PatchSegment]]
    ) -> dict[str, PatchSegment]:
        """Return the imported segments of other chains, by model name.

        Chains with another kind of chip are left out, since their colour keys would not fit.
        """
        same_kind = [
            n for n, c in self.chains.items() if n != port.number and c.chip.kind == port.chip.kind
        ]
        return {
            model_name(segment): segment
            for n in same_kind
            for segment in segments_by_port[n]
            if not segment.added_by_user
        }

    def _assign_outputs(
        self,
        ports: list[PixelPort],
        segments_by_port: dict[int, list[PatchSegment]],
        emptied: set[int],
    ) -> None:
        """Add a chain for each new port, and move each restored chain whose output is taken."""
        plan = self.plan
        # What live chains claim, and what emptied or commented-out chains may need again.
        taken, reserved = set[str](), set[str]()
        for transfer in plan.transfers:
            chain_claims = {c: c.settings.output.claims(plan.board) for c in transfer.chains}
            emptied_chains = [c for c in chain_claims if c.settings.xlights_port in emptied]
            reserved.update(*(chain_claims.pop(chain) for chain in emptied_chains))
            taken.update(*chain_claims.values(), transfer.output.claims() if chain_claims else ())
        reserved.update(*(self._claims(commented.keys) for commented in self._commented.values()))
        need_output = []
        for port in ports:
            if port.number in segments_by_port and taken.isdisjoint(
                claims := self._claims(self._chain_keys(port.number))
            ):
                taken |= claims
                self.notes.about(port.name, "has models again, so its chain is back")
            else:
                need_output.append(port)
        hat = HATS.get(plan.patch.hat or "")
        numbers = [port.number for port in need_output]
        outputs = choose_outputs(numbers, plan.board, hat, taken, reserved, as_root=self._as_root)
        for port, (output, pin) in zip(need_output, outputs, strict=True):
            if port.number in segments_by_port:
                path = ("chains", self._chain_index(port.number), "output")
                self._editor.add_comment(path, f"It was on {flow_yaml(self._editor.get(path))}.")
                self._editor.set(path, output)
                self.notes.about(port.name, f"is back, but on {pin}, since its own output is taken")
            else:
                self._add_chain(port, output, pin, self._on_other_chains(port, segments_by_port))

    def _claims(self, chain: Keys) -> set[str]:
        """Return the hardware that a chain's output claims, or nothing if it cannot be read."""
        output = chain.get("output")
        with suppress(ValueError, LookupError, TypeError):
            keys: Keys = output if isinstance(output, dict) else {"driver": output}
            return pins_to_lock(keys, self.plan.board, HATS.get(self.plan.patch.hat or ""))
        return set()

    def _current_limits_on(self, output: Keys) -> Keys:
        """Return the current limit and supply of the chain that last used this output.

        That chain's LEDs may still be wired to the pin.
        """
        claims, supplies = self._claims({"output": output}), self.plan.patch.supplies
        for chain in map(self._chain_keys, [*self.chains, *self._commented]):
            if claims & self._claims(chain):
                limits = {key: chain[key] for key in ("max_current_ma", "supply") if key in chain}
                return {k: v for k, v in limits.items() if k != "supply" or str(v) in supplies}
        return {}

    def _add_chain(
        self, port: PixelPort, output: Keys, pin: str, on_other_chains: dict[str, PatchSegment]
    ) -> None:
        """Insert a chain for a new port, in port order and after the chains that have no port."""
        keys = chain_keys(port, output, self._chain_order(port))
        limits = self._current_limits_on(output)
        # Taken out and put back, so that the segments come after the limits in the text.
        del keys["segments"]
        keys |= {
            **limits,
            "segments": [new_segment_keys(segment, on_other_chains) for segment in port.segments],
        }
        names = {chain.get("name") for chain in self._editor.get(("chains",))}
        while keys["name"] in names:
            keys["name"] += " (xLights)"
        numbers = self._port_numbers()
        earlier = [
            index + 1
            for index, number in enumerate(numbers)
            if number is None or port_order(number) < port_order(port.number)
        ]
        self._editor.insert(("chains",), max(earlier, default=0), keys, {"output": pin})
        self.notes.add(f"{quoted(keys['name'])} is a new chain of {port.chip.name} on {pin}")
        if limits:
            self.notes.model(keys["name"], "has the current limit of the last chain on its pin")
        else:
            self.notes.model(keys["name"], "has no current limit; set max_current_ma or supply")
        chip_notes(port, keys.get("order"), self.notes)

    def _store_last_import(self, last_import: LastImport) -> None:
        if last_import != self.last_import:
            is_new = self._editor.get((LAST_IMPORT_KEY,)) is None
            self._editor.set((LAST_IMPORT_KEY,), last_import.pack())
            if is_new:
                self._editor.add_comment((LAST_IMPORT_KEY,), LAST_IMPORT_COMMENT)

    def _set_show_channel(self, imported: ImportedShow) -> None:
        if (channel := imported.show_channel or 1) != self.plan.patch.show_channel:
            self._editor.set((SHOW_CHANNEL_KEY,), imported.show_channel)
            self.notes.add(f"DDP channel 1 is now channel {channel} of the show's sequences")
        for note in playback_notes(imported, self.plan.patch.standalone):
            self.notes.add(note)

    def _check_inputs(self, imported: ImportedShow) -> None:
        """Note the settings of the patch that do not fit the protocol of xLights."""
        inputs, protocol = self.plan.patch.inputs, imported.controller.protocol
        key = {"E131": "sacn", "ArtNet": "artnet", "DDP": "ddp"}.get(protocol, "ddp")
        if getattr(inputs, key) is None:
            add_note = self.add_ddp_note if key == "ddp" else self.notes.add
            add_note(f"xLights sends {protocol}, but inputs.{key} is off; turn it on")
        elif key == "artnet" and inputs.artnet and inputs.artnet.universe_offset:
            self.notes.add("inputs.artnet.universe_offset moves xLights' universes; set it to 0")


def _with_note_comments(text: str, imported: ImportedShow) -> str:
    """Replace the import notes in the comments at the top of the patch."""
    lines = [line for line in text.split("\n") if not line.startswith(comment(NOTE_PREFIX))]
    header = next(
        n for n, line in enumerate(lines) if line[:1] != "#" or LAST_IMPORT_COMMENT in line
    )
    lines[header:header] = note_lines(imported)
    return "\n".join(lines)
