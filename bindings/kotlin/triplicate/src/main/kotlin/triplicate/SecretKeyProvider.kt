package triplicate

import java.security.KeyStore
import java.security.NoSuchProviderException
import java.security.spec.AlgorithmParameterSpec
import javax.crypto.KeyGenerator
import javax.crypto.SecretKey

/** Keeps the AES keys under which [keystoreKey] encrypts a store's key. Write one for a desktop or other settings. */
public interface SecretKeyProvider {
    /** Makes and keeps a key for AES-GCM. The [alias] has never been used. */
    public fun create(alias: String): SecretKey

    /** Finds a key. Null if there is none. */
    public fun find(alias: String): SecretKey?
}

/** Its keys never leave the phone, and need no unlocking by the user, so that a background job can use them. */
internal object AndroidKeystore : SecretKeyProvider {
    private const val PROVIDER = "AndroidKeyStore"
    private const val TO_ENCRYPT_AND_DECRYPT = 3

    override fun create(alias: String): SecretKey =
        KeyGenerator.getInstance("AES", PROVIDER).apply { init(specification(alias)) }.generateKey()

    override fun find(alias: String): SecretKey? =
        KeyStore.getInstance(PROVIDER).apply { load(null) }.getKey(alias, null) as SecretKey?

    /** By reflection, so that one jar serves Android and the desktop, and builds without Android's SDK. */
    private fun specification(alias: String): AlgorithmParameterSpec = try {
        val type = Class.forName("android.security.keystore.KeyGenParameterSpec\$Builder")
        val builder = type.getConstructor(String::class.java, Int::class.java)
            .newInstance(alias, TO_ENCRYPT_AND_DECRYPT)
        type.getMethod("setBlockModes", Array<String>::class.java).invoke(builder, arrayOf("GCM"))
        type.getMethod("setEncryptionPaddings", Array<String>::class.java).invoke(builder, arrayOf("NoPadding"))
        type.getMethod("setKeySize", Int::class.java).invoke(builder, 256)
        type.getMethod("build").invoke(builder) as AlgorithmParameterSpec
    } catch (error: ReflectiveOperationException) {
        throw NoSuchProviderException("this is not Android's Keystore").initCause(error)
    }
}
