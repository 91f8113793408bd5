internal import TriplicateCore

extension Space.Transaction {
    /// Like `put`, but throws `notFound` if the record is missing or deleted.
    @discardableResult
    public func update(_ collection: String, _ id: String, _ fields: some Encodable) throws -> Self {
        let json = try encodeJSON(fields)
        return try effect { try core.update(collection: collection, id: id, fieldsJson: json) }
    }

    /// For a literal whose fields differ in type.
    @discardableResult
    public func update(_ collection: String, _ id: String, _ fields: [String: JSONValue]) throws -> Self {
        try update(collection, id, JSONValue.object(fields))
    }

    /// Writes what differs between two copies of a record, of which `before` was read in this transaction.
    @discardableResult
    public func update<Record: Encodable>(
        _ collection: String, _ id: String, from before: Record, to after: Record
    ) throws -> Self {
        let (before, after) = try (encodeJSON(before), encodeJSON(after))
        return try effect { try core.updateFrom(collection: collection, id: id, beforeJson: before, afterJson: after) }
    }

    /// Writes one nested value. `path` is the field's name, then keys and list positions: `["lines", 0, "qty"]`.
    @discardableResult
    public func set(_ collection: String, _ id: String, _ path: [JSONValue], _ value: some Encodable) throws -> Self {
        let (path, value) = try (encodeJSON(path), encodeJSON(value))
        return try effect { try core.set(collection: collection, id: id, pathJson: path, valueJson: value) }
    }

    /// Makes a field a list, with the items of the plain array that it holds.
    @discardableResult
    public func makeList(_ collection: String, _ id: String, _ field: String) throws -> Self {
        try effect { try core.makeList(collection: collection, id: id, field: field) }
    }

    /// Inserts an item into a list, so that it stands at `position`, or else at the end.
    @discardableResult
    public func listInsert(
        _ collection: String, _ id: String, _ field: String, _ value: some Encodable, at position: Int? = nil
    ) throws -> Self {
        let (at, json) = (position.map { Int64($0) }, try encodeJSON(value))
        return try effect { try core.listInsert(collection: collection, id: id, field: field, at: at, valueJson: json) }
    }

    /// Moves the item at `from` so that it stands at `to`.
    @discardableResult
    public func listMove(_ collection: String, _ id: String, _ field: String, from: Int, to: Int) throws -> Self {
        try effect { try core.listMove(collection: collection, id: id, field: field, from: Int64(from), to: Int64(to)) }
    }

    /// Removes an item, whatever others did to it meanwhile.
    @discardableResult
    public func listRemove(_ collection: String, _ id: String, _ field: String, at position: Int) throws -> Self {
        try effect { try core.listRemove(collection: collection, id: id, field: field, at: Int64(position)) }
    }

    /// Reverses one of this device's recent operations. What has changed since stays, and is in the receipt's `left`.
    @discardableResult
    public func undo(_ operation: Receipt.ID) throws -> Self {
        try effect { try core.undo(operation: operation) }
    }
}
