internal import TriplicateCore

/// Each operation and apology that is new to this device, for a named consumer, at least once and across restarts.
///
/// A loop over it acknowledges each item when it asks for the next. So an item whose turn threw, broke out or was
/// cancelled is given again. The loop ends when its task is cancelled or the store is closed.
public struct Feed: Sendable {
    /// Something new. Exactly one of its two parts is there.
    public struct Item: Sendable {
        /// An operation that is new to this device.
        public let operation: LoggedOperation?
        /// An apology that is new to this device.
        public let apology: Apology?
        fileprivate let core: FeedItem

        fileprivate init(_ core: FeedItem) throws {
            operation = try core.operation().map(LoggedOperation.init)
            apology = try core.apology().map(Apology.init)
            self.core = core
        }
    }

    let core: TriplicateCore.Feed

    /// The first item that is not done, if there is one.
    public func peek() throws -> Item? { try call(core.peek).map(Item.init) }

    /// Waits for an item, and gives nil once the time is up. A nil timeout waits for good.
    public func next(within timeout: Duration?) async throws -> Item? {
        try await wait { try await core.nextWithin(seconds: seconds(timeout), cancellation: $0) }.map(Item.init)
    }

    /// Marks an item as done.
    public func acknowledge(_ item: Item) throws { try call { try core.acknowledge(item: item.core) } }

    /// Commits what `build` does together with marking the item done. It counts once however many devices react.
    ///
    /// If `build` adds no effect, nothing is committed. If it throws, the item stays.
    @discardableResult
    public func react(to item: Item, _ build: (Space.Transaction) throws -> Void) throws -> Receipt? {
        try Body.lend(build) { try core.react(item: item.core, body: $0).map(Receipt.init) }
    }

    /// Whether a trim has dropped operations that this feed was not given. If so, read the state instead.
    ///
    /// A feed that starts after a trim has missed some. It stays set until `clearMissed`.
    public func hasMissed() throws -> Bool { try call(core.hasMissed) }

    /// Says that the consumer has made up for what it missed.
    public func clearMissed() throws { try call(core.clearMissed) }
}

extension Feed: AsyncSequence {
    /// Starts at the first item that is not done.
    public func makeAsyncIterator() -> Iterator { Iterator(feed: self) }

    /// A loop's place in a feed.
    public struct Iterator: AsyncIteratorProtocol, Sendable {
        fileprivate let feed: Feed
        fileprivate var given: Item?

        /// Acknowledges the item that it gave last, and waits for another.
        public mutating func next() async throws -> Item? {
            do {
                if let given { try await inBackground { [feed] in try feed.acknowledge(given) } }
                given = try await feed.next(within: nil)
                return given
            } catch is CancellationError, TriplicateError.closed {
                return nil
            }
        }
    }
}
