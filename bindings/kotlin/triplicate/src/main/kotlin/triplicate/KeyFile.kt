package triplicate

import java.io.File
import java.io.RandomAccessFile
import java.security.SecureRandom
import java.util.UUID
import javax.crypto.AEADBadTagException
import javax.crypto.Cipher
import javax.crypto.spec.GCMParameterSpec

/**
 * Gives the [Options.encryptionKey] of the store in this file, from Android's Keystore. Call it off the main thread.
 *
 * The key is random, and lies beside the store in a file that ends in `-key`, encrypted under a key of the [provider].
 * One is made only if that file has none and the store is missing or plain. No failure ever replaces it.
 *
 * @throws TriplicateException.WrongKey If the key is gone or damaged, as it is when the files come from another phone.
 * @throws TriplicateException.Io If the provider or the disk has failed. A later call may work.
 */
public fun keystoreKey(store: File, provider: SecretKeyProvider = AndroidKeystore): ByteArray = try {
    KeyFile(store, provider).readOrMake()
} catch (error: TriplicateException) {
    throw error
} catch (error: Exception) {
    // Keystores fail with unchecked exceptions too.
    throw TriplicateException.Io("cannot get the key of $store: $error").initCause(error)
}

/** The file has a byte for its format, the UUID that names the provider's key, a nonce, and the key under AES-GCM. */
private class KeyFile(private val store: File, private val provider: SecretKeyProvider) {
    private val file = File("${store.path}-key")

    /** The file's lock keeps out other processes, and the monitor other threads. */
    fun readOrMake(): ByteArray = synchronized(KeyFile) {
        file.absoluteFile.parentFile?.mkdirs()
        RandomAccessFile(file, "rw").use { opened ->
            opened.channel.lock()
            when (opened.length()) {
                0L -> make(opened)
                FILE_BYTES -> unseal(ByteArray(FILE_BYTES.toInt()).also(opened::readFully))
                else -> throw lost("is damaged")
            }
        }
    }

    private fun make(opened: RandomAccessFile): ByteArray {
        // This throws if the store has a key already.
        if (store.exists()) Store.open(store) { paused = true }.close()

        val sealed = seal(ByteArray(KEY_BYTES).also(SecureRandom()::nextBytes))
        // Nothing is kept, or encrypted, under a key that the provider cannot give back.
        val key = unseal(sealed)
        opened.write(sealed)
        opened.fd.sync()
        return key
    }

    /** Each alias is new, so a provider that wrongly says that it lacks a key cannot lead to overwriting one. */
    private fun seal(key: ByteArray): ByteArray {
        val name = UUID.randomUUID().toString()
        val cipher = Cipher.getInstance(CIPHER)
        cipher.init(Cipher.ENCRYPT_MODE, provider.create(ALIAS_PREFIX + name))
        return byteArrayOf(FORMAT) + name.encodeToByteArray() + cipher.iv + cipher.doFinal(key)
    }

    private fun unseal(sealed: ByteArray): ByteArray {
        if (sealed[0] != FORMAT) throw lost("is damaged, or from a newer release")
        val secret = provider.find(ALIAS_PREFIX + sealed.decodeToString(1, NONCE_AT))
            ?: throw lost("needs a key that this device's keystore does not have")
        val cipher = Cipher.getInstance(CIPHER)
        cipher.init(Cipher.DECRYPT_MODE, secret, GCMParameterSpec(TAG_BYTES * 8, sealed.copyOfRange(NONCE_AT, KEY_AT)))
        return try {
            cipher.doFinal(sealed.copyOfRange(KEY_AT, sealed.size))
        } catch (_: AEADBadTagException) {
            throw lost("is damaged")
        }
    }

    private fun lost(reason: String) = TriplicateException.WrongKey("$file $reason")

    private companion object {
        const val CIPHER = "AES/GCM/NoPadding"
        const val ALIAS_PREFIX = "triplicate-"
        const val FORMAT: Byte = 1
        const val KEY_BYTES = 32
        const val TAG_BYTES = 16
        const val NONCE_AT = 1 + 36
        const val KEY_AT = NONCE_AT + 12
        const val FILE_BYTES = 0L + KEY_AT + KEY_BYTES + TAG_BYTES
    }
}
