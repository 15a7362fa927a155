"""What a result supplies. The report, the figures and the checks ask this of it, and never which class it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesmap.errors import counted
from bayesmap.files import PathLike
from bayesmap.results.diagnostics import Mixing
from bayesmap.results.posterior import Posterior
from bayesmap.results.printing import as_html, as_text
from bayesmap.spec.specification import Specification
from bayesmap.terms.splines import Smooth


@dataclass(frozen=True)
class Run:
    """How a fit was made."""

    method: str
    seed: int
    chains: int
    draws: int  #: kept, per chain
    thin: int  #: iterations for each kept draw
    automatic: bool  #: whether it chose the number of draws itself
    seconds: float
    versions: dict[str, str]

    @property
    def in_words(self) -> str:
        seed = "" if self.method == "pymc" else f"; seed {self.seed}"  # A trace does not record its own.
        return f"{self.method}; {counted(self.chains, 'chain')} of {self.draws:,} draws{seed}"


@dataclass(frozen=True)
class Section:
    """One part of the page, filled in from ``templates/<name>.html``."""

    name: str
    title: str
    values: Mapping[str, object]
    #: For a section with a script, ``assets/<name>.js``, which finds this in ``data.<name>``.
    data: Mapping[str, object] = field(default_factory=dict)
    #: Whether it shows estimates without the verdict, and so needs the caution of a doubtful fit.
    cautioned: bool = True


class Page(Protocol):
    """A result's report. Its templates are in a folder ``templates`` beside its class, or beside a base class."""

    @property
    def title(self) -> str: ...

    def sections(self) -> list[Section]: ...

    def headline(self) -> str:
        """The main finding, which the command prints."""


class Result(ABC):
    """Any fit or estimate. It prints as its heading, a few sentences and a table."""

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """Every repair that was made to the input, and anything to know about the fit."""

    @abstractmethod
    def risk(self, threshold: float = 1.0, level: float = 0.95) -> pd.DataFrame:
        """The relative risks."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, and the method's own parameters."""

    @abstractmethod
    def diagnose(self) -> Any:
        """Whether it has ``converged``, with a ``status`` in a word and a ``verdict`` in plain sentences."""

    @abstractmethod
    def page(self, threshold: float = 1.0) -> Page:
        """What ``report`` writes."""

    @abstractmethod
    def save(self, path: PathLike) -> Path:
        """Write one file, which `bayesmap.load` opens."""

    @abstractmethod
    def _printed(self) -> tuple[list[str], pd.DataFrame]:
        """The heading and the sentences, and the table."""

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of results, with a ``status`` column unless the fit is exact and has converged."""
        status = self.diagnose().status
        return table if status == "converged" else table.assign(status=status)

    def _named(self, values: Any, name: str) -> pd.Series:
        status = self.diagnose().status
        return pd.Series(values, name=name if status == "converged" else f"{name} ({status})")

    def __repr__(self) -> str:
        return as_text(*self._printed())

    def _repr_html_(self) -> str:
        return as_html(*self._printed())


class AreaResult(Result):
    """A result whose `risk` has a row for each row of its model."""

    model: Specification

    @property
    def estimator(self) -> str | None:
        """The name of a frequentist method, and None for a posterior."""
        return None

    @property
    def smooth_terms(self) -> list[Smooth]:
        """The smooth terms that it can show."""
        return []

    @property
    def term_cautions(self) -> list[str]:
        """What in the formula, or in how a term came out, may mislead."""
        return list(self.model.term_cautions)

    def term_tables(self) -> dict[str, Callable[[], pd.DataFrame]]:
        """The tables that only some terms give, by the name of their file."""
        return {}


class BayesianResult(Result):
    """A result that is made of draws."""

    run: Run

    @abstractmethod
    def parameter_draws(self, name: str) -> np.ndarray:
        """The draws of a row of `summary`, as (chain, draw)."""

    @abstractmethod
    def _checks_section(self) -> Section | None:
        """The predictive checks for the report, if it has any count to check."""

    @abstractmethod
    def _failed_checks(self) -> str:
        """A sentence that names the checks that it fails, and otherwise nothing."""


class AreaFit(AreaResult, BayesianResult):
    """The posterior of a model for areas."""

    posterior: Posterior

    @property
    @abstractmethod
    def mixing(self) -> Mixing:
        """R-hat and effective sample sizes of every parameter and log risk."""

    @abstractmethod
    def trend(
        self, area: object = None, forecast: Any = None, level: float = 0.95, *, where: Any = None
    ) -> pd.DataFrame:
        """The relative risk by period."""
