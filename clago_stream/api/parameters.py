"""scikit-learn's conventions for parameters, without scikit-learn."""

from inspect import signature
from typing import Any, Self

from clago_stream.errors import InputError


class Parameters:
    """For a class whose constructor stores each argument, untouched, under its own name."""

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: each.default for name, each in signature(cls).parameters.items()}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name. None is an estimator, so `deep` changes nothing."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change arguments of the constructor. They are checked, and take effect, at a fit."""
        known = self._defaults()
        if unknown := [name for name in params if name not in known]:
            raise InputError(
                f"{type(self).__name__} has no parameter {unknown[0]!r}: it has {', '.join(known)}"
            )
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        defaults = self._defaults()
        changed = (
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"
