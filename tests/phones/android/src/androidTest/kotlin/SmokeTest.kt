package triplicate.smoke

import androidx.test.platform.app.InstrumentationRegistry
import kotlinx.coroutines.runBlocking
import kotlinx.serialization.Serializable
import org.junit.Assert.assertEquals
import org.junit.Test
import triplicate.Role
import triplicate.Store
import java.util.UUID

@Serializable
data class Todo(val title: String)

class SmokeTest {
    @Test
    fun twoDevicesSync() = runBlocking {
        val files = InstrumentationRegistry.getInstrumentation().targetContext.filesDir
        val folder = files.resolve(UUID.randomUUID().toString()).apply { mkdirs() }
        val link = checkNotNull(InstrumentationRegistry.getArguments().getString("relayLink"))
        val phone = Store.open(folder.resolve("phone.db")).createSpace(link)
        val tablet = Store.open(folder.resolve("tablet.db")).join(phone.invite(Role.WRITER))

        phone.records<Todo>("todos").put("1", Todo("Buy milk 🥛"))
        phone.sync()
        tablet.sync()
        assertEquals(Todo("Buy milk 🥛"), tablet.records<Todo>("todos").get("1"))
        assertEquals(phone.digest(), tablet.digest())
    }
}
