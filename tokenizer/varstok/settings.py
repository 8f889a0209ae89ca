"""The base of every config: frozen, and strict about unknown keys."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from varstok.errors import VarstokError


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Any, source: object = "settings") -> Self:
        """Validate `values`; an error names `source` and the first bad key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise VarstokError(": ".join(filter(None, [str(source), key, first["msg"]]))) from error

    def replace(self, **changes: Any) -> Self:
        return self.parse(self.model_dump() | changes)
