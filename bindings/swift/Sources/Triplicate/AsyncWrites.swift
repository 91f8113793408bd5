import Dispatch

// These have a namespace because an async overload of `put` would force `await` on async code that calls it today.

extension Store {
    /// Runs calls that use the disk on the store's own queue, so that the caller's thread is free meanwhile.
    ///
    /// Work runs in the order in which an actor asked for it. It runs even if the task is cancelled, so that an edit
    /// outlasts the view that made it. What `work` throws comes out unchanged.
    @discardableResult
    public func perform<Value: Sendable>(
        isolation: isolated (any Actor)? = #isolation, _ work: @escaping @Sendable () throws -> Value
    ) async throws -> Value {
        try await withCheckedThrowingContinuation(isolation: isolation) { continuation in
            queue.async { continuation.resume(with: Result { try work() }) }
        }
    }
}

extension Space {
    /// The writes that do not block the caller's thread.
    public var async: Async { Async(space: self) }

    /// A space's writes, each made as by `Store.perform`.
    public struct Async: Sendable {
        fileprivate let space: Space

        /// Commits what `build` does as one operation. `build` runs once, on another thread.
        @discardableResult
        public func transact(
            isolation: isolated (any Actor)? = #isolation, _ build: @escaping @Sendable (Transaction) throws -> Void
        ) async throws -> Receipt {
            try await space.store.perform { try space.transact(build) }
        }

        /// Reverses this device's latest edit that is not undone, if there is one.
        @discardableResult
        public func undo(isolation: isolated (any Actor)? = #isolation) async throws -> Receipt? {
            try await space.store.perform { try space.undo() }
        }

        /// Reverses the latest undo, if there is one.
        @discardableResult
        public func redo(isolation: isolated (any Actor)? = #isolation) async throws -> Receipt? {
            try await space.store.perform { try space.redo() }
        }

        /// Like `undo`, for an editor that shows one record.
        @discardableResult
        public func undoRecord(
            _ collection: String, _ id: String, isolation: isolated (any Actor)? = #isolation
        ) async throws -> Receipt? {
            try await space.store.perform { try space.undoRecord(collection, id) }
        }

        /// Reverses the latest undo in one record, if there is one.
        @discardableResult
        public func redoRecord(
            _ collection: String, _ id: String, isolation: isolated (any Actor)? = #isolation
        ) async throws -> Receipt? {
            try await space.store.perform { try space.redoRecord(collection, id) }
        }
    }
}

extension Records {
    /// The writes that do not block the caller's thread.
    public var async: Async { Async(records: self) }

    /// A collection's writes, each made as by `Store.perform`.
    public struct Async: Sendable {
        fileprivate let records: Records

        /// Writes a whole record. To change one that exists, use `update`.
        @discardableResult
        public func put(
            _ id: String, _ record: Record, isolation: isolated (any Actor)? = #isolation
        ) async throws -> Receipt {
            try await records.space.store.perform { try records.put(id, record) }
        }

        /// Reads a record, lets `change` alter it on another thread, and writes what differs, in one transaction.
        @discardableResult
        public func update(
            _ id: String, isolation: isolated (any Actor)? = #isolation,
            _ change: @escaping @Sendable (inout Record) throws -> Void
        ) async throws -> Receipt {
            try await records.space.store.perform { try records.update(id, change) }
        }

        /// Deletes a record.
        @discardableResult
        public func delete(_ id: String, isolation: isolated (any Actor)? = #isolation) async throws -> Receipt {
            try await records.space.store.perform { try records.delete(id) }
        }
    }
}
