#if canImport(SwiftUI)
    import SwiftUI
    import Triplicate

    /// The rows of a query, which redraw a view when they change. They are read off the main thread.
    ///
    ///     @LiveQuery("todos", "order by id") private var todos: [Todo]
    ///
    /// For a query that depends on the view's arguments, set `_todos` in its `init`.
    @MainActor @propertyWrapper
    public struct LiveQuery<Row: Sendable>: DynamicProperty {
        @Environment(\.triplicateSource) private var source
        @StateObject private var observed = Observed<WatchModel<Readable<Row>>>()
        private let request: WatchRequest<Readable<Row>>

        /// The records of a collection in the environment's space. `clauses` is the SQL after `from`.
        public init(_ collection: String, _ clauses: String = "", _ parameters: Parameters = []) where Row: Codable {
            request = .records(collection, clauses, parameters)
        }

        /// Any query, of the environment's space or else of its whole store.
        public init(sql: String, _ parameters: Parameters = []) where Row: Decodable {
            request = .rows(sql, parameters)
        }

        /// None until the first arrive. An error leaves them as they were.
        public var wrappedValue: [Row] { observed.model.value?.records ?? [] }
        /// For `$todos.isLoaded`, `$todos.error` and `$todos.skipped`.
        public var projectedValue: Self { self }
        /// Whether the rows answer the present query.
        public var isLoaded: Bool { observed.model.isLoaded }
        /// Why the rows are out of date.
        public var error: (any Error)? { observed.model.error }
        /// The records that do not fit the type.
        public var skipped: [Unreadable] { observed.model.value?.skipped ?? [] }

        /// SwiftUI calls this before each redraw.
        public nonisolated func update() { MainActor.assumeIsolated { observed.model.follow(request, in: source) } }
    }

    /// The status of the environment's store, which redraws a view when it changes.
    @MainActor @propertyWrapper
    public struct LiveStatus: DynamicProperty {
        @Environment(\.triplicateSource) private var source
        @StateObject private var observed = Observed<WatchModel<StoreStatus>>()

        /// It takes no arguments.
        public init() {}

        /// Nil until it has been read.
        public var wrappedValue: StoreStatus? { observed.model.value }

        /// SwiftUI calls this before each redraw.
        public nonisolated func update() { MainActor.assumeIsolated { observed.model.follow(.status, in: source) } }
    }
#endif
