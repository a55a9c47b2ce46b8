"""The `faintfit` command. Each subcommand is imported only when it runs."""

import gc
import importlib
import io
import os
import sys
from typing import Any

import click

import faintfit
from faintfit.console import spelled_out
from faintfit.errors import InputError, abridged
from faintfit.memory import keep_memory_at_hand

_INTERRUPTED = 130
_COMMANDS = {
    "demo": "Fit a simulated observation, and compare with the truth.",
    "fit": "Fit spectra, event lists or lists of photon energies.",
    "models": "List the components, or describe one.",
    "compare": "Fit with all six statistics; vary the band and the binning.",
    "plot": "Draw saved results, together on one pair of axes.",
    "plan": "Find the exposure that a measurement needs.",
    "simulate": "Write a simulated spectrum or event list.",
    "study": "Run a Monte-Carlo experiment.",
    "batch": "Fit a catalogue of sources.",
    "stack": "Fit the mean spectrum of many faint sources.",
    "population": "Learn a batch's population, and refine each source with it.",
    "export": "Write a catalogue as LaTeX, VOTable or ECSV, or a fit as a script.",
}


class _BadInput(click.ClickException):
    exit_code = 2


class _SpellingStream(io.TextIOWrapper):
    """Symbols that the stream's encoding lacks are spelled out."""

    def write(self, text: str) -> int:
        super().write(spelled_out(text, self.encoding))
        return len(text)


class _StandardOutput(_SpellingStream):
    """A full disk behind a redirection is a bad output like any other."""

    def write(self, text: str) -> int:
        try:
            written = super().write(text)
            self.flush()
        except BrokenPipeError:
            raise  # the reader has seen enough, and Click ends quietly
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())  # Python flushes again on exit
            raise _BadInput(
                f"standard output: cannot be written ({error.strerror}). "
                "Free the place, or redirect it elsewhere."
            ) from None
        return written


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"faintfit.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        from faintfit.cli.compiling import announce_compiling

        try:
            with announce_compiling():
                return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(error.with_flags) from None
        except click.UsageError as error:
            message = error.format_message()  # which quotes the whole of a bad value
            if abridged(message) == message:
                raise
            raise click.UsageError(abridged(message), error.ctx) from None
        except MemoryError:
            raise _BadInput(
                "there is not enough memory for these inputs and options. Allow the command "
                "more, or use smaller files or fewer simulations."
            ) from None
        except KeyboardInterrupt:
            resumable = ctx.invoked_subcommand == "batch"
            advice = " Run the same command again to resume." if resumable else ""
            click.echo(f"Stopped.{advice}", err=True)
            sys.exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(faintfit.__version__, prog_name="faintfit")
def cli() -> None:
    """Fit faint X-ray spectra with the unbinned Poisson likelihood."""


def _rewrapped(stream: Any, redirected: type[_SpellingStream]) -> Any:
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="backslashreplace")
    kind, encoding = _SpellingStream if stream.isatty() else redirected, stream.encoding
    if kind is _SpellingStream and encoding.lower().startswith("utf"):
        return stream
    binary: Any = stream.detach()
    if isinstance(binary, io.RawIOBase):  # python -u, which would pass over a short write
        binary = io.BufferedWriter(binary)
    return kind(binary, encoding, errors="backslashreplace", line_buffering=True)


def main() -> None:
    sys.stdout = _rewrapped(sys.stdout, _StandardOutput)
    sys.stderr = _rewrapped(sys.stderr, _SpellingStream)
    # Our matrices are small, and idle BLAS threads spin on the cores that simulations need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_memory_at_hand()
    try:
        cli(prog_name="faintfit")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            os._exit(_INTERRUPTED)  # Python would wait for the threads that are inside a kernel
        raise
    finally:
        gc.freeze()  # spares the last search for garbage, on exit
