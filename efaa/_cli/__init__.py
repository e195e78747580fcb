"""The ``efaa`` command: running it, and reporting its errors."""

import gc
import os
import sys
import threading
import traceback
import warnings
from argparse import Namespace
from typing import NoReturn

from efaa._cli.arguments import parse
from efaa._errors import InputError


def _run(flags: Namespace) -> None:
    """Run a command. Each imports only what it needs, since loading the libraries takes seconds."""
    if "pdf" in flags:
        from efaa._book.pdf import build_pdf

        if flags.repository is not None:
            raise InputError("--repository is for the site, and cannot be given with --pdf")
        print(build_pdf(flags.pdf))
    elif flags.command == "book":
        from efaa._book.site import build_book

        print(build_book(flags.out, repository=flags.repository))
    elif flags.command == "figures":
        from efaa._book.figures import build_figures

        print(build_figures(flags.numbers, flags.out, flags.profile, dict(flags.p)))
    elif "ber" in flags:
        from efaa._cli.design import design

        design(flags)
    elif flags.command == "design":
        from efaa._cli.coded import design_coded

        design_coded(flags)
    else:
        from efaa._cli.sweep import sweep

        sweep(flags)


def remark(sentence: object) -> None:
    """Say something beside the result, in one line on standard error."""
    print("efaa:", *str(sentence).split(), file=sys.stderr)


def main(arguments: list[str]) -> int:
    """Run the command. It exits with 0, 2 for bad input or an unreachable target, 1 for a bug, or 130 after Ctrl-C."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: remark(f"warning: {message}")
            _run(parse(arguments))
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError, ModuleNotFoundError) as error:
        remark(f"error: {error}")
        return 2
    except Exception:
        traceback.print_exc()
        remark("internal error: efaa did not expect this; please report it with the lines above")
        return 1
    except KeyboardInterrupt:
        saved = any(each.startswith("--checkpoint") for each in arguments)
        remark("interrupted: the same command resumes" if saved else "interrupted: nothing was saved")
        return 130
    return 0


def start() -> NoReturn:
    """Run as a program. Scanning the libraries for garbage, on the way in and out, would take a third of a run."""
    gc.set_threshold(500_000)
    status = main(sys.argv[1:])
    if threading.active_count() > 1 and status:  # after an error or Ctrl-C, do not wait for work that is under way
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)
