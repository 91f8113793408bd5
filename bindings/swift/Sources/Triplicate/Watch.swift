internal import TriplicateCore

/// A value now, and then each time it differs. A slow reader skips to the latest.
///
/// Each loop over it has a subscription of its own, which is freed when the loop is left. The sequence ends when its
/// task is cancelled or the store is closed. After an error, an iterator can be asked again.
public struct Watch<Element: Sendable>: AsyncSequence, Sendable {
    private let subscribe: @Sendable () throws -> Subscription

    init<Core: CoreWatch>(
        _ start: @escaping @Sendable () throws -> Core,
        _ convert: @escaping @Sendable (Core.Value) throws -> Element
    ) {
        subscribe = {
            let core = try call(start)
            return Subscription(changed: { try convert(await core.changed()) }, cancel: { core.cancel() })
        }
    }

    /// Starts a subscription.
    public func makeAsyncIterator() -> Iterator { Iterator(subscription: Result { try subscribe() }) }

    /// One subscription, which is freed with the last copy of this.
    public struct Iterator: AsyncIteratorProtocol, Sendable {
        fileprivate var subscription: Result<Subscription, any Error>?

        /// The current value at first. After that it waits for one that differs.
        public mutating func next() async throws -> Element? {
            guard let started = subscription else { return nil }
            if case .failure = started { subscription = nil }
            do {
                if !Task.isCancelled { return try await started.get().next() }
            } catch {
                switch translate(error) {
                case TriplicateError.cancelled, TriplicateError.closed: break
                case let other: throw other
                }
            }
            subscription = nil
            return nil
        }
    }

    fileprivate final class Subscription: Sendable {
        private let changed: @Sendable () async throws -> Element
        private let cancel: @Sendable () -> Void

        init(changed: @escaping @Sendable () async throws -> Element, cancel: @escaping @Sendable () -> Void) {
            self.changed = changed
            self.cancel = cancel
        }

        deinit { cancel() }

        func next() async throws -> Element {
            try await cancelling(with: cancel, changed)
        }
    }
}

/// uniffi has no generics, so it makes a class for each kind of watch.
protocol CoreWatch: Sendable {
    associatedtype Value
    func changed() async throws -> Value
    func cancel()
}

extension RowsWatch: CoreWatch {}
extension StatusWatch: CoreWatch {}
extension StoreStatusWatch: CoreWatch {}
extension ApologiesWatch: CoreWatch {}
extension MembersWatch: CoreWatch {}
extension InvitesWatch: CoreWatch {}
extension ErasuresWatch: CoreWatch {}
extension DevicesWatch: CoreWatch {}
extension TextWatch: CoreWatch {}
