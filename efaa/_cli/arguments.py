"""The commands and their flags. Nothing heavy is imported, so that ``--help`` answers at once."""

import re
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace, RawDescriptionHelpFormatter
from pathlib import Path
from typing import Any, NoReturn

from efaa import __version__
from efaa._errors import InputError

_EXAMPLES = """examples:
  efaa predict --antennas 128x32 --snr-db 0:2:12
  efaa simulate --channel measured.mat --snr-db 0 5 10 20 --rare
  efaa design --antennas 128x32 --ber 1e-3
  efaa design --antennas 8x4 --ber 1e-3 --detector bp ep lmmse
  efaa design --channel measured.mat --code 5g --length 1040 --rate 1/2 --bler 0.1
  efaa design --gaussian --code wimax.alist --bler 0.01

"efaa predict --help" lists the flags of a command."""


def _count(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


# Each group maps a flag, with any other spelling of it, to its keywords for ``add_argument``.
Flags = dict[str, dict[str, Any]]

_SEVERAL = {"nargs": "+", "action": "extend"}
_SWITCH = {"action": BooleanOptionalAction}

_CHANNEL: Flags = {
    "--antennas": {"metavar": "RXxTX", "help": "Rayleigh channels of this size, such as 64x32"},
    "--gaussian": {"action": "store_true", "help": "the plain Gaussian channel, with one antenna and no fading"},
    "--channel": {
        **_SEVERAL,
        "metavar": "FILE",
        "help": "a .npy, .npz, .mat, HDF5, CSV or text file; the draws of several are joined",
    },
}
_SYSTEM: Flags = {
    "--correlation": {"type": float, "help": "between neighbouring antennas, with --antennas"},
    "--variable": {"help": "which array of the file to read, such as H, chan.H or H{1}"},
    "--axes": {"help": "a name for each of its axes, such as tx,rx,draw,draw,complex"},
    "--normalise --normalize": {"metavar": "draw|stream", "help": "power control: the same power for each of these"},
    "--iterations": {"type": int, "help": "default 20"},
    "--modulation": {"help": "bpsk, qpsk (default), 16qam, 64qam or 256qam"},
    "--snr-definition": {
        "help": "paper (default), per-antenna or ebn0. The paper's SNR, and ebn0 with it, includes the array gain: for "
        "a textbook's Eb/N0 at each receive antenna, add 10 log10(RX) dB, so that 10 dB there is 13.01 dB here for 2x2"
    },
    "--detector": {"help": "bp (default), bp-hard, edge-ep, ep, lmmse, zf or ml"},
    "--damping": {"type": float, "help": "the weight of the old message; default 0, and 0.9 for ep"},
    "--pilots": {"type": int, "help": "estimate the channel from so many pilot symbols; by default it is known"},
    "--seed": {"type": int, "help": "default 0"},
    "--progress": {**_SWITCH, "default": None, "help": "default: on a terminal"},
    "--format": {"type": str.lower, "choices": ["table", "csv", "json"], "default": "table", "help": "default table"},
    "--plot": {"type": Path, "metavar": "FILE", "help": "also draw a sweep or the block errors, as .png, .pdf or .svg"},
}
_SWEEP: Flags = {
    "--snr-db --snr": {
        "nargs": "+",
        "required": True,
        "help": "9, or 4 7 9, or start:step:stop such as -10:2:10, or 0:20",
    },
    "--by-stream": {"action": "store_true", "help": "also give the last BER of each stream"},
}
_FORMULA: Flags = {
    "--method": {"help": "take a formula, and not a measurement: efaa (the paper's), mmse or ep"},
    "--confirm": {**_SWITCH, "help": "measure; default: unless a method is named"},
    "--j": {"help": "exact (default) or fit"},
    "--draws": {"type": int, "help": "Rayleigh matrices to average over"},
    "--spot-check": {**_SWITCH, "help": "check a formula by a short run; default on"},
}
_LONG_RUN: Flags = {
    "--max-vectors": {"type": _count, "help": "end an SNR here; default 10000, or millions for --rare and design"},
    "--workers": {"type": int, "help": "default one a core"},
    "--checkpoint": {"metavar": "PATH", "help": "save progress here, and resume from it"},
    "--scheduler": {"metavar": "ADDRESS", "help": "run on the Dask cluster at this address"},
}
_STOPPING: Flags = {
    "--min-errors": {"type": _count, "help": "end an SNR at this many errors, or none; default 1000"},
    "--rare": {"action": "store_true", "help": "measure the last BER by splitting, however low it is"},
    "--relative-error": {"type": float, "help": "with --rare, the interval's half-width; default 0.3"},
    "--lowest-ber": {"type": float, "help": "with --rare, only bound a BER below this; default 1e-16"},
}
_DESIGN: Flags = {
    "--detector": _SYSTEM["--detector"] | _SEVERAL,
    "--ber": {"type": float, "help": "the target without a code, such as 1e-3"},
}
CODED: Flags = {
    "--code": {"help": "in place of --ber, an LDPC code: 5g, degrees such as 3,6, or a file; the detector is then ep"},
    "--rate": {"help": "that of --code 5g, such as 1/2; by itself, an ideal code of this rate"},
    "--entries": {"help": "shifts or edges, for a code's table that could hold either"},
    "--lifting": {"type": int, "help": "the size of the circulants, if the code's file does not give it"},
    "--code-variable": {"help": "which array of the code's file to read"},
    "--punctured": {**_SEVERAL, "help": "the columns of the code that are not sent, such as 0 1, or 22:51"},
    "--bler": {"type": float, "help": "with a code, the share of its blocks that may fail, such as 0.1"},
    "--length": {"type": int, "help": "the bits that are sent in a codeword, unless the code fixes that"},
    "--codeword": {"help": "stream (default), for one on each stream, or shared"},
    "--fades": {"type": int, "help": "how many consecutive draws a codeword spans; default 1"},
    "--decoder": {"help": "sum-product (default) or min-sum"},
    "--decoder-iterations": {"type": int, "help": "default 50"},
    "--rounds": {"type": int, "help": "with --bler, how often the detector and the decoder take turns; default 1"},
    "--relative-error": {"type": float, "help": "measure each block error rate at least so precisely"},
    "--by-stream": {**_SWITCH, "help": "with --bler, also find what each user needs; default on"},
}
_BOOK_FORM: Flags = {
    "--out": {"type": Path, "metavar": "DIR", "default": "_build/html", "help": "default _build/html"},
    "--pdf": {
        "type": Path,
        "metavar": "FILE",
        "nargs": "?",
        "const": "_build/efaa.pdf",
        "help": "write one PDF in place of the site; default _build/efaa.pdf",
    },
}
_BOOK: Flags = {
    "--repository": {"metavar": "URL", "default": None, "help": "link the pages to this repository, and to Binder"}
}
_FIGURES: Flags = {
    "numbers": {"type": int, "metavar": "N", "nargs": "*", "default": [], "help": "default: all ten"},
    "--out": {"type": Path, "metavar": "DIR", "default": "figures", "help": "default figures"},
    "--profile": {"choices": ["quick", "paper"], "default": "quick", "help": "default quick"},
    "-p": {"action": "append", "nargs": 2, "metavar": ("NAME", "VALUE"), "default": [], "help": "a parameter"},
}

# A command has a summary, any flags that exclude each other, and its other flags.
_COMMANDS = {
    "predict": ("the AMI and BER, in seconds", _CHANNEL, _SWEEP | _SYSTEM | _FORMULA),
    "simulate": ("measure them at length", _CHANNEL, _SWEEP | _SYSTEM | _LONG_RUN | _STOPPING),
    "design": ("find the SNR for a BER or for a code", _CHANNEL, _SYSTEM | _FORMULA | _LONG_RUN | _DESIGN | CODED),
    "book": ("execute the chapters and build the book", _BOOK_FORM, _BOOK),
    "figures": ("regenerate the paper's figures", {}, _FIGURES),
}


class _RaisingParser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -10:2:10 and -5dB.npz are values, as from Python 3.14

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def parse(arguments: list[str]) -> Namespace:
    """The command and its flags. A flag that was left out is absent, so that the library's default applies."""
    parser = _RaisingParser(prog="efaa", description="Predict and simulate iterative MIMO detection.", epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"efaa {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (summary, alternatives, flags) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, argument_default=SUPPRESS)
        if alternatives:
            _add(alternatives, command.add_mutually_exclusive_group(required=name != "book"))
        _add(flags, command)
    if not arguments:
        parser.print_help()
        raise InputError("one of these commands is required")
    return parser.parse_args(arguments)


def _add(flags: Flags, parser: Any) -> None:
    for spellings, keywords in flags.items():
        parser.add_argument(*spellings.split(), **keywords)
