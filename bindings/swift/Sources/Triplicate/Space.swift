import Foundation
internal import TriplicateCore

/// The unit of sharing, sync and atomicity. Only its `async` methods wait for the network.
public final class Space: Sendable, Identifiable {
    /// The same on every device.
    public let id: String
    /// The store that it is in.
    public let store: Store
    let core: TriplicateCore.Space

    init(_ core: TriplicateCore.Space, in store: Store) {
        id = core.id()
        self.store = store
        self.core = core
    }

    /// Commits what `build` does as one operation, whole or not at all, and returns once it is on disk.
    ///
    /// `build` runs once, on this thread, and other writes wait for it. What it throws comes out unchanged.
    @discardableResult
    public func transact(_ build: (Transaction) throws -> Void) throws -> Receipt {
        try Body.lend(build) { try Receipt(core.transact(body: $0)) }
    }

    /// Commits an operation that is given as data, in the form that `triplicate apply` reads.
    @discardableResult
    public func commit(_ operation: JSONValue) throws -> Receipt {
        try call { try Receipt(core.commit(operationJson: encodeJSON(operation))) }
    }

    /// Commits several operations with one wait for the disk. Each succeeds or fails by itself.
    public func commitEach(_ operations: [JSONValue]) throws -> [Result<Receipt, TriplicateError>] {
        try call { try core.commitEach(operationsJson: operations.map { try encodeJSON($0) }) }.map { outcome in
            switch outcome {
            case .committed(let receipt): .success(Receipt(receipt))
            case .refused(let error): .failure(TriplicateError(error))
            }
        }
    }

    /// Writes these fields of a record, and leaves its others alone. A property that is nil writes null.
    @discardableResult
    public func put(_ collection: String, _ id: String, _ fields: some Encodable) throws -> Receipt {
        let json = try encodeJSON(fields)
        return try call { try Receipt(core.put(collection: collection, id: id, fieldsJson: json)) }
    }

    /// For a literal whose fields differ in type.
    @discardableResult
    public func put(_ collection: String, _ id: String, _ fields: [String: JSONValue]) throws -> Receipt {
        try put(collection, id, JSONValue.object(fields))
    }

    /// Deletes a record.
    @discardableResult
    public func delete(_ collection: String, _ id: String) throws -> Receipt {
        try call { try Receipt(core.delete(collection: collection, id: id)) }
    }

    /// Brings a deleted record back whole.
    @discardableResult
    public func restore(_ collection: String, _ id: String) throws -> Receipt {
        try call { try Receipt(core.restore(collection: collection, id: id)) }
    }

    /// Reads a record, unless it is missing or deleted.
    public func get<Record: Decodable>(
        _ collection: String, _ id: String, as type: Record.Type = Record.self
    ) throws -> Record? {
        try call { try core.get(collection: collection, id: id) }.map { json -> Record in try decodeJSON(json) }
    }

    /// A text field, for an editor.
    public func text(_ collection: String, _ id: String, _ field: String) throws -> SharedText {
        try SharedText(core: call { try core.text(collection: collection, id: id, field: field, unit: .utf16) })
    }

    /// The feed of the consumer with this name.
    public func feed(_ name: String) throws -> Feed { try Feed(core: call { try core.feed(name: name) }) }

    /// Packs this space's history, so that it takes less room.
    @discardableResult
    public func compact() async throws -> Compaction { try await inBackground { try Compaction(self.core.compact()) } }

    /// Writes the state to a new file, as operations that make it again, one to a line.
    public func export(to file: URL) async throws {
        try await inBackground { try self.core.export(path: path(of: file)) }
    }

    /// A hash of the state. Devices that have the same operations have the same digest.
    public func digest() throws -> String { try call(core.digest) }
}

extension Space: Queryable {
    /// Queries see only this space.
    public var querySource: QuerySource { QuerySource(core: core) }
}

extension Space: Hashable {
    /// Whether both are one space in one open store.
    public static func == (one: Space, other: Space) -> Bool { one.id == other.id && one.store === other.store }
    /// Hashes the id.
    public func hash(into hasher: inout Hasher) { hasher.combine(id) }
}

// MARK: History

extension Space {
    /// The audit trail.
    public func log() throws -> [LoggedOperation] { try call(core.log).map(LoggedOperation.init) }

    /// One operation of the log.
    public func operation(_ id: String) throws -> LoggedOperation? {
        try call { try core.operation(id: id) }.map(LoggedOperation.init)
    }

    /// When and by whom a record was last edited.
    public func lastEdit(_ collection: String, _ id: String) throws -> LastEdit? {
        try call { try core.lastEdit(collection: collection, id: id) }.map(LastEdit.init)
    }

    /// The records that can be restored.
    public func deleted(_ collection: String) throws -> [DeletedRecord] {
        try call { try core.deleted(collection: collection) }.map(DeletedRecord.init)
    }

    /// Each value that is hidden by something that its author had not seen.
    public func conflicts() throws -> [Conflict] { try call(core.conflicts).map(Conflict.init) }

    /// Ends a conflict.
    @discardableResult
    public func resolve(_ conflict: Conflict.ID, keeping side: Side) throws -> Receipt {
        try call { try Receipt(core.resolve(conflict: conflict, side: side.core)) }
    }

    /// Reverses this device's latest edit that is not undone, if there is one. A run of keystrokes is one edit.
    @discardableResult
    public func undo() throws -> Receipt? { try call(core.undo).map(Receipt.init) }

    /// Reverses the latest undo. Nil if there is none, or if this device has edited since.
    @discardableResult
    public func redo() throws -> Receipt? { try call(core.redo).map(Receipt.init) }

    /// Like `undo`, for an editor that shows one record.
    ///
    /// It passes over the operations that touch any other record, and those that make, delete or restore this one.
    @discardableResult
    public func undoRecord(_ collection: String, _ id: String) throws -> Receipt? {
        try call { try core.undoRecord(collection: collection, id: id) }.map(Receipt.init)
    }

    /// Reverses the latest undo in one record. Nil if there is none, or if this device has edited that record since.
    @discardableResult
    public func redoRecord(_ collection: String, _ id: String) throws -> Receipt? {
        try call { try core.redoRecord(collection: collection, id: id) }.map(Receipt.init)
    }

    /// Whether `undo` has something to reverse.
    public func canUndo() throws -> Bool { try call(core.canUndo) }

    /// Whether `redo` has something to reverse.
    public func canRedo() throws -> Bool { try call(core.canRedo) }
}

// MARK: Sync

extension Space {
    /// Where sync stands.
    public func status() throws -> SyncStatus { try SyncStatus(call(core.status)) }

    /// Follows `status`.
    public func watchStatus() -> Watch<SyncStatus> { Watch({ self.core.watchStatus() }, { SyncStatus($0) }) }

    /// The ids of a collection's records that have changes which the relay has not acknowledged, in order.
    ///
    /// It reads all the unsent work, so ask when the status changes, and not for each row of a list.
    public func unsent(_ collection: String) throws -> [String] { try call { try core.unsent(collection: collection) } }

    /// Waits until this device and the relay both have everything. A nil timeout waits for good.
    public func sync(timeout: Duration? = .seconds(30)) async throws {
        try await wait { try await core.sync(timeoutSeconds: seconds(timeout), cancellation: $0) }
    }

    /// Waits until the relay has an operation on its disk.
    public func uploaded(_ operation: Receipt.ID, timeout: Duration? = .seconds(30)) async throws {
        try await wait {
            try await core.uploaded(operation: operation, timeoutSeconds: seconds(timeout), cancellation: $0)
        }
    }

    /// Waits until this device has once had everything. After that it returns at once, even offline.
    public func firstSync(timeout: Duration? = .seconds(30)) async throws {
        try await wait { try await core.firstSync(timeoutSeconds: seconds(timeout), cancellation: $0) }
    }
}
