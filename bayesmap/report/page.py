"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from bayesmap import __version__
from bayesmap.files import PathLike, replacing
from bayesmap.report import wording
from bayesmap.report.content import Content
from bayesmap.report.estimate_page import EstimateContent, content_of, estimate_sections
from bayesmap.report.sections import SECTIONS, Section

if TYPE_CHECKING:
    from bayesmap.frequentist.estimate import Estimate
    from bayesmap.results.fit import Fit


def write_report(
    fit: "Fit | Estimate", path: PathLike, *, threshold: float = 1.0, title: str | None = None
) -> Path:
    """Write the findings, maps, tables and diagnostics of a fit as one HTML file that works offline.

    Parameters
    ----------
    fit
        The fit to report.
    path
        The file to write. An earlier one is replaced only by a complete one.
    threshold
        The relative risk that the exceedance probabilities refer to.
    title
        The heading, shown as written.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    page = render_report(fit, threshold=threshold, title=title)
    with replacing(path) as scratch:
        scratch.write_bytes(page)
    return Path(path).expanduser()


def render_report(fit: "Fit | Estimate", *, threshold: float = 1.0, title: str | None = None) -> bytes:
    """The report's file, in UTF-8."""
    content = content_of(fit, threshold)
    if isinstance(content, EstimateContent):
        sections = estimate_sections(content)
    else:
        sections = [section for build in SECTIONS if (section := build(content)) is not None]
    return render_page(content, sections, title or f"Disease map: relative risk by {content.keys}")


def render_page(content: Content, sections: Sequence[Section], title: str) -> bytes:
    """A page of any sections."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesmap.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(content=content, wording=wording)
    data = {section.name: section.data for section in sections if section.data}
    script = "".join(_asset(f"{name}.js") for name in ["page", *data])
    page = environment.get_template("page.html").render(
        title=title,
        sections=[
            (section, environment.get_template(f"{section.name}.html").render(section.values))
            for section in sections
        ],
        data=data,
        style=_asset("page.css"),
        script=script,
        # The browser runs this script and no other, whatever the data hold.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    return page.encode(errors="replace")


def _asset(name: str) -> str:
    return files("bayesmap.report").joinpath("assets", name).read_text(encoding="utf-8")
