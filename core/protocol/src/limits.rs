//! Sizes that devices and relays agree on. A relay may be configured to accept less.

/// The largest batch as it travels.
pub const SEALED_BATCH_BYTES: usize = 16 << 20;
/// The largest batch once decrypted and decompressed.
pub const OPENED_BATCH_BYTES: usize = 64 << 20;
/// The largest membership entry. A removal lists batch ids, so it can be big.
pub const ENTRY_BYTES: usize = 16 << 20;
/// The largest wire message: one batch or entry, and room for what surrounds it.
pub const FRAME_BYTES: usize = SEALED_BATCH_BYTES + (1 << 20);
/// The largest wire message before a device has proved who it is.
pub const HANDSHAKE_FRAME_BYTES: usize = 4 << 10;
/// The most batches in one push, page or listing.
pub const BATCHES_PER_MESSAGE: usize = 1024;
/// The most items in any list whose items take more room in memory than encoded.
pub const LIST_ITEMS: usize = 1 << 17;
/// The largest attachment. Its manifest then has 1 MiB.
pub const ATTACHMENT_BYTES: u64 = 8 << 30;
/// The most devices that a person has at once.
pub const DEVICES_PER_PERSON: usize = 100;
/// The longest token by which a device is woken.
pub const WAKE_TOKEN_BYTES: usize = 4096;
/// The longest invite, pairing code or relay link.
pub const LINK_CHARS: usize = 4096;
