"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
import inspect
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from bayesmap.files import PathLike, replacing
from bayesmap.report import wording
from bayesmap.report.measure import Measure
from bayesmap.results.protocol import Result, Section
from bayesmap.versions import __version__

#: The scripts whose functions a section's own script calls.
_NEEDS = {"maps": ["viewer"], "trends": ["chart"], "atlas": ["viewer"], "profile": ["chart"]}
#: The sections with a style sheet of their own.
_STYLED = {"atlas"}


def write_report(
    fit: Result, path: PathLike, *, threshold: float | None = None, title: str | None = None, **options: Any
) -> Path:
    """Write the findings, maps, tables and diagnostics of a fit as one HTML file that works offline.

    An earlier file is replaced only by a complete one. The `options` are those of the result's ``page``.
    """
    return write_page(render_report(fit, threshold=threshold, title=title, **options), path)


def write_page(page: bytes, path: PathLike) -> Path:
    with replacing(path) as scratch:
        scratch.write_bytes(page)
    return Path(path).expanduser()


def render_report(
    fit: Result, *, threshold: float | None = None, title: str | None = None, **options: Any
) -> bytes:
    """The report's file, in UTF-8."""
    page = fit.page(**options) if threshold is None else fit.page(threshold, **options)
    return render_page(page, page.sections(), title or page.title)


def render_page(content: object, sections: Sequence[Section], title: str) -> bytes:
    """A page of any sections."""
    import jinja2

    folders = [Path(inspect.getfile(each)).with_name("templates") for each in type(content).__mro__[:-1]]
    loader = jinja2.FileSystemLoader([*folders, Path(__file__).with_name("templates")])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(
        content=content, wording=wording, measure=getattr(content, "measure", Measure())
    )
    data = {section.name: section.data for section in sections if section.data}
    scripts = ["page", *(each for name in data for each in (*_NEEDS.get(name, ()), name))]
    script = "".join(_asset(f"{name}.js") for name in dict.fromkeys(scripts))
    page = environment.get_template("page.html").render(
        title=title,
        sections=[
            (section, environment.get_template(f"{section.name}.html").render(section.values))
            for section in sections
        ],
        data=data,
        style="".join(_asset(f"{name}.css") for name in ["page", *filter(_STYLED.__contains__, data)]),
        script=script,
        # The browser runs this script and no other, whatever the data hold.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    return page.encode(errors="replace")


def _asset(name: str) -> str:
    return files("bayesmap.report").joinpath("assets", name).read_text(encoding="utf-8")
