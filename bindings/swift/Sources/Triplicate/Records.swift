import Foundation
internal import TriplicateCore

extension Space {
    /// A collection as an app's own type. This reads nothing yet.
    public func records<Record>(_ collection: String, as type: Record.Type = Record.self) -> Records<Record> {
        Records(space: self, collection: collection)
    }
}

/// One collection of one space, read and written as `Record`.
///
/// A record's id fills a property named `id`. Make the type `HasDefaults`, so that it reads records that lack a field.
/// A transaction that is given to a method must be of the same space.
public struct Records<Record: Codable & Sendable>: Sendable {
    let space: Space
    fileprivate let collection: String

    /// Reads a record, unless it is missing or deleted.
    public func get(_ id: String) throws -> Record? {
        try call { try space.core.get(collection: collection, id: id) }.map { try decode(id, $0) }
    }

    /// Like `get`, and sees the transaction's effects.
    public func get(_ id: String, in transaction: Space.Transaction) throws -> Record? {
        try call { try transaction.core.get(collection: collection, id: id) }.map { try decode(id, $0) }
    }

    /// Writes a whole record. To change one that exists, use `update`.
    @discardableResult
    public func put(_ id: String, _ record: Record) throws -> Receipt {
        let json = try stored(id, record)
        return try call { try Receipt(space.core.put(collection: collection, id: id, fieldsJson: json)) }
    }

    /// Like `put`, in a transaction.
    public func put(_ id: String, _ record: Record, in transaction: Space.Transaction) throws {
        let json = try stored(id, record)
        try call { try transaction.core.put(collection: collection, id: id, fieldsJson: json) }
    }

    /// Reads a record, lets `change` alter it, and writes what differs, all in one transaction.
    ///
    /// Throws `notFound` if the record is missing or deleted.
    @discardableResult
    public func update(_ id: String, _ change: (inout Record) throws -> Void) throws -> Receipt {
        try space.transact { try update(id, in: $0, change) }
    }

    /// Like `update`, in a transaction.
    public func update(_ id: String, in transaction: Space.Transaction, _ change: (inout Record) throws -> Void) throws
    {
        guard var record = try get(id, in: transaction) else {
            let name = "\(collection)/\(id)"
            throw TriplicateError.notFound(
                what: "record", name: name, detail: "unknown record \(name.debugDescription)")
        }
        let before = try JSONNode(record)
        try change(&record)
        let after = try JSONNode(record)
        guard before.fields["id"]?.json == after.fields["id"]?.json else {
            throw TriplicateError.invalidInput(
                detail: "an update cannot change the id of record \(id.debugDescription)")
        }
        try call {
            try transaction.core.updateFrom(
                collection: collection, id: id, beforeJson: before.json, afterJson: after.json)
        }
    }

    /// Deletes a record.
    @discardableResult
    public func delete(_ id: String) throws -> Receipt { try space.delete(collection, id) }

    /// Deletes a record for good.
    @discardableResult
    public func erase(_ id: String) throws -> Receipt { try space.erase(collection, id) }

    /// Reads the records that `clauses` picks: the SQL after `from`, such as `where … order by …`.
    public func query(_ clauses: String = "", _ parameters: Parameters = []) throws -> Readable<Record> {
        try sort(space.query(select(clauses), parameters))
    }

    /// Runs the query on one of the store's threads. Cancelling the task stops it.
    public func query(_ clauses: String = "", _ parameters: Parameters = []) async throws -> Readable<Record> {
        try await sort(space.query(select(clauses), parameters))
    }

    /// A live query: the records now, and then each time they differ.
    public func watch(_ clauses: String = "", _ parameters: Parameters = []) -> Watch<Readable<Record>> {
        Watch(
            { try space.core.watch(sql: select(clauses), paramsJson: parameters.json()) }, { try sort(decodeRows($0)) })
    }

    private func select(_ clauses: String) -> String {
        let name = "\"" + collection.replacingOccurrences(of: "\"", with: "\"\"", options: .literal) + "\""
        return "select \(name).id, \(name).data from \(name) \(clauses)"
    }

    private func stored(_ id: String, _ record: Record) throws -> String {
        let node = try JSONNode(record)
        if [quote(id), quote(""), "null"].contains(node.fields["id"]?.json) { node.fields["id"] = nil }
        return node.json
    }

    private func decode(_ id: String, _ json: String) throws(TriplicateError) -> Record {
        do {
            return try decodeRecord(json, id: id)
        } catch {
            throw .invalidInput(detail: "record \(id.debugDescription) in \(collection.debugDescription): \(error)")
        }
    }

    private func sort(_ rows: [[String]]) -> Readable<Record> {
        var (records, skipped) = ([Record](), [Unreadable]())
        for row in rows {
            do { try records.append(decode(row[0], row[1])) } catch { skipped.append(.init(id: row[0], error: error)) }
        }
        return Readable(records: records, skipped: skipped)
    }
}

/// What a query found, apart by whether it fits the type.
public struct Readable<Record: Sendable>: Sendable {
    /// In the query's order.
    public let records: [Record]
    /// Those that do not fit, as one that another version of the app wrote may not.
    public let skipped: [Unreadable]

    /// The records, unless any was skipped.
    public func strict() throws -> [Record] {
        if let first = skipped.first { throw first.error }
        return records
    }

    /// For previews and tests.
    public init(records: [Record], skipped: [Unreadable] = []) {
        self.records = records
        self.skipped = skipped
    }
}

extension Readable: Equatable where Record: Equatable {}

/// A record that does not fit the type.
public struct Unreadable: Sendable, Hashable, Identifiable {
    /// The record's id.
    public let id: String
    /// Why not. It names the record.
    public let error: TriplicateError

    /// For previews and tests.
    public init(id: String, error: TriplicateError) {
        self.id = id
        self.error = error
    }
}
