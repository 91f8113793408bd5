import kotlinx.validation.api.dump
import kotlinx.validation.api.filterOutNonPublic
import kotlinx.validation.api.loadApiFromJvmClasses
import org.junit.jupiter.api.Test
import java.io.File
import kotlin.test.assertEquals
import kotlin.test.assertTrue

/** The compiler notices when the FFI gains an error, but not a method, a field or an enum's case. */
class ApiTest {
    private val generated = OUTPUT.resolve("generated/triplicate").filesEndingIn("kt").single().readText()
    private val classes =
        listOf("triplicate", "triplicate-compose").flatMap { OUTPUT.resolve("$it/classes").filesEndingIn("class") }

    private fun File.filesEndingIn(extension: String): List<File> = walk().filter { it.extension == extension }.toList()

    private fun String.capturesOf(pattern: String): Set<String> =
        Regex(pattern, RegexOption.MULTILINE).findAll(this).map { it.groupValues[1] }.toSet()

    @Test
    fun `the layer uses every method and field of the FFI`() {
        val layer = CHECKOUT.resolve("bindings/kotlin/triplicate/src").filesEndingIn("kt").flatMap { it.readLines() }
        val words = layer.filterNot { it.trim().startsWith('*') || it.trim().startsWith('/') }.joinToString(" ")
        val names = generated.capturesOf("(?:fun|val) `(\\w+)`")
        assertTrue(names.size > 150)
        val unused = names - words.capturesOf("(\\w+)")
        // These are for other languages, but for `columnType`, which is given by position.
        assertEquals(setOf("abort", "begin", "changedWithin", "discard", "len", "columnType"), unused)
    }

    @Test
    fun `each enum has the cases of the FFI's`() {
        fun casesOf(name: String) = Class.forName(name).enumConstants.map { "$it" }
        val names = generated.capturesOf("^enum class (\\w+)") - setOf("RowShape", "TextUnit")
        assertTrue(names.size > 10)
        for (name in names) assertEquals(casesOf("triplicate.ffi.$name"), casesOf("triplicate.$name"))
    }

    @Test
    fun `the public API is as recorded, and shows nothing generated`() {
        val record = CHECKOUT.resolve("bindings/kotlin/tests/api.txt")
        val signatures = classes.asSequence().map { it.inputStream() }.loadApiFromJvmClasses().filterOutNonPublic()
        // The compiler adds those to reach private constructors. Apps do call the ones with a mask of defaults, `I`.
        val accessors = Regex(".*synthetic fun <init>.*(?<!I)Lkotlin/jvm/internal/DefaultConstructorMarker.*\n")
        val api = "${signatures.dump(StringBuilder())}".replace(accessors, "")
        if (System.getenv("RECORD") == "true") record.writeText(api)
        assertEquals(emptyList(), api.lines().filter { "triplicate/ffi" in it })
        assertEquals(emptySet(), members(record.readText()) - members(api), "removing these breaks apps")
        assertEquals(emptySet(), members(api) - members(record.readText()), "record these with RECORD=true")
    }

    private fun members(api: String): Set<String> = api.split("\n\n").flatMapTo(mutableSetOf()) { type ->
        type.lines().map { "${type.substringBefore(" {")}: ${it.trim()}" }
    }
}
