"""Tables that are made only when they are asked for."""

from collections.abc import Callable, Iterator, Mapping

from cohortcast.core.tidy import Table


class LazyTables(Mapping[str, Table]):
    """Makes each table at its first use, and then keeps it."""

    def __init__(self, makers: Mapping[str, Callable[[], Table]]) -> None:
        self._makers = makers
        self._made: dict[str, Table] = {}

    def __getitem__(self, name: str) -> Table:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)
