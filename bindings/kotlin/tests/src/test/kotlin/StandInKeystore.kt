// Written for these tests, with the few names of Android that the package uses. It shows nothing of how phones behave.
package android.security.keystore

import java.io.InputStream
import java.io.OutputStream
import java.security.Key
import java.security.KeyStoreSpi
import java.security.Provider
import java.security.SecureRandom
import java.security.cert.Certificate
import java.security.spec.AlgorithmParameterSpec
import javax.crypto.KeyGenerator
import javax.crypto.KeyGeneratorSpi
import javax.crypto.SecretKey

object StandInKeystore : Provider("AndroidKeyStore", "1", "A stand-in") {
    val requests = mutableListOf<KeyGenParameterSpec>()

    init {
        put("KeyGenerator.AES", Generator::class.java.name)
        put("KeyStore.AndroidKeyStore", Keys::class.java.name)
    }
}

class KeyGenParameterSpec(val alias: String, val settings: List<Any>) : AlgorithmParameterSpec {
    val key: SecretKey = KeyGenerator.getInstance("AES", "SunJCE").generateKey()

    class Builder(private val alias: String, purposes: Int) {
        private val settings = mutableListOf<Any>(purposes)

        fun setBlockModes(vararg modes: String) = apply { settings.addAll(modes) }
        fun setEncryptionPaddings(vararg paddings: String) = apply { settings.addAll(paddings) }
        fun setKeySize(bits: Int) = apply { settings.add(bits) }
        fun build() = KeyGenParameterSpec(alias, settings)
    }
}

private fun unused(): Nothing = throw UnsupportedOperationException()

class Generator : KeyGeneratorSpi() {
    override fun engineInit(request: AlgorithmParameterSpec, random: SecureRandom?) {
        StandInKeystore.requests += request as KeyGenParameterSpec
    }

    override fun engineGenerateKey() = StandInKeystore.requests.last().key
    override fun engineInit(random: SecureRandom?) = unused()
    override fun engineInit(bits: Int, random: SecureRandom?) = unused()
}

class Keys : KeyStoreSpi() {
    override fun engineGetKey(alias: String, password: CharArray?) =
        StandInKeystore.requests.find { it.alias == alias }?.key

    override fun engineLoad(stream: InputStream?, password: CharArray?) = Unit
    override fun engineGetCertificateChain(alias: String) = unused()
    override fun engineGetCertificate(alias: String) = unused()
    override fun engineGetCreationDate(alias: String) = unused()
    override fun engineSetKeyEntry(alias: String, key: Key, password: CharArray, chain: Array<Certificate>) = unused()
    override fun engineSetKeyEntry(alias: String, key: ByteArray, chain: Array<Certificate>) = unused()
    override fun engineSetCertificateEntry(alias: String, certificate: Certificate) = unused()
    override fun engineDeleteEntry(alias: String) = unused()
    override fun engineAliases() = unused()
    override fun engineContainsAlias(alias: String) = unused()
    override fun engineSize() = unused()
    override fun engineIsKeyEntry(alias: String) = unused()
    override fun engineIsCertificateEntry(alias: String) = unused()
    override fun engineGetCertificateAlias(certificate: Certificate) = unused()
    override fun engineStore(stream: OutputStream, password: CharArray) = unused()
}
