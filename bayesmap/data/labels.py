"""The text by which an id is compared, whatever type holds it."""

import numbers


def label(value: object) -> str:
    """The id as text: 7, 7.0 and "7" are one id, while "07" and " 7" are others."""
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, numbers.Integral)
        and float(value).is_integer()
    ):
        return str(int(float(value)))
    return str(value)
