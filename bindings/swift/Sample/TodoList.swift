import Foundation
import Triplicate

struct Todo: Codable, HasDefaults, Identifiable, Hashable {
    var id = ""
    var title = ""
    var done = false
    var added = Date(timeIntervalSince1970: 0)
}

/// All that the sample does to its data. Each to-do also has `notes`, a shared text.
@MainActor
struct TodoList {
    static let order = "order by data ->> 'done', data ->> 'added', id"

    let space: Space

    private var todos: Records<Todo> { space.records("todos") }

    /// The list that this store has, if any.
    static func existing(in store: Store) throws -> TodoList? { try store.spaces().first.map { TodoList(space: $0) } }

    /// Starts a list on a relay or, given no link, on this device alone.
    static func create(in store: Store, relay: String) async throws -> TodoList {
        TodoList(space: try await store.perform { try store.createSpace(relay: relay.isEmpty ? nil : relay) })
    }

    static func join(_ invite: String, in store: Store) async throws -> TodoList {
        TodoList(space: try await store.perform { try store.join(invite) })
    }

    func invite() async throws -> String { try await space.store.perform { [space] in try space.invite(.writer) } }

    func add(_ title: String) async throws {
        let title = title.trimmingCharacters(in: .whitespacesAndNewlines)
        if !title.isEmpty { try await todos.async.put(UUID().uuidString, Todo(title: title, added: Date())) }
    }

    func toggle(_ todo: Todo) async throws { try await todos.async.update(todo.id) { $0.done.toggle() } }

    func delete(_ todo: Todo) async throws { try await todos.async.delete(todo.id) }

    static func summary(of status: StoreStatus) -> String {
        if status.connection == .noRelay { return "On this device only" }
        if status.upToDate { return "Up to date" }
        if status.pending > 0 { return "\(status.pending) to send" }
        return status.connection == .offline ? "Offline" : status.connection == .paused ? "Paused" : "Syncing"
    }
}
