#if canImport(SwiftUI)
    import SwiftUI
    import Triplicate

    /// A shared text in the environment's space, as a binding: `TextEditor(text: $notes)`.
    ///
    /// Typing shows at once, is written off the main thread, and merges with others' edits.
    @MainActor @propertyWrapper
    public struct LiveText: DynamicProperty {
        @Environment(\.triplicateSource) private var source
        @StateObject private var observed = Observed<TextModel>()
        private let collection: String
        private let id: String
        private let field: String

        /// Names the text. Set `_notes` in the view's `init` if the id is an argument.
        public init(_ collection: String, _ id: String, _ field: String) {
            self.collection = collection
            self.id = id
            self.field = field
        }

        /// Empty until it has been read.
        public var wrappedValue: String {
            get { observed.model.content }
            nonmutating set { observed.model.setter(newValue) }
        }

        /// For a `TextField` or a `TextEditor`.
        public var projectedValue: Binding<String> {
            let (model, set) = (observed.model, observed.model.setter)
            return Binding(get: { model.content }, set: { set($0) })
        }

        /// Whether it has been read. Edits are ignored until then.
        public var isLoaded: Bool { observed.model.isLoaded }
        /// Why it could not be read, or why the latest edit was refused and taken back.
        public var error: (any Error)? { observed.model.error }
        /// The text as it had been typed when that edit was refused.
        public var refused: String? { observed.model.refused }

        /// SwiftUI calls this before each redraw.
        public nonisolated func update() {
            MainActor.assumeIsolated { observed.model.follow(collection, id, field, in: source) }
        }
    }
#endif
