internal import TriplicateCore

/// What a space's data must keep to. All but `sql` are constraints, which look only at what a commit changed.
///
/// Later releases may add cases, so end a `switch` with `@unknown default`.
public enum Rule: Sendable, Hashable {
    /// This deterministic query has no rows. It runs whole in each commit that changes what it reads.
    case sql(String)
    /// No two live records have the same values in these fields. One in which any is null or missing is exempt.
    case unique(collection: String, fields: [String])
    /// The field is null or missing, or holds the id of a live record in `target`, or an array of such ids.
    case references(collection: String, field: String, target: String)
    /// No live record makes this SQL condition on `id` and `data` false. As in SQL, null passes.
    case check(collection: String, condition: String)
    /// Only admins and these members edit the collection. A person's device stands for the person.
    case writers(collection: String, members: [String])
    /// Like `check`, for the pools that match a `GLOB` pattern. The condition is on `pool`, and on `floor` and
    /// `guess_up_to` of its settings or the `amount` of a give. What does not apply is null.
    case poolCheck(pools: String, condition: String)
    /// Only admins and these members change the settings of the pools that match, or give to them. Any writer may take.
    case poolWriters(pools: String, members: [String])

    /// Nil for a kind that this package lacks.
    init?(json: String) throws {
        let rule: JSONValue = try decodeJSON(json)
        func part<T: Decodable>(_ name: String) throws -> T { try (rule[name] ?? .null).decode() }
        switch try part("kind") as String {
        case "sql": self = try .sql(part("sql"))
        case "unique": self = try .unique(collection: part("collection"), fields: part("fields"))
        case "references":
            self = try .references(collection: part("collection"), field: part("field"), target: part("target"))
        case "check": self = try .check(collection: part("collection"), condition: part("condition"))
        case "writers": self = try .writers(collection: part("collection"), members: part("members"))
        case "pool_check": self = try .poolCheck(pools: part("pools"), condition: part("condition"))
        case "pool_writers": self = try .poolWriters(pools: part("pools"), members: part("members"))
        default: return nil
        }
    }

    func json() throws -> String {
        func spell(_ strings: [String: String], _ lists: [String: [String]] = [:]) throws -> String {
            let arrays = lists.mapValues { JSONValue.array($0.map(JSONValue.string)) }
            return try encodeJSON(strings.mapValues(JSONValue.string).merging(arrays) { $1 })
        }
        switch self {
        case .sql(let sql):
            return try spell(["kind": "sql", "sql": sql])
        case .unique(let collection, let fields):
            return try spell(["kind": "unique", "collection": collection], ["fields": fields])
        case .references(let collection, let field, let target):
            return try spell(["kind": "references", "collection": collection, "field": field, "target": target])
        case .check(let collection, let condition):
            return try spell(["kind": "check", "collection": collection, "condition": condition])
        case .writers(let collection, let members):
            return try spell(["kind": "writers", "collection": collection], ["members": members])
        case .poolCheck(let pools, let condition):
            return try spell(["kind": "pool_check", "pools": pools, "condition": condition])
        case .poolWriters(let pools, let members):
            return try spell(["kind": "pool_writers", "pools": pools], ["members": members])
        }
    }
}

/// A rule that this device applies.
public struct RuleInfo: Sendable, Hashable, Identifiable {
    /// The rule's name.
    public let name: String
    /// What it says. Nil if it needs a newer release.
    public let rule: Rule?
    /// Whether an admin shared it.
    public let shared: Bool
    /// Why this device is not applying it just now.
    public let problem: String?

    /// The same as `name`.
    public var id: String { name }

    init(_ core: TriplicateCore.RuleInfo) throws {
        name = core.name
        rule = try core.rule.flatMap { try Rule(json: $0) }
        shared = core.shared
        problem = core.problem
    }
}
