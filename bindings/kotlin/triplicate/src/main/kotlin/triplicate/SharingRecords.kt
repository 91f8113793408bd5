package triplicate

/** A device that is in a space, or was. */
public data class Member internal constructor(
    /** The device's id. */
    val device: String,
    /** What [Space.setName] gave it. */
    val name: String?,
    /** Null once it has left or been removed. */
    val role: Role?,
    /** Whether it is this device. */
    val isMe: Boolean,
    /** Something about its membership that an admin should look at. */
    val conflict: String?,
)

internal fun triplicate.ffi.Member.lift(): Member = Member(device, name, role?.namesake<Role>(), isMe, conflict)

/** An invite, without its secret. */
public data class InviteInfo internal constructor(
    /** What [Space.revokeInvite] takes. */
    val id: String,
    /** The role that it grants. */
    val role: Role,
    /** The device that made it. */
    val invitedBy: String,
    /** Whether it can still be used. */
    val status: InviteStatus,
    /** By the relay's clock, in milliseconds since 1970. */
    val expiresAt: Long?,
    /** The devices that joined with it. */
    val usedBy: List<String>,
)

internal fun triplicate.ffi.InviteInfo.lift(): InviteInfo =
    InviteInfo(id, role.namesake(), invitedBy, status.namesake(), expiresAt, usedBy)

/** Where a space's sync stands. */
public data class SyncStatus internal constructor(
    /** Whether the relay is connected. */
    val connection: Connection,
    /** Why it is not, or what else is in the way. */
    val problem: TriplicateException?,
    /** The relay's `host:port`. */
    val relay: String?,
    /** `quic` or `websocket`, while connected. */
    val transport: String?,
    /** This device's role, or null once it has been removed. */
    val role: Role?,
    /** How many of this device's operations the relay has yet to acknowledge. */
    val pending: Long,
    /** How many changes of membership wait for the next sync. */
    val pendingMembership: Long,
    /** How many confirmations have no known outcome yet. */
    val inDoubt: Long,
    /** How many of the relay's batches this device has. */
    val received: Long,
    /** How many batches the relay is known to have. */
    val total: Long,
    /** How many batches the relay would not take. `triplicate_held_batches` lists them. */
    val refused: Long,
    /** How many batches could not be merged in full. That view lists them too. */
    val setAside: Long,
    /** Whether some of those need a newer release. */
    val needsUpgrade: Boolean,
    /** Whether it is connected, with nothing left to send or receive. */
    val upToDate: Boolean,
    /** When this device last had all that the relay had, in milliseconds since 1970. */
    val lastSync: Long?,
    /** Whether the other members may be on another relay, having been neither told of this one nor heard on it. */
    val isAlone: Boolean,
    /** How many attachments the relay has yet to get, or to say that it has. */
    val pendingAttachments: Long,
    /** About how much of them is left to send. */
    val pendingAttachmentBytes: Long,
)

internal fun triplicate.ffi.SyncStatus.lift(): SyncStatus = SyncStatus(
    connection.namesake(),
    problem?.lift(),
    relay,
    transport,
    role?.namesake<Role>(),
    pending,
    pendingMembership,
    inDoubt,
    received,
    total,
    refused,
    setAside,
    needsUpgrade,
    upToDate,
    lastSync,
    isAlone,
    pendingAttachments,
    pendingAttachmentBytes,
)
