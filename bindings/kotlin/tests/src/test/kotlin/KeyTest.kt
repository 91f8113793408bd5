import android.security.keystore.StandInKeystore
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.async
import kotlinx.coroutines.awaitAll
import org.junit.jupiter.api.Test
import triplicate.SecretKeyProvider
import triplicate.TriplicateException
import triplicate.keystoreKey
import java.security.ProviderException
import java.security.Security
import javax.crypto.KeyGenerator
import javax.crypto.SecretKey
import kotlin.test.assertContentEquals
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith

class KeyTest : Lab() {
    private class Keys : SecretKeyProvider {
        val keys = mutableMapOf<String, SecretKey>()
        var onFind: (SecretKey?) -> SecretKey? = { it }

        override fun create(alias: String) = KeyGenerator.getInstance("AES").generateKey().also { keys[alias] = it }

        override fun find(alias: String) = onFind(keys[alias])
    }

    private val provider = Keys()

    private fun key() = keystoreKey(file("a.db"), provider)

    private fun encrypted() = open("a.db") { encryptionKey = key() }.use { it.device }

    @Test
    fun `a plain store is encrypted, and opens again`() {
        val device = open("a.db").use { it.device }
        repeat(2) { assertEquals(device, encrypted()) }
        assertFailsWith<TriplicateException.WrongKey> { open("a.db") }
        assertEquals(1, provider.keys.size)
    }

    @Test
    fun `threads that ask at once get one key`() = onOneThread {
        assertEquals(1, List(8) { async(Dispatchers.IO) { key().toList() } }.awaitAll().toSet().size)
    }

    @Test
    fun `a failed read never makes a new key`() {
        val device = encrypted()
        val sealed = file("a.db-key").readBytes()

        provider.onFind = { throw ProviderException("the keystore is busy") }
        assertFailsWith<TriplicateException.Io> { key() }
        provider.onFind = { null }
        assertFailsWith<TriplicateException.WrongKey> { key() }
        assertContentEquals(sealed, file("a.db-key").readBytes())
        provider.onFind = { it }

        val flipped = sealed.indices.map { at -> sealed.copyOf().also { it[at]++ } }
        for (damaged in flipped + listOf(sealed.copyOf(40), sealed + 0, ByteArray(0))) {
            file("a.db-key").writeBytes(damaged)
            assertFailsWith<TriplicateException.WrongKey> { key() }
            assertContentEquals(damaged, file("a.db-key").readBytes())
        }
        file("a.db-key").delete()
        assertFailsWith<TriplicateException.WrongKey> { key() }

        file("a.db-key").writeBytes(sealed)
        assertEquals(device, encrypted())
        assertEquals(1, provider.keys.size)
    }

    @Test
    fun `a first key that the provider cannot give back is not kept`() {
        provider.onFind = { throw ProviderException("the keystore is busy") }
        assertFailsWith<TriplicateException.Io> { key() }
        assertEquals(0, file("a.db-key").length())
        provider.onFind = { it }
        encrypted()
    }

    @Test
    fun `by default it asks Android's Keystore for a key for AES-GCM, and fails without it`() {
        assertFailsWith<TriplicateException.Io> { keystoreKey(file("a.db")) }
        Security.addProvider(StandInKeystore)
        try {
            assertContentEquals(keystoreKey(file("a.db")), keystoreKey(file("a.db")))
            assertEquals(listOf(3, "GCM", "NoPadding", 256), StandInKeystore.requests.single().settings)
        } finally {
            Security.removeProvider(StandInKeystore.name)
        }
    }
}
