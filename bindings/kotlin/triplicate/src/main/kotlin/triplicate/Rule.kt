package triplicate

import kotlinx.serialization.SerialName
import kotlinx.serialization.Serializable
import kotlinx.serialization.json.Json

/**
 * What a space's data must keep to. All but [Sql] are constraints, which look only at what a commit changed.
 *
 * Later releases may add kinds, so end a `when` with `else`.
 */
@Serializable
public sealed interface Rule {
    /** This deterministic query has no rows. It runs whole in each commit that changes what it reads. */
    @Serializable
    @SerialName("sql")
    public data class Sql(val sql: String) : Rule

    /** No two live records have the same values in these [fields]. One in which any is null or missing is exempt. */
    @Serializable
    @SerialName("unique")
    public data class Unique(val collection: String, val fields: List<String>) : Rule

    /** The [field] is null or missing, or holds the id of a live record in [target], or an array of such ids. */
    @Serializable
    @SerialName("references")
    public data class References(val collection: String, val field: String, val target: String) : Rule

    /** No live record makes this SQL [condition] on `id` and `data` false. As in SQL, null passes. */
    @Serializable
    @SerialName("check")
    public data class Check(val collection: String, val condition: String) : Rule

    /** Only admins and these [members] edit the collection. A person's device stands for the person. */
    @Serializable
    @SerialName("writers")
    public data class Writers(val collection: String, val members: List<String>) : Rule

    /**
     * Like [Check], for the [pools] that match a `GLOB` pattern. The [condition] is on `pool`, and on `floor` and
     * `guess_up_to` of its settings or the `amount` of a give. What does not apply is null.
     */
    @Serializable
    @SerialName("pool_check")
    public data class PoolCheck(val pools: String, val condition: String) : Rule

    /** Only admins and these [members] change the settings of the [pools] that match, or give to them. */
    @Serializable
    @SerialName("pool_writers")
    public data class PoolWriters(val pools: String, val members: List<String>) : Rule
}

private val RULES = Json { classDiscriminator = "kind" }

internal fun Rule.lower(): String = RULES.encodeToString(Rule.serializer(), this)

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

internal fun triplicate.ffi.RuleInfo.lift(): RuleInfo =
    RuleInfo(name, rule?.let { RULES.decodeFromString(Rule.serializer(), it) }, shared, problem)
