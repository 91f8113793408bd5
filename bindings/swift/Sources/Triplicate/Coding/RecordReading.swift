/// A type whose properties keep the values of `init()` where a record in `Records` lacks them.
///
/// Swift's own decoding ignores a property's default. A struct whose properties all have one needs only to conform.
/// Its nested values take their defaults from it, but the items of an array or a dictionary, and an optional's value,
/// need to conform themselves.
public protocol HasDefaults: Codable {
    /// Makes a value with every default.
    init()
}

/// Reads a record, with its id and its type's defaults. An `id` that cannot hold the record's is read as any field is.
func decodeRecord<T: Decodable>(_ json: String, id: String) throws -> T {
    let base = try (decodeJSON(json) as Captured).decoder
    do {
        do { return try Filling(base: base, id: id).decode(T.self) } catch is UnfitID {}
        return try Filling(base: base).decode(T.self)
    } catch {
        throw misfit(T.self, error)
    }
}

private struct UnfitID: Error {}

/// Made only when a field is missing.
private typealias Defaults = () throws -> JSONNode?

/// Supplies a default only for a key that is asked for by name. Merging them in beforehand would bring back keys that
/// were taken out of a dictionary, and give an enum two cases.
private struct Filling: Decoder, SingleValueDecodingContainer {
    let base: any Decoder
    var id: String?
    var defaults: Defaults = { nil }

    var codingPath: [any CodingKey] { base.codingPath }
    var userInfo: [CodingUserInfoKey: Any] { base.userInfo }

    func container<Key>(keyedBy type: Key.Type) throws -> KeyedDecodingContainer<Key> {
        try .init(Fields(base: base.container(keyedBy: type), parent: self))
    }

    func unkeyedContainer() throws -> any UnkeyedDecodingContainer { try Items(base: base.unkeyedContainer()) }
    func singleValueContainer() -> any SingleValueDecodingContainer { self }
    func decodeNil() -> Bool { (try? base.singleValueContainer().decodeNil()) ?? false }

    func decode<T: Decodable>(_ type: T.Type) throws -> T {
        if isLeaf(type) { return try base.singleValueContainer().decode(type) }
        guard let type = type as? any HasDefaults.Type else { return try T(from: self) }
        var made: JSONNode?
        let defaults = {
            if made == nil { made = try JSONNode(type.init()) }
            return made
        }
        return try T(from: Filling(base: base, id: id, defaults: defaults))
    }
}

private func isLeaf(_ type: Any.Type) -> Bool {
    type == String.self || type == Bool.self || type == Double.self || type == Float.self || readsWhole(type)
        || type is any BinaryInteger.Type
}

private struct Fields<Key: CodingKey>: KeyedDecodingContainerProtocol {
    let base: KeyedDecodingContainer<Key>
    let parent: Filling

    var codingPath: [any CodingKey] { base.codingPath }
    var allKeys: [Key] { base.allKeys }

    private func id(for key: Key) -> String? { key.stringValue == "id" ? parent.id : nil }

    private func fallback(for key: Key) throws -> JSONNode? {
        try base.contains(key) ? nil : parent.defaults()?.fields[key.stringValue]
    }

    private func field(_ key: Key) throws -> Filling {
        if let fallback = try fallback(for: key) {
            return try Filling(base: (decodeJSON(fallback.json) as Captured).decoder)
        }
        guard base.contains(key) else {
            throw DecodingError.keyNotFound(key, .init(codingPath: codingPath, debugDescription: "it is missing"))
        }
        return try Filling(base: base.superDecoder(forKey: key)) { try parent.defaults()?.fields[key.stringValue] }
    }

    func contains(_ key: Key) -> Bool { base.contains(key) || id(for: key) != nil || (try? fallback(for: key)) != nil }

    func decodeNil(forKey key: Key) throws -> Bool {
        if id(for: key) != nil { return false }
        return try fallback(for: key).map { $0.literal == "null" } ?? base.decodeNil(forKey: key)
    }

    func decode<T: Decodable>(_ type: T.Type, forKey key: Key) throws -> T {
        if let id = id(for: key) {
            guard let filled = id as? T ?? (try? decodeJSON(quote(id)) as T) else { throw UnfitID() }
            return filled
        }
        return try isLeaf(type) && base.contains(key) ? base.decode(type, forKey: key) : field(key).decode(type)
    }

    func nestedContainer<Nested>(keyedBy type: Nested.Type, forKey key: Key) throws -> KeyedDecodingContainer<Nested> {
        try field(key).container(keyedBy: type)
    }

    func nestedUnkeyedContainer(forKey key: Key) throws -> any UnkeyedDecodingContainer {
        try field(key).unkeyedContainer()
    }

    func superDecoder() throws -> any Decoder {
        try Filling(base: base.superDecoder()) { try parent.defaults()?.fields["super"] }
    }

    func superDecoder(forKey key: Key) throws -> any Decoder { try field(key) }
}

private struct Items: UnkeyedDecodingContainer {
    var base: any UnkeyedDecodingContainer

    var codingPath: [any CodingKey] { base.codingPath }
    var count: Int? { base.count }
    var isAtEnd: Bool { base.isAtEnd }
    var currentIndex: Int { base.currentIndex }

    /// Moves on only if `read` succeeds.
    private mutating func next<T>(_ read: (Filling) throws -> T) throws -> T {
        var rest = base
        let value = try read(Filling(base: rest.superDecoder()))
        base = rest
        return value
    }

    mutating func decodeNil() throws -> Bool { try base.decodeNil() }
    mutating func decode<T: Decodable>(_ type: T.Type) throws -> T { try next { try $0.decode(type) } }
    mutating func superDecoder() throws -> any Decoder { try next { $0 } }

    mutating func nestedContainer<Key>(keyedBy type: Key.Type) throws -> KeyedDecodingContainer<Key> {
        try next { try $0.container(keyedBy: type) }
    }

    mutating func nestedUnkeyedContainer() throws -> any UnkeyedDecodingContainer {
        try next { try $0.unkeyedContainer() }
    }
}
