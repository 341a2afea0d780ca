"""The note that goes with each committed offset, as its metadata. It ties the group's offset to the stored state."""

from typing import Any, NamedTuple

from monitor.errors import SnapshotError
from monitor.kafka.partitions.partition import Partition
from monitor.storage.ledger import Ledger

_MARK = "tailmon"


class Note(NamedTuple):
    """Where an input partition's state is, and how far it has come."""

    state_partition: int
    sequence: int  # counts the partition's transactions

    def as_metadata(self) -> str:
        return f"{_MARK}:{self.state_partition}:{self.sequence}"


def note_of(partition: Partition) -> Note:
    return Note(partition.state_partition, partition.ledger.sequence)


def read_note(committed: Any) -> Note | None:
    """Return the note with a committed offset. There is none if nothing is committed, or if no worker committed it."""
    if not committed or not committed.metadata:
        return None
    mark, *numbers = committed.metadata.split(":")
    if mark != _MARK:
        return None
    return Note(int(numbers[0]), int(numbers[1]))


def check_against(note: Note | None, ledger: Ledger) -> None:
    """Raise `SnapshotError` if a recovered ledger has not come as far as the note says."""
    if note and ledger.sequence < note.sequence:
        raise SnapshotError("it is missing, or older than the group's committed offset")
