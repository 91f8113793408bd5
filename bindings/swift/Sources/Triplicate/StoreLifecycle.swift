/// Syncs, suspends and resumes a store as its app leaves the screen, is woken, and returns.
///
/// `Store.followApp`, in `TriplicateApple`, makes one and tells it what the system does. It starts in the foreground.
@MainActor
public final class StoreLifecycle {
    private let store: Store
    private var isInBackground = false
    private var syncs: [BackgroundSync] = []

    /// Why the latest sync, suspension or resumption failed. The next sync that succeeds clears it.
    public private(set) var error: (any Error)?

    /// Whether the user has turned sync off. Set this, since a store's own `pause` ends when the app returns.
    public var isPaused: Bool {
        didSet {
            if isPaused {
                store.pause()
                for sync in syncs { sync.expire() }
            } else if !isInBackground {
                resume()
            }
        }
    }

    /// Takes charge of a store that is open.
    public init(_ store: Store, isPaused: Bool = false) {
        self.store = store
        self.isPaused = isPaused
        if isPaused { store.pause() }
    }

    /// Resumes the store. A sync that is under way no longer suspends it.
    public func enterForeground() {
        isInBackground = false
        resume()
    }

    /// Sends what is pending, and then suspends the store, whatever came of that.
    @discardableResult
    public func enterBackground(timeout: Duration = .seconds(20)) -> BackgroundSync {
        isInBackground = true
        return wake(timeout: timeout)
    }

    /// Syncs for a background task or a push. If the app is in the background, the last sync to end suspends the store.
    @discardableResult
    public func wake(timeout: Duration = .seconds(20)) -> BackgroundSync {
        let sync = BackgroundSync()
        syncs.append(sync)
        sync.whenEnded { [self, unowned sync] _ in
            syncs.removeAll { $0 === sync }
            // This is not put off to another thread, since the app may be frozen as soon as the sync has ended.
            if isInBackground && syncs.isEmpty { attempt(store.suspend) }
        }
        if !isPaused { resume() }
        sync.task = Task {
            do {
                try await store.perform {}  // the writes that were asked for go too
                guard !isPaused else { return sync.end(hasSynced: false) }
                try await store.sync(timeout: timeout)
                error = nil
                sync.end(hasSynced: true)
            } catch {
                if !Task.isCancelled { self.error = error }
                sync.end(hasSynced: false)
            }
        }
        return sync
    }

    private func resume() {
        // Only `resume` wakes the watches of a suspended store, and it ends a pause too.
        attempt(store.resume)
        if isPaused { store.pause() }
    }

    private func attempt(_ step: () throws -> Void) {
        do { try step() } catch { self.error = error }
    }

    /// One sync in time that the system has granted. When it has ended, the store is suspended if it should be.
    @MainActor
    public final class BackgroundSync {
        fileprivate var task: Task<Void, Never>?
        private var outcome: Bool?
        private var handlers: [@MainActor (Bool) -> Void] = []

        fileprivate init() {}

        /// Waits for its end, and says whether everything was synced.
        public var hasSynced: Bool {
            get async { await withCheckedContinuation { waiter in whenEnded { waiter.resume(returning: $0) } } }
        }

        /// Calls `handler` once, with `hasSynced`. That is the moment to give the time back.
        public func whenEnded(_ handler: @escaping @MainActor (Bool) -> Void) {
            if let outcome { handler(outcome) } else { handlers.append(handler) }
        }

        /// Ends it before this returns, because the time is up. What is left goes next time.
        public func expire() {
            task?.cancel()
            end(hasSynced: false)
        }

        fileprivate func end(hasSynced: Bool) {
            guard outcome == nil else { return }
            let waiting = handlers
            (outcome, handlers, task) = (hasSynced, [], nil)
            for handler in waiting { handler(hasSynced) }
        }
    }
}
