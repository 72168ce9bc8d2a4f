"""Refreshing an imported patch's segments, so that all else stays as typed."""

from ..chips import Chip
from ..config.editor import Editor
from ..config.writing import comment
from ..errors import UsageError
from ..patch.load import plan_from_text
from ..pi.boards import Board
from ..pi.hats import HATS
from ..setup.wiring import choose_outputs
from .importer import Imported, PixelPort, import_show
from .ports import port_order
from .segments import OWNED_KEYS
from .showfiles import ShowFiles
from .writer import NOTE, ORIGIN_KEY, chain_keys, note_lines, origin


class Update:
    def __init__(self, text: str, file: str, board: Board | None = None) -> None:
        self._plan, self._editor = plan_from_text(text, file, board), Editor(text, file)
        self._chains = {
            chain.settings.xlights_port: chain
            for chain in self._plan.chains
            if chain.settings.xlights_port is not None
        }
        if not self._chains:
            raise UsageError(f"{file} has no chain with 'xlights_port'; import it afresh with -o")

    def read_show(
        self, files: ShowFiles, controller: str | None, choice: list[int] | None, chip: Chip | None
    ) -> Imported:
        name, ports = (self._editor.get((ORIGIN_KEY, key)) for key in ("controller", "ports"))
        if controller is None and isinstance(name, str):
            controller = name
        if choice is None and isinstance(ports, list):
            choice = [int(port) for port in ports if str(port).isdecimal()]
        chips = {port: chain.chip for port, chain in self._chains.items()}
        return import_show(files, controller, choice, chip, chips)

    def text(self, imported: Imported) -> str:
        """The refreshed patch. Adds to the import's notes."""
        editor, ports = self._editor, {port.number: port for port in imported.ports}
        for number, chain in self._chains.items():
            if number in ports:
                self._refresh(chain.index, ports[number])
        self._add([port for port in imported.ports if port.number not in self._chains])
        for number in self._chains.keys() - ports.keys():
            imported.notes.append(f"port {number} has no models now, so its chain is commented out")
            editor.comment_out(("chains", self._numbers().index(number)))
        editor.set((ORIGIN_KEY,), origin(imported))
        lines = [line for line in editor.text.split("\n") if not line.startswith(comment(NOTE))]
        header = next(index for index, line in enumerate(lines) if not line.startswith("#"))
        lines[header:header] = note_lines(imported)
        return "\n".join(lines)

    def _numbers(self) -> list[int | None]:
        typed = (chain.get("xlights_port") for chain in self._editor.get(("chains",)))
        return [None if port is None else int(float(port)) for port in typed]

    def _add(self, ports: list[PixelPort]) -> None:
        plan = self._plan
        taken = set[str]().union(*(each.claims for each in plan.transfers))
        hat = HATS.get(plan.patch.hat or "")
        outputs = choose_outputs([port.number for port in ports], plan.board, hat, taken)
        for port, (output, pin) in zip(ports, outputs, strict=True):
            earlier = [
                index + 1
                for index, number in enumerate(self._numbers())
                if number is not None and port_order(number) < port_order(port.number)
            ]
            at = max(earlier, default=0)
            self._editor.insert(("chains",), at, chain_keys(port, output), {"output": pin})

    def _refresh(self, index: int, port: PixelPort) -> None:
        editor, path = self._editor, ("chains", index, "segments")
        for place, fresh in enumerate(port.segments):
            names = [segment.get("name") for segment in editor.get(path) or []]
            if fresh["name"] not in names[place:]:
                editor.insert(path, place, fresh)
                continue
            if (old := names.index(fresh["name"], place)) != place:
                editor.move((*path, old), place)
            own = {k: v for k, v in editor.get((*path, place)).items() if k not in OWNED_KEYS}
            editor.set((*path, place), fresh | own)
        while len(editor.get(path)) > len(port.segments):
            editor.remove((*path, len(port.segments)), keep_comments=True)
