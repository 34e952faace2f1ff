"""Pickles that open in another process, even if they hold code that was written in a notebook."""

from typing import Any, Self

import cloudpickle


class Portable:
    """A frozen object that may hold a user's function, or an instance of a user's class.

    Python pickles code by its name, which fails for a lambda and means nothing to a new process if
    the code was written in a notebook. Such code is sent whole.
    """

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
