import Foundation
internal import TriplicateCore

/// A SQLite file that spaces are copied to: a table for each collection, with `space`, `id` and `data`.
///
/// It is Rust's `Mirror`, a name that would hide Swift's own.
public final class DatabaseMirror: Sendable {
    private let core: TriplicateCore.Mirror

    private init(_ core: TriplicateCore.Mirror) { self.core = core }

    /// Opens the file, creating it if need be.
    public static func open(_ file: URL) throws -> DatabaseMirror {
        try call { try DatabaseMirror(.open(target: path(of: file))) }
    }

    /// Copies what has changed in a space. Its cursor commits with the rows, so a kill loses and doubles nothing.
    @discardableResult
    public func catchUp(_ space: Space) async throws -> Mirrored {
        try await inBackground { try Mirrored(self.core.catchUp(space: space.core)) }
    }

    /// Closes the file, once any `catchUp` has ended. So does dropping the mirror.
    public func close() { core.closeMirror() }
}

/// What one `catchUp` did.
public struct Mirrored: Sendable, Hashable {
    /// How many rows were added or changed.
    public let written: Int
    /// How many were deleted.
    public let deleted: Int
    /// Whether it went through every record. Other spaces may then need catching up too.
    public let startedOver: Bool
    /// Where the target now is. `nextChanges` waits for anything later.
    public let cursor: String
    /// For people: each table that could not have its collection's name.
    public let warnings: [String]

    init(_ core: TriplicateCore.Mirrored) {
        written = Int(core.written)
        deleted = Int(core.deleted)
        startedOver = core.startedOver
        cursor = core.cursor
        warnings = core.warnings
    }
}
