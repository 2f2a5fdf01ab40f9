"""bpbopt report."""

from pathlib import Path
from typing import Annotated

import typer

from bpbopt._util.platforms import quoted
from bpbopt.cli import console, options
from bpbopt.cli.suggest_command import config_path
from bpbopt.config.loading import Config
from bpbopt.errors import InputError
from bpbopt.storage.sheets.opening import file_and_worksheet
from bpbopt.storage.sheets.sheet import Sheet


def report(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RUN|SHEET", help="An output folder, or a sheet of results.", show_default=False
        ),
    ],
    config_file: options.SheetConfig = None,
    quiet: options.Quiet = False,
) -> None:
    """Write one offline page: report.html in a folder, or NAME.report.html beside a sheet.

    Example: bpbopt report runs/first
    """
    from bpbopt.report import page  # It imports SciPy, which is slow.
    from bpbopt.report.stored_sheet import StoredSheet

    source = source.expanduser()
    file, _ = file_and_worksheet(source)
    if file.is_file():
        config = config_path(config_file, file)
        study = Config(config).study_for_a_sheet()
        cells = Sheet.at(source.absolute(), study.problem, keeps_other_columns=True)
        study.problem.units.fill_in(cells.units)
        arguments = quoted(str(source)) + f" -c {quoted(str(config))}" * (config_file is not None)
        sheet = StoredSheet(study, cells, arguments)
        path = file.with_name(f"{file.stem}.{page.REPORT}")
        page.write_sheet_report(sheet, source.name, config, path)
    elif config_file is not None:
        raise InputError(f"--config is for a sheet, and {source} is no file")
    else:
        path = page.write_report(source)
    if not quiet:
        console.say(str(path))
