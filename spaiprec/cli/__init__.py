"""The command line. It exits with 0 if the solve converged, 1 if not, and 2 for bad input."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Sequence

from spaiprec.cli.arguments import parse
from spaiprec.cli.system import READER_OPTIONS
from spaiprec.refinement.result import ConvergenceWarning

__all__ = ["main"]

_NAMES = "|".join([*READER_OPTIONS, "null_space"])
_KEYWORD = re.compile(rf'\b((?:b_|null_|near_)?(?:{_NAMES}))=(?:"([^"]*)"|([\w.]*\w))?')


def main(argv: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit code."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # a legacy code page has no κ
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the report says the same
            warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
            code = arguments.run(arguments)
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # the reader has left, as `head` does; keep Python's last flush quiet
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        _say("error", _KEYWORD.sub(_as_flag, str(error) or type(error).__name__))
    except KeyboardInterrupt:
        return 130
    return 2


def _as_flag(keyword: re.Match[str]) -> str:
    """The readers' errors name an option as Python spells it."""
    return f"--{keyword[1].replace('_', '-')} {keyword[2] or keyword[3] or ''}".strip()


def _say(kind: str, message: str) -> None:
    print(f"spaiprec: {kind}: {' '.join(message.split())}", file=sys.stderr)
