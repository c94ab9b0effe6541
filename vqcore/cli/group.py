"""The `vqi` group: collects built-in and plugin commands, and turns errors into messages."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

import click

from ..errors import OptionError, VQError
from ..optional import optional_imports
from ..terminal import printable
from ..toolkit._compile import notices
from ..version import __version__
from .archiving import archive, extract
from .build_decoder import build_decoder
from .check import check
from .coding import decode, encode
from .compare import compare
from .display import escape_unencodable_output, say
from .info import info
from .interrupts import ending_on_interrupt
from .models import models
from .new_plugin import new_plugin
from .plugins import commands, plugins
from .train import train
from .verify import verify
from .warmup import warmup

# `vqi warmup` compiles only what saving and opening need, so it would not help training.
_WARMED_UP_COMMANDS = ("encode", "decode", "archive", "extract", "verify")


class _MainGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*super().list_commands(ctx), *commands})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, cmd_name) or commands.get(cmd_name)

    def main(self, *arguments: Any, **options: Any) -> Any:
        escape_unencodable_output()
        standalone = options.get("standalone_mode", True)
        with ending_on_interrupt() if standalone else contextlib.nullcontext():
            return super().main(*arguments, **options)

    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        with _errors_as_messages():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        def announce_compiling() -> None:
            if ctx.invoked_subcommand != warmup.name:
                can_warm_up = ctx.invoked_subcommand in _WARMED_UP_COMMANDS
                advice = " `vqi warmup` does this ahead." if can_warm_up else ""
                say(f"Compiling kernels on first use.{advice}", err=True)

        with _errors_as_messages(), notices.listening(announce_compiling):
            return super().invoke(ctx)


@contextlib.contextmanager
def _errors_as_messages() -> Iterator[None]:
    try:
        with optional_imports("this command"):
            yield
    except VQError as error:
        failure = click.UsageError if isinstance(error, OptionError) else click.ClickException
        raise failure(printable(str(error))) from error
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        # The message may quote a file name that came from a shell pattern, so escape it.
        raise click.UsageError(printable(error.format_message()), error.ctx) from error
    except MemoryError as error:
        raise click.ClickException("out of memory") from error
    except BrokenPipeError:
        raise  # The reader closed the pipe, and click exits without a message.
    except OSError as error:
        _drop_unwritable_output()
        raise click.ClickException(printable(str(error))) from error


def _drop_unwritable_output() -> None:
    """Discard buffered output that cannot be written, so that Python does not retry it at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    cls=_MainGroup,
    commands=[
        encode,
        decode,
        archive,
        extract,
        info,
        verify,
        train,
        models,
        plugins,
        compare,
        warmup,
        new_plugin,
        check,
        build_decoder,
    ],
)
@click.version_option(__version__, prog_name="vqi")
def main() -> None:
    """Vector-quantization image coding.

    \b
    Example:
      vqi encode photo.png -o photo.vqi --quality 60
    """
