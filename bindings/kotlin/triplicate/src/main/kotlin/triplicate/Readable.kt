package triplicate

/** What a query found, apart by whether it fits the type. */
public data class Readable<out T>(
    /** In the query's order. */
    val records: List<T>,
    /** Those that do not fit, as one that another version of the app wrote may not. */
    val skipped: List<Unreadable> = emptyList(),
) {
    /** Gives the records, or throws the error of the first that was skipped. */
    public fun strict(): List<T> = if (skipped.isEmpty()) records else throw skipped.first().error
}

/** A record that does not fit the type. */
public data class Unreadable(
    /** The record's id. */
    val id: String,
    /** Why not. It names the record. */
    val error: TriplicateException,
)
