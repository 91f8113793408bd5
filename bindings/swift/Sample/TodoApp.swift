// Add this folder's files to a new app in Xcode, with the products Triplicate and TriplicateApple. For background
// refresh, list `todo.sync` in BGTaskSchedulerPermittedIdentifiers and turn on the background mode `fetch`.

import SwiftUI
import Triplicate
import TriplicateApple

@main
struct TodoApp: App {
    private let store: Result<Store, any Error>

    init() {
        store = Result { try Store.open(Store.location(named: "todos"), key: .keychain("todos")) }
        if case .success(let store) = store { store.followApp(refreshTask: "todo.sync") }
    }

    var body: some Scene {
        WindowGroup {
            switch store {
            case .success(let store): Start(store: store)
            case .failure(let error): Text(error.localizedDescription)
            }
        }
    }
}

struct Start: View {
    let store: Store
    @State private var list: TodoList?
    @State private var link = ""
    @State private var problem = ""

    var body: some View {
        VStack {
            if let list {
                NavigationStack { Todos(list: list, attempt: attempt) }.triplicate(list.space)
            } else {
                TextField("A relay's link, or an invite", text: $link)
                Button("Start a list") { attempt { list = try await .create(in: store, relay: link) } }
                Button("Join a list") { attempt { list = try await .join(link, in: store) } }
            }
            Text(problem)
        }
        .onAppear { attempt { list = try .existing(in: store) } }
    }

    private func attempt(_ work: @escaping Work) {
        problem = ""
        Task {
            do { try await work() } catch { problem = error.localizedDescription }
        }
    }
}

typealias Work = @MainActor () async throws -> Void

struct Todos: View {
    let list: TodoList
    let attempt: @MainActor (@escaping Work) -> Void
    @LiveQuery("todos", TodoList.order) private var todos: [Todo]
    @LiveStatus private var status: StoreStatus?
    @State private var title = ""
    @State private var invite: String?

    var body: some View {
        List {
            TextField("New to-do", text: $title).onSubmit {
                attempt { [title] in try await list.add(title) }
                title = ""
            }
            ForEach(todos) { todo in
                HStack {
                    Button(todo.done ? "☑" : "☐") { attempt { try await list.toggle(todo) } }.buttonStyle(.borderless)
                    NavigationLink(todo.title) { Notes(of: todo) }
                }
                .swipeActions { Button("Delete") { attempt { try await list.delete(todo) } } }
            }
            Button("Invite a device") { attempt { invite = try await list.invite() } }
            if let invite { ShareLink(item: invite) }
            if let status { Text(TodoList.summary(of: status)) }
        }
    }
}

struct Notes: View {
    @LiveText private var notes: String

    init(of todo: Todo) { _notes = LiveText("todos", todo.id, "notes") }

    var body: some View { TextEditor(text: $notes) }
}
