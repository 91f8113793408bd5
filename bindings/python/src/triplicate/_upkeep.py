"""What packing, trimming, erasing and salvage report."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Compaction:
    """What packing achieved."""

    packs: int
    replaced: int
    saved_bytes: int


@dataclass(frozen=True, slots=True)
class Trimmed:
    """What a trim did."""

    operations: int
    """How many the snapshot covers that no earlier one did."""
    history_bytes: int
    """The size of the batches and earlier snapshots that it replaces."""
    snapshot_bytes: int


@dataclass(frozen=True, slots=True)
class Erasure:
    """An erasure that has yet to reach every copy of the history."""

    collection: str
    id: str
    awaits_trim: bool
    """No admin has trimmed since the record was erased, or since a late edit of it came."""
    awaits_relay: bool
    """The relay still has history with the record in it."""
    devices: list[str]
    """The members that still do, as far as the relay has heard."""
    late_edit: bool
    """This device edited the record while another was erasing it, and that edit is lost."""


@dataclass(frozen=True, slots=True)
class Salvage:
    """What was rescued from a damaged store."""

    device: str
    same_device: bool
    """If not, the device's secret was lost, and each space must be joined again with a new invite."""
    spaces: list[str]
    lost_relay: list[str]
    unsent: int
    may_have_lost_unsent: bool
    damaged: list[str]
    stopped_by: str | None
