import pytest

from tests import several


@pytest.fixture(scope="session")
def correlated():
    return several.fitted(several.CORRELATED, several.counts(), population="people")


@pytest.fixture(scope="session")
def shared():
    return several.fitted(several.SHARED, several.counts(several.NAMES[:2]))


@pytest.fixture(scope="session")
def panel():
    formula = f"{several.CORRELATED} + rw1(year, across=disease)"
    return several.fitted(formula, several.counts(several.NAMES[:2], [2001, 2002, 2003]))
