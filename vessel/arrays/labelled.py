"""An array that remembers what its entries belong to, so that a wrong order can be detected."""

from typing import Any, Generic, Self, TypeVar

import numpy as np

T = TypeVar("T")


class LabelledArray(np.ndarray, Generic[T]):
    """An array with `labels`, which copies and elementwise arithmetic keep.

    Indexing gives a plain array.
    """

    labels: T | None = None

    @classmethod
    def of(cls, values: np.ndarray, labels: T | None) -> Self:
        """A view of some values that has these labels."""
        view = np.asarray(values).view(cls)
        view.labels = labels
        return view

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        if return_scalar:
            return plain[()]
        return self.of(plain, self.labels) if plain.shape == self.shape else plain

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> tuple:
        return self.of, (np.asarray(self), self.labels)

    def __reduce_ex__(self, protocol: Any) -> tuple:
        return self.__reduce__()

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()

    def __copy__(self) -> Self:
        return self.copy()

    def copy(self, *arguments: Any, **options: Any) -> Self:
        """A copy with the same labels."""
        return self.of(np.asarray(self).copy(*arguments, **options), self.labels)

    def astype(self, *arguments: Any, **options: Any) -> Any:
        """A copy of another type with the same labels."""
        return self.of(np.asarray(self).astype(*arguments, **options), self.labels)
