import Foundation
internal import TriplicateCore

extension Space {
    /// A page of the records that have changed since a cursor, or with nil of every live one.
    ///
    /// After `CursorTooOld`, drop what was read and start again with no cursor.
    public func changes(since cursor: String? = nil, limit: Int = 1000) async throws -> Changes {
        try await inBackground { try Changes(self.core.changes(since: cursor, limit: Int64(limit))) }
    }

    /// Like `changes`, but waits until there is at least one.
    public func nextChanges(since cursor: String? = nil, limit: Int = 1000) async throws -> Changes {
        try await Changes(wait { try await core.nextChanges(since: cursor, limit: Int64(limit), cancellation: $0) })
    }

    /// Each page of changes as it comes, until the task is cancelled or the store is closed.
    public func followChanges(since cursor: String? = nil, limit: Int = 1000) -> Changes.Pages {
        Changes.Pages(space: self, limit: limit, cursor: cursor)
    }
}

/// A page of changes.
public struct Changes: Sendable, Hashable {
    /// The one that changed longest ago comes first.
    public let changes: [Change]
    /// Where to go on from, once they are all dealt with.
    public let cursor: String
    /// Whether the page was cut short. If not, the reader now has the space as it was at one commit.
    public let hasMore: Bool

    init(_ core: TriplicateCore.Changes) throws {
        changes = try core.changes.map(Change.init)
        cursor = core.cursor
        hasMore = core.hasMore
    }

    /// What `followChanges` gives.
    public struct Pages: AsyncSequence, AsyncIteratorProtocol, Sendable {
        fileprivate let space: Space
        fileprivate let limit: Int
        fileprivate var cursor: String?

        /// Starts at the cursor that was given.
        public func makeAsyncIterator() -> Self { self }

        /// Waits for the page after the one that it gave last.
        public mutating func next() async throws -> Changes? {
            do {
                let page = try await space.nextChanges(since: cursor, limit: limit)
                cursor = page.cursor
                return page
            } catch is CancellationError, TriplicateError.closed {
                return nil
            }
        }
    }
}

/// A record that has changed, as it is now.
public struct Change: Sendable, Hashable {
    /// Its collection.
    public let collection: String
    /// Its id.
    public let id: String
    /// Its fields, or nil if it is gone.
    public let data: JSONValue?
    /// Where to go on from, once this and those before it are dealt with.
    public let cursor: String

    init(_ core: TriplicateCore.Change) throws {
        collection = core.collection
        id = core.id
        data = try core.data.map { try decodeJSON($0) }
        cursor = core.cursor
    }
}

/// A cursor of changes does not belong to this store's history of the space, as after a restore.
///
/// As a case of `TriplicateError`, it would stop an app's exhaustive `switch` from compiling.
public struct CursorTooOld: LocalizedError, CustomStringConvertible, Sendable, Hashable {
    /// The whole text for a person.
    public let description: String
    /// The `description`.
    public var errorDescription: String? { description }

    /// For previews and tests.
    public init(description: String) {
        self.description = description
    }
}
