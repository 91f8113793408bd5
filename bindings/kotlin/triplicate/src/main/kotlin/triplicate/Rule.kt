package triplicate

import kotlinx.serialization.json.Json
import kotlinx.serialization.json.jsonArray
import kotlinx.serialization.json.jsonObject
import kotlinx.serialization.json.jsonPrimitive
import kotlinx.serialization.modules.EmptySerializersModule

/**
 * What a space's data must keep to. All but [Sql] are constraints, which look only at what a commit changed.
 *
 * Later releases may add kinds, so a `when` needs an `else`.
 */
public sealed interface Rule {
    /** This deterministic query has no rows. It runs whole in each commit that changes what it reads. */
    public data class Sql(val sql: String) : Rule

    /** No two live records have the same values in these [fields]. One in which any is null or missing is exempt. */
    public data class Unique(val collection: String, val fields: List<String>) : Rule

    /** The [field] is null or missing, or holds the id of a live record in [target], or an array of such ids. */
    public data class References(val collection: String, val field: String, val target: String) : Rule

    /** No live record makes this SQL [condition] on `id` and `data` false. As in SQL, null passes. */
    public data class Check(val collection: String, val condition: String) : Rule

    /** Only admins and these [members] edit the collection. A person's device stands for the person. */
    public data class Writers(val collection: String, val members: List<String>) : Rule

    /**
     * Like [Check], for the [pools] that match a `GLOB` pattern. The [condition] is on `pool`, and on `floor` and
     * `guess_up_to` of its settings or the `amount` of a give. What does not apply is null.
     */
    public data class PoolCheck(val pools: String, val condition: String) : Rule

    /** Only admins and these [members] change the settings of the [pools] that match, or give to them. */
    public data class PoolWriters(val pools: String, val members: List<String>) : Rule
}

/** No app can name this, so no `when` is exhaustive, and a new kind breaks none. */
private class FutureRule : Rule

internal fun Rule.lower(): String = when (this) {
    is Rule.Sql -> spell("sql", "sql" to sql)
    is Rule.Unique -> spell("unique", "collection" to collection, "fields" to fields)
    is Rule.References -> spell("references", "collection" to collection, "field" to field, "target" to target)
    is Rule.Check -> spell("check", "collection" to collection, "condition" to condition)
    is Rule.Writers -> spell("writers", "collection" to collection, "members" to members)
    is Rule.PoolCheck -> spell("pool_check", "pools" to pools, "condition" to condition)
    is Rule.PoolWriters -> spell("pool_writers", "pools" to pools, "members" to members)
    is FutureRule -> error("nothing makes one")
}

private fun spell(kind: String, vararg parts: Pair<String, Any>): String =
    Codec(EmptySerializersModule()).encodeUntyped(mapOf("kind" to kind, *parts))

private fun readRule(json: String): Rule? {
    val parts = Json.parseToJsonElement(json).jsonObject
    fun text(name: String) = parts.getValue(name).jsonPrimitive.content
    fun list(name: String) = parts.getValue(name).jsonArray.map { it.jsonPrimitive.content }
    return when (text("kind")) {
        "sql" -> Rule.Sql(text("sql"))
        "unique" -> Rule.Unique(text("collection"), list("fields"))
        "references" -> Rule.References(text("collection"), text("field"), text("target"))
        "check" -> Rule.Check(text("collection"), text("condition"))
        "writers" -> Rule.Writers(text("collection"), list("members"))
        "pool_check" -> Rule.PoolCheck(text("pools"), text("condition"))
        "pool_writers" -> Rule.PoolWriters(text("pools"), list("members"))
        else -> null
    }
}

/** A rule that this device applies. */
public data class RuleInfo(
    /** The rule's name. */
    val name: String,
    /** What it says. Null if it needs a newer release. */
    val rule: Rule? = null,
    /** Whether an admin shared it. */
    val shared: Boolean = false,
    /** Why this device is not applying it just now. */
    val problem: String? = null,
)

internal fun triplicate.ffi.RuleInfo.lift(): RuleInfo = RuleInfo(name, rule?.let(::readRule), shared, problem)
