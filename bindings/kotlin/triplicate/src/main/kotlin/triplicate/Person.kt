package triplicate

import kotlinx.coroutines.flow.Flow
import triplicate.ffi.DevicesWatch
import triplicate.ffi.PersonInterface
import triplicate.ffi.StatusWatch
import kotlin.time.Duration

/** The person whose device a store is. Their roles, and their spaces, come to each of their devices. */
public class Person internal constructor(
    handle: triplicate.ffi.Person,
    /** The store that is their device. */
    public val store: Store,
) {
    private val native = guarded(PersonInterface::class.java, handle)

    /** The id by which other members know them. */
    public val id: String = native.id()

    /**
     * Makes a code for [Store.joinPerson]. It works once, for an hour, and only once this device has synced.
     *
     * The code is a secret: whoever uses it gets all this person's spaces.
     */
    public fun pair(): String = call { native.pair() }

    /** Like [pair], but the relay refuses it after [lifetime]. */
    public fun pairExpiring(lifetime: Duration): String = call { native.pairExpiring(lifetime.inSeconds) }

    /** Lists their devices as of the last sync, in order of id. This one is among them once it has been paired. */
    public fun devices(): List<DeviceInfo> = call { native.devices().map { it.lift() } }

    /** Follows their devices. */
    public fun watchDevices(): Flow<List<DeviceInfo>> =
        watching(native::watchDevices, DevicesWatch::cancel) { watch -> watch.changed().map { it.lift() } }

    /**
     * Locks a device out of all their spaces for good, with the devices that it paired, and returns all those.
     *
     * It spares this device, those to [keep], and those that they paired. It needs the person's relay. If some space
     * cannot be reached in time it throws, and each later sync goes on with it.
     */
    public suspend fun lockOut(
        phrase: String,
        device: String,
        keep: List<String> = emptyList(),
        timeout: Duration = DEFAULT_TIMEOUT,
    ): List<String> = waitFor { native.lockOut(phrase, device, keep, timeout.inSeconds, it) }

    /** Syncs only the list of their devices and spaces. [Store.sync] does that too. */
    public suspend fun sync(timeout: Duration = DEFAULT_TIMEOUT): Unit = waitFor { native.sync(timeout.inSeconds, it) }

    /** Tells where that list's sync stands. Its `person` is null until this device is paired, and once locked out. */
    public fun status(): SyncStatus = call { native.status().lift() }

    /** Follows that status. */
    public fun watchStatus(): Flow<SyncStatus> =
        watching(native::watchStatus, StatusWatch::cancel) { it.changed().lift() }

    /** Moves that list to another relay. Each of their devices needs the link, and a recovery too. */
    public fun setRelay(relayLink: String): Unit = call { native.setRelay(relayLink) }

    override fun equals(other: Any?): Boolean = other is Person && store === other.store && id == other.id

    override fun hashCode(): Int = id.hashCode()

    override fun toString(): String = "Person($id)"
}
