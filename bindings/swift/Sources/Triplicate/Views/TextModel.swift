/// A shared text for a view that reports only its whole string.
@MainActor
package final class TextModel: ViewModel {
    package var onChange: () -> Void = {}

    private var source: Source?
    private var key: [String] = []
    private var draft: Draft?
    private var failure: (any Error)?

    package init() {}

    package var content: String { draft?.content ?? "" }
    package var isLoaded: Bool { draft?.version != nil }
    package var error: (any Error)? { failure ?? draft?.error }
    /// What had been typed when an edit was refused.
    package var refused: String? { draft?.refused }

    /// Called before each redraw, which is the only time that others' edits come in. A keystroke is thus always taken
    /// against what the view showed, and cannot delete what it had yet to show.
    package func follow(_ collection: String, _ id: String, _ field: String, in source: Source) {
        if source != self.source || key != [collection, id, field] {
            (self.source, key, draft, failure) = (source, [collection, id, field], nil, nil)
            do {
                let space = try source.needSpace()
                draft = try Draft(space.text(collection, id, field), in: space.store) { [weak self] in
                    self?.onChange()
                }
            } catch {
                failure = error
            }
        }
        draft?.takeIncoming()
    }

    /// Sets the text that is followed now, even if the view has gone on to another by the time it is called.
    package var setter: @MainActor (String) -> Void { { [draft] in draft?.edit($0) } }
}

/// One text. It has one read or write under way at a time, and lasts until its last edit is written.
@MainActor
private final class Draft {
    private(set) var content = ""
    /// What `content` was made from.
    private(set) var version: String?
    private(set) var error: (any Error)?
    private(set) var refused: String?

    private let text: SharedText
    private let store: Store
    private let onChange: () -> Void
    private var incoming: TextSnapshot?
    private var (needsWrite, needsRead, isWorking) = (false, false, false)
    private var watching: Task<Void, Never>?

    init(_ text: SharedText, in store: Store, onChange: @escaping () -> Void) {
        (self.text, self.store, self.onChange) = (text, store, onChange)
        // The watch's own value may be older than a write of ours, so it only says when to read.
        watching = text.watch().deliver { [weak self] _ in
            self?.needsRead = true
            self?.work()
        }
    }

    deinit { watching?.cancel() }

    func takeIncoming() {
        guard let incoming else { return }
        (content, version, self.incoming) = (incoming.content, incoming.version, nil)
    }

    func edit(_ typed: String) {
        guard version != nil, !typed.utf8.elementsEqual(content.utf8) else { return }
        (content, incoming, needsWrite, needsRead) = (typed, nil, true, true)
        onChange()
        work()
    }

    private func work() {
        guard !isWorking else { return }
        isWorking = true
        Task {
            while needsWrite || needsRead {
                if needsWrite, let version { await write(over: version) } else { await read() }
            }
            isWorking = false
        }
    }

    private func write(over base: String) async {
        needsWrite = false
        do {
            version = try await store.perform { [text, content] in try text.replace(with: content, base: base) }
            (error, refused) = (nil, nil)
        } catch {
            (self.error, refused, needsWrite) = (error, content, false)
            onChange()
        }
    }

    private func read() async {
        needsRead = false
        do {
            let snapshot = try await store.perform { [text] in try text.read() }
            if needsWrite { return }
            incoming = snapshot
            if refused == nil { error = nil }
        } catch {
            if refused == nil { self.error = error }
        }
        onChange()
    }
}
