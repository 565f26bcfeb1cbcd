"""The names of laws and of emissions: in saved models, and as arguments of a fit."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeVar

from hsmm.errors import InputError

Component = TypeVar("Component")


class Registry(Generic[Component]):
    """The built-in classes of one kind of component, and those that users have registered."""

    def __init__(
        self,
        base: type[Component],
        types: Mapping[str, type[Component]],
        families: Mapping[str, Callable[[], Any]],
        reserved: Iterable[str] = (),
    ) -> None:
        self.types, self.families = dict(types), dict(families)
        self._base, self._kind = base, base.__name__.lower()
        self._built_in = frozenset({*types, *families, *reserved})

    def decorator(self, name: str) -> Callable[[Any], Any]:
        """What `register(name)` returns."""
        if not isinstance(name, str) or not name:
            raise InputError(f'register takes a name, as in @register("my-name"); got {name!r}')

        def named(own: Any) -> Any:
            if not (isinstance(own, type) and issubclass(own, self._base)):
                raise InputError(f"register needs a subclass of {self._base.__name__}, got {own!r}")
            # The same class may be defined again, as when a notebook's cell is run twice.
            if name in self._built_in or self.types.get(name, own).__name__ != own.__name__:
                raise InputError(f"the name {name!r} is taken: it belongs to another {self._kind}")
            self.types[name], self.families[name] = own, own.family  # type: ignore[attr-defined]
            return own

        return named

    def name_of(self, component: Component) -> str:
        """The name under which `component` is saved."""
        for name, known in self.types.items():
            if type(component) is known:
                return name
        raise InputError(
            f"{type(component).__name__} has no name to be saved under; put "
            f'@hsmm.{self._kind}s.register("a-name") above the class'
        )

    def type_named(self, name: Any) -> type[Component]:
        """The class that a saved name stands for."""
        if not isinstance(name, str) or name not in self.types:
            raise InputError(
                f"no {self._kind} is named {name!r}; if it is your own, define and register it "
                f"first. The names are {', '.join(self.types)}"
            )
        return self.types[name]
