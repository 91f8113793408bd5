import Foundation
internal import TriplicateCore

/// A file that is stored apart from the records. This is a small value, for any field, element or argument.
///
/// It holds the file's key, which is never printed.
public struct Attachment: Sendable, Hashable, Identifiable {
    /// Its `id` in the view `triplicate_attachments`.
    public let id: String
    /// The size of its content, in bytes.
    public let size: Int
    /// The BLAKE3 hash of its content in hex, as its author gave it.
    public let hash: String
    /// The whole value, with whatever a later release has added to it.
    fileprivate let value: JSONValue

    var json: String {
        get throws { try encodeJSON(value) }
    }

    init(_ core: TriplicateCore.Attachment) throws { try self.init(core, value: decodeJSON(core.json)) }

    fileprivate init(_ core: TriplicateCore.Attachment, value: JSONValue) {
        id = core.id
        size = Int(core.size)
        hash = core.hash
        self.value = value
    }
}

extension Attachment: Codable {
    /// Reads `{"$blob": …}`.
    public init(from decoder: any Decoder) throws {
        guard let attachment = try JSONValue(from: decoder).attachment else {
            throw DecodingError.dataCorrupted(
                .init(codingPath: decoder.codingPath, debugDescription: "expected an attachment"))
        }
        self = attachment
    }

    /// Writes the value as it was read, with its key.
    public func encode(to encoder: any Encoder) throws { try value.encode(to: encoder) }
}

extension Attachment: CustomStringConvertible, CustomReflectable {
    /// Its id and size.
    public var description: String { "Attachment(id: \(id), size: \(size))" }

    /// Keeps the key from `dump` too.
    public var customMirror: Swift.Mirror { .init(self, children: ["id": id, "size": size, "hash": hash]) }
}

// A case of its own would break the programs that switch over every case.
extension JSONValue {
    /// Makes the `object` that spells an attachment.
    public static func attachment(_ attachment: Attachment) -> JSONValue { attachment.value }

    /// The attachment that this spells. Nil for any other value, and for a malformed one.
    public var attachment: Attachment? {
        guard self["$blob"] != nil, let json = try? encodeJSON(self) else { return nil }
        return parseAttachment(json: json).map { Attachment($0, value: self) }
    }
}

/// Neither this device nor the relay has all of an attachment. It comes when a device that has it syncs.
///
/// It is not a case of `TriplicateError`, which programs may switch over.
public struct MissingAttachment: LocalizedError, CustomStringConvertible, Sendable, Hashable {
    /// The whole text for a person.
    public let description: String
    /// The `description`.
    public var errorDescription: String? { description }

    /// For previews and tests.
    public init(description: String) {
        self.description = description
    }
}
