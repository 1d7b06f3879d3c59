"""The `evcosim` command. It finds its subcommands in `evcosim.tools.commands`."""

import atexit
import codecs
import errno
import gc
import io
import logging
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from anyascii import anyascii

from evcosim.fmus.codegen import memo
from evcosim.fmus.errors import InputError, RunError
from evcosim.tools import commands


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"evcosim {version('evcosim')}")
        raise typer.Exit


def create_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def evcosim(
        version: Annotated[
            bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
        ] = False,
    ) -> None:
        """Electric-vehicle plants and optimal controllers as FMUs, co-simulated under disturbances."""

    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        import_module(module.name).register(app)
    return app


class _ToStderr(logging.Handler):
    """Looks the stream up for each message, since a progress bar replaces it."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        if prefix and record.getMessage() in self._warned:  # each variant reads the same files
            return
        if prefix:
            self._warned.add(record.getMessage())
        print(prefix + record.getMessage(), file=sys.stderr)


def _transliterate(error: Any) -> tuple[str, int]:
    return anyascii(error.object[error.start : error.end]), error.end


codecs.register_error("anyascii", _transliterate)


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 1 if the run failed and 2 on bad input."""
    if arguments is None:  # a program that passes arguments may have changed any module
        memo.enable()
        if sys.argv[1:2] in (["run"], ["compare"]):  # they make little garbage, and scanning the imports is slow
            gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)  # spares the last scan
    for stream in (sys.stdout, sys.stderr):  # on Windows, redirected output has a code page that lacks signs such as ≤
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="anyascii")
    log = logging.getLogger("evcosim")
    handler = _ToStderr()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        create_app()(args=arguments, prog_name="evcosim")
    except InputError as error:
        _fail(str(error), 2)
    except RunError as error:
        _fail(str(error), 1)
    except OSError as error:
        bad_path = error.filename and error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2 if bad_path else 1)
    finally:
        log.removeHandler(handler)
        memo.disable()
