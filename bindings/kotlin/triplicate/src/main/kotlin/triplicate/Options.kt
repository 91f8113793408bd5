package triplicate

import kotlinx.serialization.modules.EmptySerializersModule
import kotlinx.serialization.modules.SerializersModule
import triplicate.ffi.TokenProvider

/** Settings for opening a store, made in a block: `Store.open(file) { paused = true }`. */
public class Options internal constructor() {
    /** Whether a missing file is created. */
    public var create: Boolean = true

    /** Whether the store starts out paused. */
    public var paused: Boolean = false

    /** Whether a commit waits for the disk. */
    public var durable: Boolean = true

    /** Whether history is packed as it grows. */
    public var packInBackground: Boolean = true

    /** 32 bytes that encrypt the device's secrets. From then on the store opens only with them. */
    public var wrappingKey: ByteArray? = null

    /** 32 random bytes that encrypt the whole store and its backups. Opening a plain store encrypts it. */
    public var encryptionKey: ByteArray? = null

    /** An HTTP proxy to try beside the direct ways, as a URL, or `"none"`. By default `HTTPS_PROXY` says. */
    public var proxy: String? = null

    /** Whether to trust the system's authorities as well as the web's. On Android, use [extraRoots]. */
    public var systemRoots: Boolean = false

    /** More authorities to trust, as PEM text. */
    public var extraRoots: String? = null

    /** For the app's contextual and polymorphic types. */
    public var serializers: SerializersModule = EmptySerializersModule()

    /** Gives a fresh token for a relay's `host:port`, on a sync thread. On null or a throw, the link's own is used. */
    public var tokenProvider: ((relay: String) -> String?)? = null

    internal fun lower(): triplicate.ffi.Options = triplicate.ffi.Options(
        create,
        paused,
        durable,
        packInBackground,
        wrappingKey,
        encryptionKey,
        proxy,
        systemRoots,
        extraRoots,
    )

    internal fun lowerTokenProvider(): TokenProvider? = tokenProvider?.let { provide ->
        object : TokenProvider {
            override fun token(relay: String): String? = provide(relay)
        }
    }
}
