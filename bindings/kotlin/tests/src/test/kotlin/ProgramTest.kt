import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.flow.launchIn
import org.junit.jupiter.api.Test
import triplicate.LogLevel
import triplicate.Role
import triplicate.Store
import triplicate.forwardLogs
import java.io.File
import java.nio.file.Files
import java.util.jar.JarFile
import kotlin.test.assertEquals
import kotlin.test.assertFalse
import kotlin.test.assertTrue

private val PROGRAMS = OUTPUT.resolve("triplicate-programs/programs.jar")
private val CLASS_PATH = System.getProperty("java.class.path")

object LeavesEverythingOpen {
    @JvmStatic
    fun main(arguments: Array<String>) = onOneThread {
        forwardLogs(LogLevel.DEBUG) { _, _, _ -> }
        val space = Store.open(File("a.db")) { tokenProvider = { null } }.createSpace(arguments.single())
        space.watchStatus().launchIn(CoroutineScope(Dispatchers.Default))
        space.sync(PATIENCE)
        space.touch("1")
        println("done")
    }
}

class ProgramTest : Lab() {
    @Test
    fun `the manual is an app outside the checkout that syncs`() {
        val manual = CHECKOUT.resolve("docs/kotlin.md").readText()
        fun blocks(language: String) = manual.split("```$language\n").drop(1).map { it.substringBefore("```") }
        val source = blocks("kotlin").joinToString("\n")
        val pom = CHECKOUT.resolve("bindings/kotlin/tests/app-pom.xml").readText()
        val (dependency, plugin) = blocks("xml")
        file("pom.xml").writeText(
            pom.replace("<!-- the manual's dependency -->", dependency).replace("<!-- the manual's plugin -->", plugin),
        )
        file("src/main/kotlin").apply { mkdirs() }.resolve("Main.kt").writeText(source)
        folder.execute(CHECKOUT.resolve("bindings/kotlin/develop"), "--quiet", "--file", file("pom.xml"), "package")

        val link = Files.createSymbolicLink(file("target/repository").toPath(), OUTPUT.resolve("repository").toPath())
        val printed = folder.execute("env", "RELAY_LINK=${relay.link}", JAVA, "-jar", "target/app.jar")
        Files.delete(link)
        val promised = source.split("// prints ").drop(1).map { it.lines().first() }
        assertEquals("Buy milk", promised.first())
        assertEquals(promised, printed)
    }

    @Test
    fun `a program exits with everything still open`() {
        assertEquals(listOf("done"), folder.execute(JAVA, "-cp", CLASS_PATH, "LeavesEverythingOpen", relay.link))
    }

    @Test
    fun `the till edits and sells`() = assertTillWorks(PROGRAMS)

    @Test
    fun `the till works once shrunk and renamed under the rules that Android gets`() {
        val jars = JarFile(PROGRAMS).use { it.manifest.mainAttributes.getValue("Class-Path") }.split(" ")
            .map { PROGRAMS.resolveSibling(it) }
        val shipped = jars.flatMap { path ->
            JarFile(path).use { jar ->
                jar.entries().toList().filter { it.name.matches(Regex("META-INF/proguard/.+")) }
                    .map { jar.getInputStream(it).reader().readText() }
            }
        }
        val app = listOf(
            "-injars '$PROGRAMS'",
            *jars.map { "-injars '$it'(!META-INF/**)" }.toTypedArray(),
            "-outjars shrunk.jar",
            "-libraryjars <java.home>/jmods/java.base.jmod(!**.jar;!module-info.class)",
            "-libraryjars <java.home>/jmods/java.logging.jmod(!**.jar;!module-info.class)",
            "-keep class TillKt { public static void main(java.lang.String[]); }",
            // Android's own default rules have this one.
            "-keepclassmembers enum * { public static **[] values(); public static ** valueOf(java.lang.String); }",
            "-dontoptimize",
            "-dontwarn **",
            "-dontnote",
        )
        file("rules.pro").writeText((app + shipped).joinToString("\n"))
        folder.execute(JAVA, "-XX:TieredStopAtLevel=1", "-cp", CLASS_PATH, "proguard.ProGuard", "@rules.pro")
        assertFalse(JarFile(file("shrunk.jar")).use { it.getEntry("triplicate/Space.class") != null })
        assertTillWorks(file("shrunk.jar"))
    }

    @Test
    fun `the benchmark commits and reads`() {
        open("bench.db").use { it.createSpace() }
        val records = listOf(2, 3).joinToString { """{"id":"$it","sku":"a","qty":$it,"customer":"b","note":"c d"}""" }
        val input = "commit [$records]\nread select data from records\n"
        val (commit, read) = folder.execute(JAVA, "-cp", PROGRAMS, "BenchKt", "bench.db", input = input)
        val (seconds, sum) = read.split(" ")
        assertTrue(commit.toDouble() > 0 && seconds.toDouble() > 0)
        assertEquals("5", sum)
    }

    private fun assertTillWorks(jar: File) = onOneThread {
        val shop = hosted()
        shop.transact {
            pool("tickets")
            give("tickets", 1)
            setText("notes", "1", "body", "!")
        }
        val invite = shop.invite(Role.WRITER)
        shop.sync(PATIENCE)
        val (ready, sold, report) = folder.execute(JAVA, "-cp", jar, "TillKt", "till.db", invite, "hi", input = "\n\n")
        shop.sync(PATIENCE)
        assertEquals("ready" to "sold", ready to sold)
        assertEquals(json("""{"text": "hi!", "apologies": [], "digest": "${shop.digest()}"}"""), json(report))
        assertEquals(0, shop.pool("tickets").balance)
    }
}
