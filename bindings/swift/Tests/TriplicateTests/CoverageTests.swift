import Foundation
import Testing

private func sources(in folder: String) throws -> [String] {
    let root = checkout.appending(path: "bindings/swift/\(folder)")
    return try FileManager.default.subpathsOfDirectory(atPath: root.path).filter { $0.hasSuffix(".swift") }
        .flatMap { try String(contentsOf: root.appending(path: $0), encoding: .utf8).components(separatedBy: "\n") }
}

extension Package {
    /// The compiler notices a new case in the FFI, but not a new method or field.
    struct Coverage {
        /// What the FFI has for other languages.
        let unused: Set = ["begin", "abort", "changedWithin", "len"]

        @Test func theLayerUsesEveryMethodAndFieldOfTheFFI() throws {
            let layer = try sources(in: "Sources/Triplicate").joined(separator: "\n")
            let words = Set(layer.split { !$0.isLetter }.map(String.init))
            let names = try sources(in: "Generated/Core").compactMap { line -> String? in
                let start = ["open func ", "    public let "].first { line.hasPrefix($0) }
                return start.map { line.dropFirst($0.count).prefix { !"(:".contains($0) }.filter(\.isLetter) }
            }
            #expect(names.count > 200)
            #expect(Set(names).subtracting(words) == unused)
        }

        /// A new case would stop an app's exhaustive `switch` from compiling.
        @Test func whatMayGrowIsNoEnum() throws {
            let closed: Set<Substring> = [
                "ApologyKind", "ApologyStatus", "Basis", "ColumnType", "ConfirmationState", "ConflictKind",
                "Connection", "InviteStatus", "JSONValue", "LogLevel", "RefusalReason", "Retention", "Role",
                "SeatState", "Side", "TriplicateError", "Verdict",
            ]
            let lines = try sources(in: "Sources/Triplicate") + sources(in: "Sources/TriplicateApple")
            #expect(Set(lines.compactMap { $0.firstMatch(of: /public enum (\w+)/)?.1 }) == closed)
        }

        @Test func everyPublicItemIsDocumented() throws {
            let lines = try (sources(in: "Sources/Triplicate") + sources(in: "Sources/TriplicateApple"))
                .map { $0.drop { $0 == " " } }
                .filter { !$0.hasPrefix("@") }
            let items = zip(lines, lines.dropFirst()).filter { _, line in
                line.hasPrefix("public ") || line.contains(/^case (?!is |let )[`a-z]/)
            }
            #expect(items.count > 300)
            #expect(items.filter { above, _ in !above.hasPrefix("///") }.map(\.1) == [])
        }
    }
}
