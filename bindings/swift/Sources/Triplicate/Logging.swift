internal import TriplicateCore

/// One line of the library's log.
public struct LogLine: Sendable, Hashable {
    /// How much it matters.
    public let level: LogLevel
    /// The part of the library that wrote it.
    public let target: String
    /// The message, and then its fields.
    public let text: String

    /// For previews and tests.
    public init(level: LogLevel, target: String, text: String) {
        self.level = level
        self.target = target
        self.text = text
    }
}

/// Sends every store's lines at `level` or above to `handler`, in place of any earlier one. Nil stops that.
///
/// The handler runs on a thread of its own, and may block or call a store. This waits for the last handler to finish.
public func forwardLogs(level: LogLevel = .info, to handler: (@Sendable (LogLine) -> Void)?) throws {
    try call { try setLogger(logger: handler.map(Forwarder.init), level: level.core) }
}

private final class Forwarder: TriplicateCore.Logger {
    private let handler: @Sendable (LogLine) -> Void

    init(_ handler: @escaping @Sendable (LogLine) -> Void) { self.handler = handler }

    func log(level: TriplicateCore.LogLevel, target: String, text: String) {
        handler(LogLine(level: LogLevel(level), target: target, text: text))
    }
}
