"""The address sheet as CSV: a row for each universe of a segment, and each control channel."""

import csv
import io
import re

from .sheet import Sheet

_HEADINGS = (
    *("Chain", "Segment", "Universe", "First channel", "Last channel", "First pixel", "Last pixel"),
    *("Channels a pixel", "Input", "Art-Net universe", "Segment's DDP channel", "Chip", "Output"),
)
# A spreadsheet would run these as formulas, or turn them into numbers, dates or truth values.
_NOT_TEXT = re.compile(
    r"\s*([-=+@.($0-9]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*[ -]\d+$)",
    re.I,
)


def csv_text(sheet: Sheet) -> str:
    """Return the sheet as CSV. It starts with a byte-order mark, or Excel misreads accents."""
    out = io.StringIO("\ufeff")
    out.seek(1)
    rows = csv.writer(out)
    rows.writerow(_HEADINGS)
    for chain in sheet["chains"]:
        output = " ".join(f"{key} {value}" for key, value in chain["output"].items())
        for segment in chain["segments"]:
            rows.writerows(
                (
                    *map(_as_text, (chain["name"], segment["name"])),
                    *run.values(),
                    *(segment["channels_per_pixel"], segment["input"]),
                    *(run["universe"] - sheet["artnet_universe_offset"], segment["ddp_channel"]),
                    *(_as_text(chain["chip"]), output.removeprefix("driver ")),
                )
                for run in segment["addresses"]
            )
    for control in sheet["controls"]:
        universe, first, names = control["universe"], control["channel"], control["channels"]
        rows.writerows(
            (
                *(_as_text(control["zone"]), f"control: {name}", universe, channel, channel),
                *("", "", "", control["mode"], universe - sheet["artnet_universe_offset"]),
                *("", "", ""),
            )
            for channel, name in enumerate(names, first)
        )
    return out.getvalue()


def _as_text(name: str) -> str:
    """Return a name in a form that a spreadsheet keeps as text."""
    return f"'{name}" if _NOT_TEXT.match(name) else name
