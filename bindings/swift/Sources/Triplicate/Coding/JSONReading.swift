import Foundation

let bytesKey = "$bytes"

private let decoder: JSONDecoder = {
    let decoder = JSONDecoder()
    decoder.dataDecodingStrategy = .custom { decoder in
        guard case .bytes(let bytes) = try JSONValue(from: decoder) else { throw corrupt("expected bytes", decoder) }
        return bytes
    }
    decoder.dateDecodingStrategy = .custom { decoder in
        guard let date = Date(iso8601: try String(from: decoder)) else { throw corrupt("expected a date", decoder) }
        return date
    }
    return decoder
}()

private func corrupt(_ problem: String, _ decoder: any Decoder) -> DecodingError {
    .dataCorrupted(.init(codingPath: decoder.codingPath, debugDescription: problem))
}

func decodeJSON<T: Decodable>(_ json: String) throws -> T {
    do { return try decoder.decode(T.self, from: Data(json.utf8)) } catch { throw misfit(T.self, error) }
}

/// Gives the decoder of a JSON text.
struct Captured: Decodable {
    let decoder: any Decoder
    init(from decoder: any Decoder) { self.decoder = decoder }
}

/// The types whose own `Decodable` would ask for something other than what is stored.
func readsWhole(_ type: Any.Type) -> Bool {
    type == Data.self || type == Date.self || type == URL.self || type == Decimal.self || type == JSONValue.self
        || type == Attachment.self
}

/// Says where and why a value is not a `type`.
func misfit(_ type: Any.Type, _ error: any Error) -> TriplicateError {
    let (path, problem): ([any CodingKey], String) =
        switch error as? DecodingError {
        case .keyNotFound(let key, let context): (context.codingPath + [key], "it is missing")
        case .typeMismatch(_, let context), .valueNotFound(_, let context), .dataCorrupted(let context):
            (context.codingPath, context.debugDescription)
        default: ([], "\(error)")
        }
    let place = path.isEmpty ? "" : " at " + path.map(\.stringValue).joined(separator: ".")
    return .invalidInput(detail: "a value does not fit \(type)\(place): \(problem)")
}

extension Date {
    private static let withFraction = ISO8601FormatStyle(includingFractionalSeconds: true)

    init?(iso8601 text: String) {
        guard let date = (try? Self.withFraction.parse(text)) ?? (try? ISO8601FormatStyle().parse(text)) else {
            return nil
        }
        self = date
    }

    /// To the nearest millisecond. Foundation would round down, and so lose one each time a date is read and put back.
    var iso8601: String {
        let milliseconds = (timeIntervalSince1970 * 1000).rounded()
        return Self.withFraction.format(Date(timeIntervalSince1970: (milliseconds + 0.25) / 1000))
    }
}
