"""Checking the values given for settings that have no model of their own."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field, create_model

from instrument.store.setting_table import Setting
from sequences.settings import Settings


def checked(values: Mapping[str, Any], settings: Sequence[Setting], what: str) -> dict[str, Any]:
    """Those of the values that are given for these settings, each of its declared kind."""
    fields: dict[str, Any] = {
        one.key: (one.kind | None, Field(None, ge=one.limits[0], le=one.limits[1]))
        for one in settings
    }
    model = create_model("Parameters", __base__=Settings, **fields)
    given = {key: value for key, value in values.items() if key in fields}
    return model.from_keywords(given, what).model_dump(exclude_none=True)
