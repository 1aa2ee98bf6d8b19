"""Defines `cohortcast forecast`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cohortcast.cli.shared import stop
from cohortcast.core.errors import Refusal


def forecast(
    file: Annotated[Path, typer.Argument(help="Any file that an upload takes.")],
    model: Annotated[str, typer.Option(help="The model's name, such as municipal_pooled or mortality.")],
    horizon: Annotated[int | None, typer.Option(help="Steps after the last year. Default: the model's own.")] = None,
    table: Annotated[str | None, typer.Option(help="The forecast table. Default: the model's first.")] = None,
    output: Annotated[Path | None, typer.Option(help="A .csv, .xlsx or .parquet file. Default: print CSV.")] = None,
    reading: Annotated[
        list[str] | None, typer.Option("--read", help="A parameter of an upload, as in unit=thousands. Repeatable.")
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", help="A further input, as in exposure=FILE. Repeatable.")
    ] = None,
    request: Annotated[
        str | None, typer.Option(help="Further fields of a run as JSON: options, where, value, to_year and so on.")
    ] = None,
) -> None:
    """Fit a model to a file and write its forecast, with no server. Warnings go to standard error."""
    from cohortcast.library.shell import file_ending, forecast_file  # slow to import, and no other command needs it

    try:
        ending = file_ending(output)
        made = forecast_file(
            file, model, horizon=horizon, table=table, reading=reading or [], inputs=inputs or [], request=request
        )
        content = b"".join(made.as_file(ending))
        for warning in made.run.warnings:
            typer.echo(f"Warning {warning.code}: {_printable(warning.message)}", err=True)
        if output is None:
            sys.stdout.buffer.write(content)
        else:
            output.write_bytes(content)
    except Refusal as refusal:
        stop(f"Refused, {refusal.code}: {_printable(refusal.detail)}")
    except BrokenPipeError:
        raise  # the reader has seen enough, which typer handles quietly
    except OSError as error:
        stop(f"Cannot use {error.filename}: {error.strerror}. Check the path.")


def _printable(message: str) -> str:
    """Keep a file's own text from moving the terminal's cursor, or from forging a line."""
    return "".join(letter if letter.isprintable() else " " for letter in message)
