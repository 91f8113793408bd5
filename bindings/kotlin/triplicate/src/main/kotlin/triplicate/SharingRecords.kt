package triplicate

/** A device that is in a space, or was. */
public data class Member(
    /** The device's id. */
    val device: String,
    /** What [Space.setName] gave it. */
    val name: String? = null,
    /** Null once it has left or been removed. */
    val role: Role? = null,
    /** Whether it is this device. */
    val isMe: Boolean = false,
    /** Something about its membership that an admin should look at. */
    val conflict: String? = null,
    /** Whose it is or was. Null for a plain device. */
    val person: String? = null,
    /** The device that invited it, if that has since been locked out. A thief may have made the invite. */
    val invitedByLockedOut: String? = null,
    /** When it last wrote here or, if the space has people, last synced it: rounded milliseconds since 1970. */
    val lastHeard: Long? = null,
    /** The role that this device has given it, which takes effect with the next sync. */
    val pendingRole: Role? = null,
    /** Whether this device has removed it, which takes effect with the next sync. */
    val isBeingRemoved: Boolean = false,
)

internal fun triplicate.ffi.Member.lift(): Member = Member(
    device,
    name,
    role?.namesake<Role>(),
    isMe,
    conflict,
    person,
    invitedByLockedOut,
    lastHeard,
    pendingRole?.namesake<Role>(),
    isBeingRemoved,
)

/** A person in a space with their devices, or a plain device by itself. */
public data class PersonInfo(
    /** The person's id, or null for a plain device. */
    val person: String? = null,
    /** Their display name, or else that of one of their devices. */
    val name: String? = null,
    /** What all their devices may do. */
    val role: Role,
    /** Whether this device is one of them. */
    val isMe: Boolean = false,
    /** In order of id. */
    val devices: List<Member> = emptyList(),
)

internal fun triplicate.ffi.PersonInfo.lift(): PersonInfo =
    PersonInfo(person, name, role.namesake(), isMe, devices.map { it.lift() })

/** A device that is a person's, or was. */
public data class DeviceInfo(
    /** The device's id. */
    val device: String,
    /** Whether it is this device. */
    val isMe: Boolean = false,
    /** The device that paired it, and with which it would be locked out. Null if the phrase has vouched for it. */
    val pairedBy: String? = null,
    /** Whether it is no longer theirs. */
    val isLockedOut: Boolean = false,
    /** The latest of its [Member.lastHeard] in any space. */
    val lastHeard: Long? = null,
)

internal fun triplicate.ffi.DeviceInfo.lift(): DeviceInfo = DeviceInfo(device, isMe, pairedBy, isLockedOut, lastHeard)

/** An invite, without its secret. */
public data class InviteInfo(
    /** What [Space.revokeInvite] takes. */
    val id: String,
    /** The role that it grants. */
    val role: Role,
    /** The device that made it. */
    val invitedBy: String,
    /** Whether it can still be used. */
    val status: InviteStatus,
    /** By the relay's clock, in milliseconds since 1970. */
    val expiresAt: Long? = null,
    /** The devices that joined with it. */
    val usedBy: List<String> = emptyList(),
    /** Whether this device has revoked it, which takes effect with the next sync. */
    val isBeingRevoked: Boolean = false,
)

internal fun triplicate.ffi.InviteInfo.lift(): InviteInfo =
    InviteInfo(id, role.namesake(), invitedBy, status.namesake(), expiresAt, usedBy, isBeingRevoked)

/** Where a space's sync stands. */
public data class SyncStatus(
    /** Whether the relay is connected. */
    val connection: Connection,
    /** Why it is not, or what else is in the way. */
    val problem: TriplicateException? = null,
    /** The relay's `host:port`. */
    val relay: String? = null,
    /** `quic` or `websocket`, while connected. */
    val transport: String? = null,
    /** This device's role, or null once it has been removed. */
    val role: Role? = null,
    /** How many of this device's operations the relay has yet to acknowledge. */
    val pending: Long = 0,
    /** How many changes of membership wait for the next sync. */
    val pendingMembership: Long = 0,
    /** How many confirmations have no known outcome yet. */
    val inDoubt: Long = 0,
    /** How many of the relay's batches this device has. */
    val received: Long = 0,
    /** How many batches the relay is known to have. */
    val total: Long = 0,
    /** How many batches the relay would not take. `triplicate_held_batches` lists them. */
    val refused: Long = 0,
    /** How many batches could not be merged in full. That view lists them too. */
    val setAside: Long = 0,
    /** Whether some of those need a newer release. */
    val needsUpgrade: Boolean = false,
    /** Whether it is connected, with nothing left to send or receive. */
    val upToDate: Boolean = false,
    /** When this device last had all that the relay had, in milliseconds since 1970. */
    val lastSync: Long? = null,
    /** Whether the other members may be on another relay, having been neither told of this one nor heard on it. */
    val isAlone: Boolean = false,
    /** How many attachments the relay has yet to get, or to say that it has. */
    val pendingAttachments: Long = 0,
    /** About how much of them is left to send. */
    val pendingAttachmentBytes: Long = 0,
    /** The person that this device is a member as. Null too while the space has yet to be switched over. */
    val person: String? = null,
    /** What other members had and the relay has not given: it was restored, it withholds work, or a member lies. */
    val shortfalls: List<Shortfall> = emptyList(),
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

/** Where the sync of every space stands, for one indicator. */
public data class StoreStatus(
    /** The worst among the spaces that have a relay: offline, then connecting, then paused. */
    val connection: Connection,
    /** That of the oldest space which has one. */
    val problem: TriplicateException? = null,
    /** How many of this device's operations no relay has acknowledged, those of spaces with no relay included. */
    val pending: Long = 0,
    /** How many attachments likewise. */
    val pendingAttachments: Long = 0,
    /** Whether some space has work that needs a newer release. */
    val needsUpgrade: Boolean = false,
    /** Whether some space has a relay, and each that has is up to date. */
    val upToDate: Boolean = false,
    /** The earliest among the spaces that have a relay, in milliseconds since 1970. Null until each has synced. */
    val lastSync: Long? = null,
)

internal fun triplicate.ffi.StoreStatus.lift(): StoreStatus =
    StoreStatus(connection.namesake(), problem?.lift(), pending, pendingAttachments, needsUpgrade, upToDate, lastSync)

/** What one member reported having, and this device lacks. */
public data class Shortfall(
    /** The device that said so. */
    val reportedBy: String,
    /** The devices of whose work it had more. */
    val authors: List<String> = emptyList(),
    /** Whether it had a change of membership, perhaps a removal, that this device has not been given. */
    val lacksMembership: Boolean = false,
)
