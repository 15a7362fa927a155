"""What a replay and a list of series have in common."""

from abc import abstractmethod
from functools import partial
from pathlib import Path

import pandas as pd

from bayesmap.files import PathLike
from bayesmap.report.folder import Writer
from bayesmap.report.outputs import write_csv
from bayesmap.surveillance.folder import summary_text, write_run
from bayesmap.surveillance.tables import Lines


class Listing(Lines):
    """A result that is a page and some tables."""

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame]: ...

    @abstractmethod
    def _page(self, title: str | None) -> bytes: ...

    def report(self, path: PathLike = "report.html", title: str | None = None) -> Path:
        """Write the page as one HTML file that works offline."""
        from bayesmap.report.page import write_page

        return write_page(self._page(title), path)

    def write(
        self, folder: PathLike, title: str | None = None, inputs: tuple[PathLike, ...] = ()
    ) -> list[Path]:
        """Write the page, the tables and summary.json, unless one would replace one of the `inputs`."""
        writers: dict[str, Writer] = {
            name: partial(write_csv, table) for name, table in self._tables().items()
        }
        writers["summary.json"] = lambda path: path.write_text(summary_text(self) + "\n", encoding="utf-8")
        writers["report.html"] = lambda path: path.write_bytes(self._page(title))
        return write_run(folder, inputs, writers)


def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One under another, with the first one's columns if all are empty."""
    filled = [each.dropna(axis=1, how="all") for each in tables if len(each)]
    columns = list(dict.fromkeys(name for each in tables for name in each.columns))
    return pd.concat(filled or tables[:1], ignore_index=True).reindex(columns=columns)
