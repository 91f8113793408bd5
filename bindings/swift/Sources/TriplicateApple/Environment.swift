#if canImport(SwiftUI)
    import Combine
    import SwiftUI
    import Triplicate

    private struct SourceKey: EnvironmentKey {
        static let defaultValue = Source()
    }

    extension EnvironmentValues {
        var triplicateSource: Source {
            get { self[SourceKey.self] }
            set { self[SourceKey.self] = newValue }
        }

        /// The store that an outer view gave to `triplicate`, or that of its space.
        public var triplicateStore: Store? { triplicateSource.store }

        /// The space that an outer view gave to `triplicate`.
        public var triplicateSpace: Space? { triplicateSource.space }
    }

    extension View {
        /// Gives the views inside a space, and its store.
        public func triplicate(_ space: Space) -> some View { environment(\.triplicateSource, Source(space: space)) }

        /// Gives the views inside a store and no space, so that their SQL reads every space.
        public func triplicate(_ store: Store) -> some View { environment(\.triplicateSource, Source(store: store)) }
    }

    /// Redraws a view when its model changes. Observation would need iOS 17.
    @MainActor
    final class Observed<Model: ViewModel>: ObservableObject {
        /// It makes the compiler's `objectWillChange` work on every system.
        @Published private var changes = 0
        let model = Model()

        init() { model.onChange = { [weak self] in self?.changes &+= 1 } }
    }
#endif
