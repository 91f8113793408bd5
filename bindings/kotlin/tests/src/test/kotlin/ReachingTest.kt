import org.junit.jupiter.api.Test
import triplicate.TriplicateException
import kotlin.test.assertFailsWith

class ReachingTest : Lab() {
    @Test
    fun `a wake token is set and cleared and has a limit`() {
        val store = open()
        store.setWakeToken("x".repeat(4096))
        store.setWakeToken(null)
        assertFailsWith<TriplicateException.LimitExceeded> { store.setWakeToken("x".repeat(4097)) }
    }

    @Test
    fun `a proxy and authorities are checked on opening`() {
        open("a.db") {
            proxy = "none"
            systemRoots = true
        }
        assertFailsWith<TriplicateException.InvalidInput> { open("b.db") { proxy = "socks5://127.0.0.1" } }
        assertFailsWith<TriplicateException.InvalidInput> { open("c.db") { extraRoots = "no certificate" } }
    }
}
