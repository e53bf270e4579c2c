"""Standard output and error that may be closed or full, which must not keep a command from its files."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from ..basics.errors import StudyError

_READER_GONE = (errno.EPIPE, errno.ECONNRESET, errno.EINVAL, errno.EBADF)  # Windows says EINVAL for a pipe


class _Lenient(io.TextIOWrapper):
    """A stream that keeps its first failure to itself, and discards all text from then on."""

    failure: OSError | None = None

    def write(self, text: str) -> int:
        try:
            super().write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            super().flush()
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        self.flush()  # the buffer belongs to the stream that this one stands in for

    def _give_up(self, error: OSError) -> None:
        self.failure = self.failure or error
        # What is still in the buffer needs a place to go when Python exits.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())


def _lenient(stream: TextIO | None) -> TextIO:
    if stream is None:  # it was closed before the command began
        return open(os.devnull, "w", encoding="utf-8", errors="replace")
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    return _Lenient(
        stream.buffer,
        stream.encoding,
        errors="replace",
        line_buffering=stream.line_buffering,
        write_through=stream.write_through,
    )


@contextmanager
def lenient_streams() -> Iterator[None]:
    """From here on, printing never fails. Output that was wanted but lost is an error at the end."""
    sys.stdout = output = _lenient(sys.stdout)
    sys.stderr = _lenient(sys.stderr)
    try:
        yield
    except SystemExit as end:  # every command ends so, even one that succeeds
        if not end.code:
            _require_delivered(output)
        raise


def _require_delivered(output: TextIO) -> None:
    output.flush()
    if isinstance(output, _Lenient) and output.failure and output.failure.errno not in _READER_GONE:
        raise StudyError(
            f"cannot be written ({output.failure.strerror}). Send it elsewhere.", file="standard output"
        )
