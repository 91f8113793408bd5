import Foundation
internal import TriplicateCore

/// Content crosses in blocks of this size, so that no large copy is made.
private let blockBytes = 1 << 20

// MARK: Storing

extension Space {
    /// Stores some bytes, and returns the value that stands for them. Cancelling the task stops it.
    ///
    /// It is uploaded once an operation has that value, and is deleted if none does within a week.
    public func attach(_ content: Data) async throws -> Attachment {
        try await attaching { try await $0.append(inBlocks: content) }
    }

    /// Stores a stream, one part at a time. What the stream throws comes out unchanged.
    public func attach<Parts: AsyncSequence & Sendable>(_ parts: Parts) async throws -> Attachment
    where Parts.Element == Data {
        try await attaching { writer in
            for try await part in parts { try await writer.append(inBlocks: part) }
        }
    }

    /// Stores a copy of a file, and fails if that changes meanwhile. It runs to its end once begun.
    public func attachFile(_ file: URL) async throws -> Attachment {
        try await inBackground { try Attachment(self.core.attachFile(path: path(of: file))) }
    }

    private func attaching(_ fill: (AttachmentWriter) async throws -> Void) async throws -> Attachment {
        let writer = try await inBackground { try self.core.attachmentWriter() }
        defer { writer.discard() }
        try await fill(writer)
        // This also refuses a stream that ended early because the task was cancelled.
        return try await inBackground { try Attachment(writer.finish()) }
    }
}

extension AttachmentWriter {
    fileprivate func append(inBlocks content: Data) async throws {
        for start in stride(from: 0, to: content.count, by: blockBytes) {
            try await inBackground { try self.append(bytes: content.dropFirst(start).prefix(blockBytes)) }
        }
    }
}

// MARK: Reading

extension Space {
    /// Reads all of an attachment or a range, which stops at its end: at most 1 GiB.
    ///
    /// Like every call that reads one, it downloads what is not here, even if the store is paused. `timeout` is how
    /// long it may go with no progress. After that it throws `MissingAttachment` if the relay lacks the bytes.
    public func readAttachment(_ attachment: Attachment, range: Range<Int>? = nil, timeout: Duration? = .seconds(30))
        async throws -> Data
    {
        let range = range ?? 0..<attachment.size
        return try await wait {
            try await core.readAttachment(
                attachmentJson: attachment.json, start: Int64(range.lowerBound), end: Int64(range.upperBound),
                timeoutSeconds: seconds(timeout), cancellation: $0)
        }
    }

    /// Writes an attachment to a file, which appears whole or not at all, in place of any that was there.
    public func saveAttachment(_ attachment: Attachment, to file: URL, timeout: Duration? = .seconds(30)) async throws {
        try await wait {
            try await core.saveAttachment(
                attachmentJson: attachment.json, path: path(of: file), timeoutSeconds: seconds(timeout),
                cancellation: $0)
        }
    }

    /// Downloads an attachment into the cache, for use offline. What has come stays if the task is cancelled.
    public func fetchAttachment(_ attachment: Attachment, timeout: Duration? = .seconds(30)) async throws {
        try await wait {
            try await core.fetchAttachment(
                attachmentJson: attachment.json, timeoutSeconds: seconds(timeout), cancellation: $0)
        }
    }

    /// Gives the content from an offset on, in blocks. Each is downloaded when the loop asks for it.
    public func openAttachment(_ attachment: Attachment, from offset: Int = 0, timeout: Duration? = .seconds(30))
        throws -> Attachment.Blocks
    {
        let reader = try call {
            try core.openAttachment(attachmentJson: attachment.json, timeoutSeconds: seconds(timeout))
        }
        return Attachment.Blocks(reader: reader, size: attachment.size, offset: offset)
    }
}

extension Attachment {
    /// What `openAttachment` gives. Unlike a watch it throws when cancelled, so that a part never passes for the whole.
    public struct Blocks: AsyncSequence, AsyncIteratorProtocol, Sendable {
        fileprivate let reader: AttachmentReader
        fileprivate let size: Int
        fileprivate var offset: Int

        /// Starts at the offset that was given.
        public func makeAsyncIterator() -> Self { self }

        /// Waits for the bytes after those that it gave last: at most 4 MiB.
        public mutating func next() async throws -> Data? {
            guard offset < size else { return nil }
            let block = try await wait { [reader, offset] in
                try await reader.blockAt(position: Int64(offset), cancellation: $0)
            }
            offset += block.count
            return block
        }
    }
}
