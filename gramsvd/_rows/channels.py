"""How ranks exchange messages, so that one which runs short of memory strands no other.

Whatever takes memory in proportion to a message happens outside MPI's calls, and a failure there
travels on in place of the message. A message may itself be an exception.
"""

import pickle
from collections.abc import Callable
from functools import partial
from operator import add
from typing import Any

import numpy as np

# Before MPI 4, a count cannot exceed 2^31.
MAX_PIECE_BYTES = 1 << 30


def portable(error: BaseException) -> BaseException:
    """A copy that can be sent, and that keeps no frame's arrays alive."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def from_rank(rank: int, error: BaseException) -> BaseException:
    error.add_note(f"This happened on rank {rank}.")
    return portable(error)


def _unless_failed(rank: int, work: Callable[..., Any], *arguments: Any) -> Any:
    """The result, or the first failure among the arguments and the work."""
    for argument in arguments:
        if isinstance(argument, BaseException):
            return argument
    try:
        return work(*arguments)
    except Exception as error:
        return from_rank(rank, error)


class Pickles:
    """For small messages: one of MPI's collectives each way, which carries only bytes."""

    def __init__(self, comm: Any) -> None:
        self._comm, self._try = comm, partial(_unless_failed, comm.Get_rank())

    def _add(self, earlier: Any, later: Any) -> Any:
        terms = self._try(pickle.loads, earlier), self._try(pickle.loads, later)
        return self._try(pickle.dumps, self._try(add, *terms))

    def reduce(self, message: Any) -> Any:
        """The sum of the ranks' messages in order, on rank 0."""
        total = self._comm.reduce(self._try(pickle.dumps, message), op=self._add, root=0)
        return None if total is None else self._try(pickle.loads, total)

    def broadcast(self, message: Any, last: bool) -> tuple[Any, bool]:
        """Rank 0's message, or a failure; and whether the other ranks have left the exchanges.

        If they have not, this rank must bring its failure to the next one.
        """
        packed = None if message is None else self._try(pickle.dumps, message)
        packed, last = self._comm.bcast((packed, last or _failure(packed) is not None), root=0)
        return None if packed is None else self._try(pickle.loads, packed), last


def _pack(message: Any) -> list[Any]:
    """A short pickle, and then its arrays where they lie."""
    arrays: list[pickle.PickleBuffer] = []
    head = pickle.dumps(message, 5, buffer_callback=arrays.append)
    parts = [memoryview(head), *(array.raw() for array in arrays)]
    return [np.frombuffer(part, np.uint8) for part in parts]


def _unpack(buffers: list[Any]) -> Any:
    return pickle.loads(buffers[0], buffers=buffers[1:])


def _sizes(buffers: list[Any]) -> list[int]:
    return [len(buffer) for buffer in buffers]


def _allocate(sizes: list[int]) -> list[Any]:
    return [np.empty(size, np.uint8) for size in sizes]


def _pieces(buffers: list[Any]) -> list[Any]:
    step = MAX_PIECE_BYTES
    return [buffer[at : at + step] for buffer in buffers for at in range(0, len(buffer), step)]


def _failure(value: Any) -> BaseException | None:
    return value if isinstance(value, BaseException) else None


def _earlier(failure: BaseException | None, later: BaseException | None) -> BaseException | None:
    return later if failure is None else failure


class Buffers:
    """For messages of any size, on a private communicator.

    Nothing is sent until its receivers have taken the memory for it, and have said so.
    """

    def __init__(self, comm: Any) -> None:
        self._comm, self._try = comm.Dup(), partial(_unless_failed, comm.Get_rank())

    def free(self) -> None:
        self._comm.Free()

    def _send(self, message: Any, rank: int) -> None:
        buffers = self._try(_pack, message)
        self._comm.send(self._try(_sizes, buffers), rank)
        if self._comm.recv(source=rank):
            for piece in _pieces(buffers):
                self._comm.Send(piece, rank)

    def _receive(self, rank: int) -> Any:
        buffers = self._try(_allocate, self._comm.recv(source=rank))
        ready = _failure(buffers) is None
        self._comm.send(ready, rank)
        for piece in _pieces(buffers) if ready else ():
            self._comm.Recv(piece, rank)
        return self._try(_unpack, buffers)

    def reduce(self, message: Any) -> Any:
        """As for `Pickles`, in a binomial tree."""
        rank, gap = self._comm.rank, 1
        while gap < self._comm.size:
            if rank & gap:
                self._send(message, rank - gap)
                return None
            if rank + gap < self._comm.size:
                message = self._try(add, message, self._receive(rank + gap))
            gap *= 2
        return message

    def broadcast(self, message: Any, last: bool) -> tuple[Any, bool]:
        """As for `Pickles`, but every rank learns of a failure at once."""
        comm, is_root = self._comm, self._comm.rank == 0
        buffers = self._try(_pack, message) if is_root else []
        sizes, last = comm.bcast((self._try(_sizes, buffers), last), root=0)
        buffers = buffers if is_root else self._try(_allocate, sizes)
        failure = comm.allreduce(_failure(buffers), op=_earlier)
        if failure is None:
            for piece in _pieces(buffers):
                comm.Bcast(piece, root=0)
            message = message if is_root else self._try(_unpack, buffers)
            failure = comm.allreduce(_failure(message), op=_earlier)
        return (message, last) if failure is None else (failure, True)
