import org.junit.jupiter.api.Test
import triplicate.ApologyKind
import triplicate.Rule
import triplicate.TriplicateException
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertTrue

class RuleTest : Lab() {
    private val email = Rule.Unique("users", listOf("email"))

    @Test
    fun `every kind of rule reaches another device as it was shared`() = onOneThread {
        val (a, b) = pair()
        val rules = listOf(
            Rule.Sql("select id from orders where data ->> 'qty' < 0"),
            email,
            Rule.References("orders", "user", "users"),
            Rule.Check("users", "data ->> 'name' != '\"👋\"'"),
            Rule.Writers("prices", listOf(b.store.device)),
            Rule.PoolCheck("credit/*", "floor >= -500"),
            Rule.PoolWriters("credit/*", emptyList()),
        )
        rules.forEachIndexed { place, rule -> a.shareRule("$place", rule) }
        exchange(a, b)
        assertEquals(rules, b.rulesInForce().map { it.rule })
        assertTrue(b.rulesInForce().all { it.shared && it.problem == null })
        val error = assertFailsWith<TriplicateException.BrokenRule> { b.put("orders", "1", mapOf("user" to "nobody")) }
        assertEquals("2", error.rule)
    }

    @Test
    fun `a race for a unique value is an apology until an admin drops the rule`() = onOneThread {
        val (a, b) = pair()
        a.shareRule("email", email)
        exchange(a, b)
        a.put("users", "x", mapOf("email" to "a@x"))
        b.put("users", "y", mapOf("email" to "a@x"))
        exchange(a, b)
        val apology = a.apologies().single()
        assertEquals(ApologyKind.BROKEN_RULE to """["x","y"]""", apology.kind to "${apology.row?.get("ids")}")
        assertContains(listOf(a.store.device, b.store.device), apology.device)
        assertFailsWith<TriplicateException.NotAllowed> { b.dropSharedRule("email") }
        a.dropSharedRule("email")
        exchange(a, b)
        assertTrue(b.rulesInForce().isEmpty() && b.apologies().isEmpty())
    }

    @Test
    fun `a declared rule stays on its device`() = onOneThread {
        val (a, b) = pair()
        b.declareRule("email", email)
        exchange(a, b)
        assertEquals(emptyList(), a.rulesInForce())
        val own = b.rulesInForce().single()
        assertEquals(Triple("email", email, false), Triple(own.name, own.rule, own.shared))
    }

    /** Warnings are errors, so this compiles only while the `else` is needed. */
    @Test
    fun `a when over every kind of rule needs an else`() {
        fun isKnown(rule: Rule) = when (rule) {
            is Rule.Sql, is Rule.Unique, is Rule.References, is Rule.Check -> true
            is Rule.Writers, is Rule.PoolCheck, is Rule.PoolWriters -> true
            else -> false
        }
        assertTrue(isKnown(email))
    }

    @Test
    fun `a malformed rule is refused`() {
        val rule = Rule.Writers("users", listOf("Ada"))
        assertFailsWith<TriplicateException.InvalidInput> { space.declareRule("rule", rule) }
    }
}
