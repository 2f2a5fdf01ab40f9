"""Putting the page together. It is one file, with Plotly's script and all data inside."""

import base64
import gzip
import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from bpbopt._util.texts import last_lines
from bpbopt.errors import InputError, RunError
from bpbopt.problem.expressions.syntax import shown_name
from bpbopt.report.importance import ObjectiveModel
from bpbopt.report.plots.marks import Figure, with_units
from bpbopt.report.progress import Progress, progress_of
from bpbopt.report.run_page import describe_run
from bpbopt.report.stored_run import StoredRun
from bpbopt.report.stored_sheet import StoredSheet
from bpbopt.storage import files
from bpbopt.storage.folder import CONFIG, IDENTITY, SPEEDUP, SWEEP, is_in_use
from bpbopt.study.results import formatting, verdicts
from bpbopt.version import __version__

REPORT = "report.html"
_STATIC = Path(__file__).with_name("static")
#: Longer data is compressed.
_LONGEST_PLAIN_DATA = 1_000_000


class Content(NamedTuple):
    """What changes as a run goes on."""

    html: str
    #: The figures and tables as JSON or, if that is long, as a JSON string of its gzip in base64.
    data: str


def write_report(folder: Path) -> Path:
    name = folder.resolve().name
    if (folder / IDENTITY).is_file():
        run = StoredRun(folder, with_details=True)
        progress = progress_of(folder, run.config, run.count)
        page = whole_page(name, content_of(run, run.models(), folder / CONFIG, progress))
    elif (folder / SWEEP).is_file() or (folder / SPEEDUP).is_file():
        page = _experiment_page(name, folder)
    else:
        raise InputError(f"{folder} holds no run, sweep or speed-up experiment")
    files.write_text(folder / REPORT, page)
    return folder / REPORT


def write_sheet_report(sheet: StoredSheet, name: str, config: Path, path: Path) -> None:
    files.write_text(path, whole_page(name, content_of(sheet, sheet.models(), config, None)))


def content_of(
    run: StoredRun, models: dict[str, ObjectiveModel], config: Path, progress: Progress | None
) -> Content:
    """Build the HTML of a report's body, and the data of its figures and tables.

    `progress` is None if the report is of a sheet of results and not of a run.
    """
    figures: dict[str, Figure] = {}

    def plot(figure: Figure, key: str, kind: str = "") -> Markup:
        figures[key] = with_units(figure, run.problem.units)
        return Markup('<div class="plot {}" id="plot-{}" data-plot="{}"></div>').format(
            kind, key, key
        )

    described = describe_run(run, models, progress)
    html = _render("run.html", plot=plot, progress=progress, config=_text_of(config), **described)
    data = json.dumps(
        {"figures": figures, "tables": described["tables"]}, separators=(",", ":"), allow_nan=False
    )
    if len(data) > _LONGEST_PLAIN_DATA:
        data = json.dumps(base64.b64encode(gzip.compress(data.encode(), 4, mtime=0)).decode())
    # No "<" must stand inside a script element, since "</script" in a label would end it.
    return Content(html, data.replace("<", "\\u003c"))


def progress_html(progress: Progress) -> dict[str, str]:
    """Return the parts of the page that change from second to second, by their elements' ids."""
    return {part: _render(f"{part}.html", progress=progress) for part in ("progress", "slaves")}


def whole_page(name: str, content: Content, live_version: int | None = None) -> str:
    """Return a complete HTML page that holds `content` and all the scripts that it needs.

    If `live_version` is given, the page asks its server for later versions.
    """
    scripts = ["plots.js", "table.js", "page.js", *["live.js"] * (live_version is not None)]
    return _render(
        "interactive.html",
        name=name,
        html=Markup(content.html),
        data=Markup(content.data),
        live_version=live_version,
        plotly=Markup(_plotly_script()),
        script=Markup("\n".join((_STATIC / each).read_text("utf-8") for each in scripts)),
    )


def _plotly_script() -> str:
    """Return the text of the JavaScript library that comes with the Plotly package.

    The report needs only that script, so the package is not imported, which would be slow.
    """
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise RunError("the report needs Plotly: pip install plotly")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _experiment_page(name: str, folder: Path) -> str:
    from bpbopt.report import experiment_pages  # It imports matplotlib, which is slow.

    is_a_sweep = (folder / SWEEP).is_file()
    describe = experiment_pages.describe_sweep if is_a_sweep else experiment_pages.describe_speedup
    return _render(
        "sweep.html" if is_a_sweep else "speedup.html",
        name=name,
        running=is_in_use(folder),
        config=_text_of(folder / CONFIG),
        **describe(folder),
    )


def _text_of(config: Path) -> str | None:
    return config.read_text("utf-8", "replace") if config.exists() else None


def _render(template: str, **names: Any) -> str:
    return _templates().get_template(template).render(version=__version__, **names)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([Path(__file__).with_name("templates"), _STATIC]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "value": formatting.value,
        "figure": formatting.figure,
        "duration": formatting.duration,
        "rough": formatting.rough,
        "setting": formatting.setting,
        "point_text": formatting.point_text,
        "shown_name": shown_name,
        "item_details": formatting.item_details,
        "output": formatting.output,
        "estimated": formatting.estimated,
        "supported": formatting.supported,
        "bounds": formatting.bounds,
        "last_lines": last_lines,
        "nearness": verdicts.nearness,
        "standing": verdicts.standing,
        "count": lambda number: f"{number:,.0f}",
        "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    }
    return environment
