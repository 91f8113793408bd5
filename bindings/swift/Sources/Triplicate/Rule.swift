internal import TriplicateCore

/// What a space's data must keep to. All but `sql` are constraints, which look only at what a commit changed.
public struct Rule: Sendable, Hashable {
    /// Its `kind`, such as `unique` or `pool_check`, and each argument by name. Later releases may add kinds.
    public let json: JSONValue

    fileprivate init(json: JSONValue) { self.json = json }

    /// This deterministic query has no rows. It runs whole in each commit that changes what it reads.
    public static func sql(_ sql: String) -> Rule { Rule("sql", ["sql": sql]) }

    /// No two live records have the same values in these fields. One in which any is null or missing is exempt.
    public static func unique(collection: String, fields: [String]) -> Rule {
        Rule("unique", ["collection": collection], ["fields": fields])
    }

    /// The field is null or missing, or holds the id of a live record in `target`, or an array of such ids.
    public static func references(collection: String, field: String, target: String) -> Rule {
        Rule("references", ["collection": collection, "field": field, "target": target])
    }

    /// No live record makes this SQL condition on `id` and `data` false. As in SQL, null passes.
    public static func check(collection: String, condition: String) -> Rule {
        Rule("check", ["collection": collection, "condition": condition])
    }

    /// Only admins and these members edit the collection. A person's device stands for the person.
    public static func writers(collection: String, members: [String]) -> Rule {
        Rule("writers", ["collection": collection], ["members": members])
    }

    /// Like `check`, for the pools that match a `GLOB` pattern. The condition is on `pool`, and on `floor` and
    /// `guess_up_to` of its settings or the `amount` of a give. What does not apply is null.
    public static func poolCheck(pools: String, condition: String) -> Rule {
        Rule("pool_check", ["pools": pools, "condition": condition])
    }

    /// Only admins and these members change the settings of the pools that match, or give to them. Any writer may take.
    public static func poolWriters(pools: String, members: [String]) -> Rule {
        Rule("pool_writers", ["pools": pools], ["members": members])
    }

    private init(_ kind: String, _ strings: [String: String], _ lists: [String: [String]] = [:]) {
        var parts = strings.mapValues(JSONValue.string)
        for (name, list) in lists { parts[name] = .array(list.map(JSONValue.string)) }
        parts["kind"] = .string(kind)
        json = .object(parts)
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
        rule = try core.rule.map { try Rule(json: decodeJSON($0)) }
        shared = core.shared
        problem = core.problem
    }
}
