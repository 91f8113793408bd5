import Dispatch
import Foundation
internal import TriplicateCore

/// Calls the core, and throws our errors in place of its own.
func call<T>(_ work: () throws -> T) throws -> T {
    do { return try work() } catch { throw translate(error) }
}

func translate(_ error: any Error) -> any Error {
    if case TriplicateCore.TriplicateError.CursorTooOld(let detail) = error { return CursorTooOld(description: detail) }
    if case TriplicateCore.TriplicateError.MissingAttachment(let detail) = error {
        return MissingAttachment(description: detail)
    }
    // Anything else that uniffi throws is a panic.
    return (error as? TriplicateCore.TriplicateError).map(TriplicateError.init)
        ?? error as? TriplicateError
        ?? TriplicateError.internal(detail: error.localizedDescription)
}

/// Swift does not cancel a Rust future, so this passes the task's cancellation on.
func cancelling<T: Sendable>(
    with cancel: @escaping @Sendable () -> Void, _ work: @Sendable () async throws -> T
) async throws -> T {
    try await withTaskCancellationHandler {
        try await work()
    } onCancel: {
        // Swift holds a lock of the task here, which a thread that is resuming the task may wait for with Rust's held.
        DispatchQueue.global().async(execute: cancel)
    }
}

/// Awaits the core, and throws `CancellationError` once a cancelled task's work has stopped.
func wait<T: Sendable>(_ work: @Sendable (Cancellation) async throws -> T) async throws -> T {
    try Task.checkCancellation()
    let cancellation = Cancellation()
    do {
        return try await cancelling(with: { cancellation.cancel() }, { try await work(cancellation) })
    } catch TriplicateCore.TriplicateError.Cancelled where Task.isCancelled {
        throw CancellationError()
    } catch {
        throw translate(error)
    }
}

/// Runs long work on the disk away from Swift's few threads. Once it has begun, it cannot be cancelled.
func inBackground<T: Sendable>(_ work: @escaping @Sendable () throws -> T) async throws -> T {
    try Task.checkCancellation()
    return try await withCheckedThrowingContinuation { continuation in
        DispatchQueue.global().async { continuation.resume(with: Result { try call(work) }) }
    }
}

/// No duration is for good.
func seconds(_ duration: Duration?) -> Double {
    duration.map { $0 / .seconds(1) } ?? .infinity
}

func path(of file: URL) throws -> String {
    guard file.isFileURL else { throw TriplicateError.invalidInput(detail: "\(file) is not a file URL") }
    return file.path
}

extension Date {
    init(milliseconds: Int64) {
        self.init(timeIntervalSince1970: Double(milliseconds) / 1000)
    }
}
