import Foundation
internal import TriplicateCore

/// Reads each row as a `T`. All the rows cross from Rust in one piece.
func decodeRows<T: Decodable>(_ rows: Rows) throws -> [T] {
    let columns = rows.columns()
    guard columns == ["data"], T.self != String.self, T.self != String?.self else {
        return try Table(columns: columns, cells: rows.cells()).decode()
    }
    do {
        return try decodeJSON(call { try rows.toJson(shape: .single, jsonColumns: columns, booleanColumns: []) })
    } catch {
        // `T` is not the record, but may have a property named `data`. A dictionary, or a struct of optionals that
        // never looks at the column, would fit too, and so hide the error.
        let table = Table(columns: columns, cells: rows.cells())
        guard !(T.self is any AnyKeys.Type), let values: [T] = try? table.decode(), table.wasRead else { throw error }
        return values
    }
}

private protocol AnyKeys {}
extension Dictionary: AnyKeys {}

private final class Table {
    let columns: [String]
    private let cells: [SqlValue]
    private(set) var wasRead = false

    init(columns: [String], cells: [SqlValue]) {
        self.columns = columns
        self.cells = cells
    }

    func cell(_ index: Int) -> Cell {
        wasRead = true
        return Cell(value: cells[index])
    }

    func decode<T: Decodable>() throws -> [T] {
        let isOneCell = readsWhole(T.self) && (columns.count == 1 || T.self != JSONValue.self)
        do {
            return try stride(from: 0, to: cells.count, by: max(columns.count, 1)).map { start in
                let row = Row(table: self, start: start)
                if isOneCell { return try row.onlyCell().decode(T.self) }
                if T.self == JSONValue.self, let object = try JSONValue.object(.init(from: row)) as? T { return object }
                return try T(from: row)
            }
        } catch {
            throw misfit(T.self, error)
        }
    }
}

private func problem(_ text: String, at path: [any CodingKey] = []) -> DecodingError {
    .dataCorrupted(.init(codingPath: path, debugDescription: text))
}

/// Fills a struct by column name, an array in order, or a single value.
private struct Row: Decoder {
    let table: Table
    let start: Int

    var codingPath: [any CodingKey] { [] }
    var userInfo: [CodingUserInfoKey: Any] { [:] }

    subscript(column: Int) -> Cell { table.cell(start + column) }

    func onlyCell() throws -> Cell {
        guard table.columns.count == 1 else { throw problem("the row has \(table.columns.count) columns, not one") }
        return self[0]
    }

    func container<Key>(keyedBy type: Key.Type) -> KeyedDecodingContainer<Key> { .init(ByName(row: self)) }
    func unkeyedContainer() -> any UnkeyedDecodingContainer { InOrder(row: self) }
    func singleValueContainer() throws -> any SingleValueDecodingContainer { try onlyCell() }
}

private struct ByName<Key: CodingKey>: KeyedDecodingContainerProtocol {
    let row: Row

    var codingPath: [any CodingKey] { [] }
    var allKeys: [Key] { row.table.columns.compactMap { Key(stringValue: $0) } }

    private func cell(_ key: Key) throws -> Cell {
        guard let column = row.table.columns.firstIndex(of: key.stringValue) else {
            throw problem("there is no such column", at: [key])
        }
        return row[column]
    }

    func decode<T: Decodable>(_ type: T.Type, forKey key: Key) throws -> T {
        do {
            return try cell(key).decode(type)
        } catch DecodingError.dataCorrupted(let context) {
            throw problem(context.debugDescription, at: [key])
        }
    }

    func contains(_ key: Key) -> Bool { row.table.columns.contains(key.stringValue) }
    func decodeNil(forKey key: Key) throws -> Bool { try cell(key).decodeNil() }
    func superDecoder() -> any Decoder { row }
    func superDecoder(forKey key: Key) throws -> any Decoder { try cell(key).nested() }

    func nestedContainer<Nested>(keyedBy type: Nested.Type, forKey key: Key) throws -> KeyedDecodingContainer<Nested> {
        try cell(key).container(keyedBy: type)
    }

    func nestedUnkeyedContainer(forKey key: Key) throws -> any UnkeyedDecodingContainer {
        try cell(key).unkeyedContainer()
    }
}

private struct InOrder: UnkeyedDecodingContainer {
    let row: Row
    var currentIndex = 0

    var codingPath: [any CodingKey] { [] }
    var count: Int? { row.table.columns.count }
    var isAtEnd: Bool { currentIndex == count }

    /// Moves on only if `read` succeeds.
    private mutating func next<T>(_ read: (Cell) throws -> T) throws -> T {
        if isAtEnd { throw problem("the row has only \(currentIndex) columns") }
        let value = try read(row[currentIndex])
        currentIndex += 1
        return value
    }

    mutating func decodeNil() throws -> Bool {
        try (isAtEnd || row[currentIndex].decodeNil()) && next { $0.decodeNil() }
    }

    mutating func decode<T: Decodable>(_ type: T.Type) throws -> T { try next { try $0.decode(type) } }
    mutating func superDecoder() throws -> any Decoder { try next { try $0.nested() } }

    mutating func nestedContainer<Key>(keyedBy type: Key.Type) throws -> KeyedDecodingContainer<Key> {
        try next { try $0.container(keyedBy: type) }
    }

    mutating func nestedUnkeyedContainer() throws -> any UnkeyedDecodingContainer {
        try next { try $0.unkeyedContainer() }
    }
}

/// SQLite has neither booleans nor JSON, so an integer fills a `Bool`, and text fills a struct or a collection.
private struct Cell: Decoder, SingleValueDecodingContainer {
    let value: SqlValue

    var codingPath: [any CodingKey] { [] }
    var userInfo: [CodingUserInfoKey: Any] { [:] }

    private var json: JSONValue {
        switch value {
        case .null: .null
        case .integer(let integer): .integer(Int(integer))
        case .real(let real): .real(real)
        case .text(let text): .string(text)
        case .blob(let bytes): .bytes(bytes)
        }
    }

    private func unfit(_ type: Any.Type) -> DecodingError {
        problem("expected \(type), found \("\(json)".prefix(60))")
    }

    /// A decoder of the JSON in this cell.
    func nested() throws -> any Decoder {
        guard case .text(let text) = value, let captured: Captured = try? decodeJSON(text) else {
            throw problem("expected JSON text, found \("\(json)".prefix(60))")
        }
        return captured.decoder
    }

    func container<Key>(keyedBy type: Key.Type) throws -> KeyedDecodingContainer<Key> {
        try nested().container(keyedBy: type)
    }

    func unkeyedContainer() throws -> any UnkeyedDecodingContainer { try nested().unkeyedContainer() }
    func singleValueContainer() -> any SingleValueDecodingContainer { self }

    func decodeNil() -> Bool {
        if case .null = value { true } else { false }
    }

    func decode(_ type: Bool.Type) throws -> Bool {
        if case .integer(let integer) = value { return integer != 0 }
        throw unfit(type)
    }

    func decode(_ type: String.Type) throws -> String {
        if case .text(let text) = value { return text }
        throw unfit(type)
    }

    func decode(_ type: Double.Type) throws -> Double {
        if case .real(let real) = value { return real }
        if case .integer(let integer) = value { return Double(integer) }
        throw unfit(type)
    }

    func decode(_ type: Float.Type) throws -> Float { try Float(decode(Double.self)) }

    func decode<T: Decodable & FixedWidthInteger>(_ type: T.Type) throws -> T {
        if case .integer(let integer) = value, let exact = T(exactly: integer) { return exact }
        if case .real(let real) = value, let exact = T(exactly: real) { return exact }
        throw unfit(type)
    }

    func decode<T: Decodable>(_ type: T.Type) throws -> T {
        guard readsWhole(type) else { return try T(from: self) }
        let whole: T? =
            switch value {
            case _ where type == JSONValue.self: json as? T
            // The built-in views give times in milliseconds.
            case .integer(let time) where type == Date.self: Date(milliseconds: time) as? T
            case .text(let text) where type == Data.self || type == Attachment.self: try? decodeJSON(text)
            default: try? json.decode(as: type)
            }
        guard let whole else { throw unfit(type) }
        return whole
    }
}
