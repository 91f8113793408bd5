/// What a view's environment holds.
package struct Source: Sendable, Equatable {
    package var store: Store?
    package var space: Space?

    package init(store: Store? = nil, space: Space? = nil) {
        self.store = space?.store ?? store
        self.space = space
    }

    package static func == (one: Self, other: Self) -> Bool { one.store === other.store && one.space == other.space }

    func needStore() throws -> Store { try store ?? missing("store") }
    func needSpace() throws -> Space { try space ?? missing("space") }

    private func missing<T>(_ what: String) throws -> T {
        throw TriplicateError.notFound(
            what: what, name: "", detail: "the environment has no \(what): put .triplicate(\(what)) on an outer view")
    }
}

/// A watch that has yet to be told its space. A view makes its requests anew, so `key` says whether one is the same.
package struct WatchRequest<Value: Sendable>: Sendable {
    let key: [String]
    let watch: @Sendable (Source) throws -> Watch<Value>

    package static func records<Record: Codable & Sendable>(
        _ collection: String, _ clauses: String, _ parameters: Parameters
    ) -> Self where Value == Readable<Record> {
        Self(key: [collection, clauses, parameters.key]) {
            try $0.needSpace().records(collection, as: Record.self).watch(clauses, parameters)
        }
    }

    /// It reads the whole store if there is no space.
    package static func rows<Row: Decodable & Sendable>(
        _ sql: String, _ parameters: Parameters
    ) -> Self where Value == Readable<Row> {
        Self(key: [sql, parameters.key]) { source in
            let target = try source.space?.querySource ?? source.needStore().querySource
            return target.watch(sql, parameters) { (rows: [Row]) in Readable(records: rows) }
        }
    }
}

extension WatchRequest where Value == StoreStatus {
    package static var status: Self { Self(key: []) { try $0.needStore().watchStatus() } }
}

extension Parameters {
    /// Those that cannot be encoded fail when the watch starts.
    fileprivate var key: String { (try? json()) ?? "" }
}
