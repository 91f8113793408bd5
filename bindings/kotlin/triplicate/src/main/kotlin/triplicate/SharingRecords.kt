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
    /** Whose it is or was. Null for a plain device. */
    val person: String?,
    /** The device that invited it, if that has since been locked out. A thief may have made the invite. */
    val invitedByLockedOut: String?,
    /** When it last wrote here or, if the space has people, last synced it: rounded milliseconds since 1970. */
    val lastHeard: Long?,
)

internal fun triplicate.ffi.Member.lift(): Member =
    Member(device, name, role?.namesake<Role>(), isMe, conflict, person, invitedByLockedOut, lastHeard)

/** A person in a space with their devices, or a plain device by itself. */
public data class PersonInfo internal constructor(
    /** The person's id, or null for a plain device. */
    val person: String?,
    /** Their display name, or else that of one of their devices. */
    val name: String?,
    /** What all their devices may do. */
    val role: Role,
    /** Whether this device is one of them. */
    val isMe: Boolean,
    /** In order of id. */
    val devices: List<Member>,
)

internal fun triplicate.ffi.PersonInfo.lift(): PersonInfo =
    PersonInfo(person, name, role.namesake(), isMe, devices.map { it.lift() })

/** A device that is a person's, or was. */
public data class DeviceInfo internal constructor(
    /** The device's id. */
    val device: String,
    /** Whether it is this device. */
    val isMe: Boolean,
    /** The device that paired it, and with which it would be locked out. Null if the phrase has vouched for it. */
    val pairedBy: String?,
    /** Whether it is no longer theirs. */
    val isLockedOut: Boolean,
    /** The latest of its [Member.lastHeard] in any space. */
    val lastHeard: Long?,
)

internal fun triplicate.ffi.DeviceInfo.lift(): DeviceInfo = DeviceInfo(device, isMe, pairedBy, isLockedOut, lastHeard)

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
    /** The person that this device is a member as. Null too while the space has yet to be switched over. */
    val person: String?,
    /** What other members had and the relay has not given: it was restored, it withholds work, or a member lies. */
    val shortfalls: List<Shortfall>,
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
    person,
    shortfalls.map { Shortfall(it.reportedBy, it.authors, it.lacksMembership) },
)

/** What one member reported having, and this device lacks. */
public data class Shortfall internal constructor(
    /** The device that said so. */
    val reportedBy: String,
    /** The devices of whose work it had more. */
    val authors: List<String>,
    /** Whether it had a change of membership, perhaps a removal, that this device has not been given. */
    val lacksMembership: Boolean,
)
