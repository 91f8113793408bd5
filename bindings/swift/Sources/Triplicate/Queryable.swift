internal import TriplicateCore

/// What SQL can read: a `Store`, which sees every space, or one `Space`.
///
/// A row fills a struct or a dictionary by column name, an array in order, or any other type from its only column.
/// `select data from …` fills a struct with the record's fields.
public protocol Queryable: Sendable {
    /// Of no use to an app.
    var querySource: QuerySource { get }
}

/// Keeps the generated types out of `Queryable`.
public struct QuerySource: Sendable {
    let core: any CoreQueryable

    func watch<Row: Decodable & Sendable, Value>(
        _ sql: String, _ parameters: Parameters, _ convert: @escaping @Sendable ([Row]) -> Value
    ) -> Watch<Value> {
        Watch({ try core.watch(sql: sql, paramsJson: parameters.json()) }, { try convert(decodeRows($0)) })
    }
}

extension Queryable {
    /// Runs a query on this thread.
    public func query<Row: Decodable>(
        _ sql: String, _ parameters: Parameters = [], as type: Row.Type = Row.self
    ) throws -> [Row] {
        let json = try parameters.json()
        return try decodeRows(call { try querySource.core.query(sql: sql, paramsJson: json) })
    }

    /// Runs a query on one of the store's threads. Cancelling the task stops it.
    public func query<Row: Decodable & Sendable>(
        _ sql: String, _ parameters: Parameters = [], as type: Row.Type = Row.self
    ) async throws -> [Row] {
        let json = try parameters.json()
        return try await decodeRows(
            wait { try await querySource.core.queryCancellable(sql: sql, paramsJson: json, cancellation: $0) })
    }

    /// A live query: the rows now, and then each time they differ.
    public func watch<Row: Decodable & Sendable>(
        _ sql: String, _ parameters: Parameters = [], as type: Row.Type = Row.self
    ) -> Watch<[Row]> {
        querySource.watch(sql, parameters) { (rows: [Row]) in rows }
    }

    /// Finds what a person typed in the fields declared for search, the best match first.
    public func search(_ collection: String, for text: String, limit: Int = 50) async throws -> [SearchHit] {
        try await inBackground {
            try querySource.core.search(collection: collection, text: text, limit: Int64(limit)).map(SearchHit.init)
        }
    }
}

protocol CoreQueryable: Sendable {
    func query(sql: String, paramsJson: String) throws -> Rows
    func queryCancellable(sql: String, paramsJson: String, cancellation: Cancellation) async throws -> Rows
    func watch(sql: String, paramsJson: String) throws -> RowsWatch
    func search(collection: String, text: String, limit: Int64) throws -> [TriplicateCore.SearchHit]
}

extension TriplicateCore.Store: CoreQueryable {}
extension TriplicateCore.Space: CoreQueryable {}
