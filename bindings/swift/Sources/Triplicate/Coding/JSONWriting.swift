import Foundation

/// `JSONEncoder` will not do. It leaves out a property that is nil, so `put` would keep the old value. It also writes
/// `1.0` as `1`, which SQL divides differently, and a set in another order in each process.
func encodeJSON(_ value: some Encodable) throws -> String { try JSONNode(value).json }

private protocol Unordered {}
extension Set: Unordered {}

/// One value, which is the encoder of it and that encoder's containers.
final class JSONNode: Encoder, SingleValueEncodingContainer {
    var literal: String?
    var elements: [JSONNode]?
    var fields: [String: JSONNode] = [:]

    convenience init(_ value: some Encodable) throws {
        self.init()
        try encode(value)
    }

    var codingPath: [any CodingKey] { [] }
    var userInfo: [CodingUserInfoKey: Any] { [:] }

    var json: String {
        if let literal { return literal }
        if let elements { return "[" + elements.map(\.json).joined(separator: ",") + "]" }
        let pairs = fields.sorted { $0.key < $1.key }.map { quote($0.key) + ":" + $0.value.json }
        return "{" + pairs.joined(separator: ",") + "}"
    }

    func container<Key: CodingKey>(keyedBy type: Key.Type) -> KeyedEncodingContainer<Key> {
        KeyedEncodingContainer(Fields(node: self))
    }

    func unkeyedContainer() -> any UnkeyedEncodingContainer {
        elements = elements ?? []
        return Elements(node: self)
    }

    func singleValueContainer() -> any SingleValueEncodingContainer { self }

    func encodeNil() { literal = "null" }

    func encode<T: Encodable>(_ value: T) throws {
        // By type, since a cast would look through an optional, and on Apple's systems bridge numbers.
        switch T.self {
        case is String.Type: literal = (value as? String).map(quote)
        case is Bool.Type, is any BinaryInteger.Type: literal = "\(value)"
        case is Double.Type, is Float.Type: literal = try finite("\(value)")
        case is Decimal.Type: literal = try (value as? Decimal).map(exact)
        case is Data.Type: try (value as? Data).map(JSONValue.bytes)?.encode(to: self)
        case is Date.Type: literal = (value as? Date).map { quote($0.iso8601) }
        case is URL.Type: literal = (value as? URL).map { quote($0.absoluteString) }
        default: try value.encode(to: self)
        }
        if T.self is any Unordered.Type {
            elements = elements?.map { ($0, $0.json) }.sorted { $0.1.utf8.lexicographicallyPrecedes($1.1.utf8) }.map(
                \.0)
        }
    }

    private func finite(_ number: String) throws -> String {
        if Double(number)?.isFinite == true { return number }
        throw TriplicateError.invalidInput(detail: "\(number) cannot be stored: a number must be finite")
    }

    private func exact(_ number: Decimal) throws -> String {
        let text = try finite(number.description)
        if Int64(text) != nil || Double(text).flatMap({ Decimal(string: "\($0)") }) == number { return text }
        throw TriplicateError.invalidInput(detail: "\(number) has too many digits to be stored exactly as a number")
    }
}

func quote(_ text: String) -> String {
    var bytes = [UInt8(ascii: "\"")]
    bytes.reserveCapacity(text.utf8.count + 2)
    for byte in text.utf8 {
        if byte < 0x20 || byte == UInt8(ascii: "\"") || byte == UInt8(ascii: "\\") {
            bytes += ((byte < 0x10 ? "\\u000" : "\\u00") + String(byte, radix: 16)).utf8
        } else {
            bytes.append(byte)
        }
    }
    bytes.append(UInt8(ascii: "\""))
    return String(decoding: bytes, as: UTF8.self)
}

private struct Elements: UnkeyedEncodingContainer {
    let node: JSONNode

    var codingPath: [any CodingKey] { [] }
    var count: Int { node.elements?.count ?? 0 }

    private func next() -> JSONNode {
        let element = JSONNode()
        node.elements?.append(element)
        return element
    }

    func encodeNil() { next().encodeNil() }
    func encode<T: Encodable>(_ value: T) throws { try next().encode(value) }
    func nestedContainer<Key>(keyedBy type: Key.Type) -> KeyedEncodingContainer<Key> { next().container(keyedBy: type) }
    func nestedUnkeyedContainer() -> any UnkeyedEncodingContainer { next().unkeyedContainer() }
    func superEncoder() -> any Encoder { next() }
}

private struct Fields<Key: CodingKey>: KeyedEncodingContainerProtocol {
    let node: JSONNode

    var codingPath: [any CodingKey] { [] }

    private func field(_ name: String) -> JSONNode {
        let field = node.fields[name] ?? JSONNode()
        node.fields[name] = field
        return field
    }

    func encodeNil(forKey key: Key) { field(key.stringValue).encodeNil() }
    func encode<T: Encodable>(_ value: T, forKey key: Key) throws { try field(key.stringValue).encode(value) }
    func superEncoder() -> any Encoder { field("super") }
    func superEncoder(forKey key: Key) -> any Encoder { field(key.stringValue) }

    func nestedContainer<Nested>(keyedBy type: Nested.Type, forKey key: Key) -> KeyedEncodingContainer<Nested> {
        field(key.stringValue).container(keyedBy: type)
    }

    func nestedUnkeyedContainer(forKey key: Key) -> any UnkeyedEncodingContainer {
        field(key.stringValue).unkeyedContainer()
    }

    // Each of these has a default that leaves nil out.
    func encodeIfPresent<T: Encodable>(_ value: T?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Bool?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: String?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Double?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Float?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Int?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Int8?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Int16?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Int32?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: Int64?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: UInt?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: UInt8?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: UInt16?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: UInt32?, forKey key: Key) throws { try encode(value, forKey: key) }
    func encodeIfPresent(_ value: UInt64?, forKey key: Key) throws { try encode(value, forKey: key) }
}
