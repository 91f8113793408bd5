/// What a property wrapper keeps between redraws. The logic is here, apart from SwiftUI, so that it runs on Linux.
@MainActor
package protocol ViewModel: AnyObject {
    init()
    /// Asks for a redraw. It is never called from `follow`, which runs during one.
    var onChange: () -> Void { get set }
}

/// The latest value of whichever watch a view last asked for.
@MainActor
package final class WatchModel<Value: Sendable>: ViewModel {
    package var onChange: () -> Void = {}
    package private(set) var value: Value?
    /// Whether `value` answers the latest request.
    package private(set) var isLoaded = false
    package private(set) var error: (any Error)?

    private var source: Source?
    private var key: [String] = []
    private var task: Task<Void, Never>?

    package init() {}

    deinit { task?.cancel() }

    /// Called before each redraw. The old value stays while a new query loads, unless it is of another space.
    package func follow(_ request: WatchRequest<Value>, in source: Source) {
        guard source != self.source || request.key != key else { return }
        task?.cancel()
        if source != self.source { value = nil }
        (self.source, key, isLoaded, error) = (source, request.key, false, nil)
        do {
            task = try request.watch(source).deliver { [weak self] in self?.receive($0) }
        } catch {
            self.error = error
        }
    }

    private func receive(_ result: Result<Value, any Error>) {
        do { (value, isLoaded, error) = (try result.get(), true, nil) } catch { self.error = error }
        onChange()
    }
}

extension Watch {
    /// Hands over each value and error, and none once the task has been cancelled.
    @MainActor
    func deliver(to receive: @escaping @MainActor (Result<Element, any Error>) -> Void) -> Task<Void, Never> {
        Task {
            var values = makeAsyncIterator()
            while !Task.isCancelled {
                do {
                    guard let next = try await values.next(), !Task.isCancelled else { return }
                    receive(.success(next))
                } catch {
                    if !Task.isCancelled { receive(.failure(error)) }
                }
            }
        }
    }
}
