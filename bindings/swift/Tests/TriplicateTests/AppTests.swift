import Foundation
import Testing
import Triplicate

@testable import TodoSample

/// A Keychain that can be locked, and in which another process can get in first.
private struct Vault: KeyVault {
    let key = Shared<Data?>(nil)
    var isLocked = false
    var rival: Data?
    var isForgetful = false

    func read() throws -> Data? {
        if isLocked { throw Mine() }
        return key.value
    }

    func add(_ new: Data) { if !isForgetful { key.update { $0 = $0 ?? rival ?? new } } }
}

extension Package {
    @MainActor struct Apps {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func writesLeaveTheMainActorFreeKeepTheirOrderAndOutlastTheirTasks() async throws {
            let space = try lab.local()
            let (todos, gate) = (space.records("todos", as: Todo.self), DispatchSemaphore(value: 0))
            let first = Task {
                try await space.async.transact {
                    gate.wait()
                    try todos.put("1", Todo(), in: $0)
                }
            }
            let rest = (0..<10).map { n in Task { try await todos.async.update("1") { $0.title += "\(n)" } } }
            for task in rest { task.cancel() }
            await Task { _ = gate.signal() }.value
            for task in [first] + rest { _ = try await task.value }
            #expect(try todos.get("1")?.title == "0123456789")

            await #expect(throws: Mine()) { try await todos.async.update("1") { _ in throw Mine() } }
            try await space.async.undoRecord("todos", "1")
            #expect(try todos.get("1")?.title == "012345678")
            try await space.async.redoRecord("todos", "1")
            #expect(try todos.get("1")?.title == "0123456789")
            try await todos.async.delete("1")
            try await space.async.undo()
            #expect(try todos.get("1") != nil)
            try await space.async.redo()
            #expect(try todos.get("1") == nil)
        }

        @Test func theStoreHasOneStatus() async throws {
            let space = try await lab.hosted()
            for space in [space, try space.store.createSpace()] { try space.put("todos", "1", ["a": 1]) }
            #expect(try space.store.status() == StoreStatus(connection: .paused, pending: 2))
            try space.store.resume()
            let synced = try await space.store.watchStatus().first { @Sendable in $0.upToDate }
            #expect(synced?.pending == 1 && synced?.lastSync != nil)
        }

        @Test func aStoreAndItsSideFilesHaveAFolderToThemselves() async throws {
            let file = try Store.location(named: "to do", in: lab.file("group"))
            _ = try await Store.open(file).createSpace().attach(Data(count: 1 << 20))
            #expect(try FileManager.default.contentsOfDirectory(atPath: lab.file("group").path) == ["to do.triplicate"])
            #expect(try Store.location(named: "to do", in: lab.file("group")).path == file.path)
            #expect(refusal { try Store.location(named: "a/b", in: lab.folder) }?.kind == "invalidInput")
            #expect(refusal { try Store.location(named: "a", in: file) }?.kind == "io")
        }

        @Test func aKeyIsMadeOnceAndNeverForALockedVaultOrAStoreThatHasOne() throws {
            let (file, locked, empty, vault) = (lab.file("a"), Vault(isLocked: true), Vault(), Vault())
            #expect(throws: Mine()) { try Store.open(file, key: locked) }
            #expect(refusal { try Store.open(file, key: Vault(isForgetful: true)) }?.kind == "io")
            #expect(refusal { try Store.open(file, key: empty, options: .init(create: false)) }?.kind == "notFound")
            #expect(!FileManager.default.fileExists(atPath: file.path))

            let store = try Store.open(file, key: vault)
            #expect(throws: Mine()) { try Store.open(file, key: locked) }
            #expect(refusal { try Store.open(file, key: empty) }?.kind == "wrongKey")
            #expect(locked.key.value == nil && empty.key.value == nil)
            #expect(try Store.open(file, key: vault).device == store.device)
            let both = Store.Options(encryptionKey: Data(0..<32))
            #expect(refusal { try Store.open(file, key: vault, options: both) }?.kind == "invalidInput")
        }

        @Test func aPlainStoreIsEncryptedUnderTheKeyThatGotInFirst() throws {
            let (plain, rival) = (try lab.open("a"), Data(0..<32))
            plain.close()
            try Store.open(lab.file("a"), key: Vault(rival: rival)).close()
            #expect(refusal { try lab.open("a") }?.kind == "wrongKey")
            #expect(try Store.open(lab.file("a"), options: .init(encryptionKey: rival)).device == plain.device)
        }

        @Test(.enabled(if: ThisProcess.isVisible))
        func theBackgroundSendsWorkAndReleasesTheFile() async throws {
            let space = try await lab.open("a").createSpace(relay: lab.relay().link())
            let app = StoreLifecycle(space.store)
            try space.put("todos", "1", ["a": 1])
            #expect(await app.enterBackground(timeout: patience).hasSynced)
            try await until { !ThisProcess.hasOpen(lab.file("a")) }
            #expect(try space.status().pending == 0)

            try space.put("todos", "2", ["a": 1])
            #expect(await app.wake(timeout: patience).hasSynced)
            #expect(try space.store.status().pending == 0 && space.status().connection == .paused)

            let overtaken = app.enterBackground(timeout: patience)
            app.enterForeground()
            #expect(await overtaken.hasSynced)
            #expect(try space.status().connection != .paused)
        }

        @Test func theLastSyncToExpireSuspendsBeforeTheTimeIsGivenBack() async throws {
            let space = try await lab.stranded()
            let app = StoreLifecycle(space.store)
            let (leaving, refresh) = (app.enterBackground(timeout: patience), app.wake(timeout: patience))
            var seen: [Connection?] = []
            for sync in [leaving, refresh] { sync.whenEnded { _ in seen.append(try? space.status().connection) } }
            for sync in [leaving, refresh, refresh] { sync.expire() }
            #expect(seen.map { $0 == .paused } == [false, true])
            #expect(await !app.wake(timeout: .milliseconds(50)).hasSynced)
            #expect(try app.error != nil && space.status().connection == .paused)
        }

        @Test func aUsersPauseOutlastsTheBackground() async throws {
            let space = try await lab.stranded()
            let app = StoreLifecycle(space.store, isPaused: true)
            #expect(await !app.enterBackground(timeout: patience).hasSynced)
            app.enterForeground()
            #expect(try space.status().connection == .paused)
            app.isPaused = false
            #expect(try space.status().connection != .paused)
        }

        @Test func theSampleSharesAList() async throws {
            let store = try lab.open()
            #expect(try TodoList.existing(in: store) == nil)
            let mine = try await TodoList.create(in: store, relay: lab.relay().link())
            let theirs = try await TodoList.join(mine.invite(), in: lab.open())
            for title in ["Milk", " ", "Tea", "Jam"] { try await mine.add(title) }
            #expect(try TodoList.summary(of: store.status()) == "3 to send")
            try await exchange(mine.space, theirs.space)

            let screen = WatchModel<Readable<Todo>>()
            screen.follow(.records("todos", TodoList.order, []), in: Source(space: mine.space))
            try await until { screen.isLoaded }
            let named = Dictionary(uniqueKeysWithValues: screen.value?.records.map { ($0.title, $0) } ?? [])
            try await theirs.toggle(#require(named["Milk"]))
            try await theirs.delete(#require(named["Jam"]))
            try await exchange(mine.space, theirs.space)
            try await until { screen.value?.records.map(\.title) == ["Tea", "Milk"] }
            #expect(try TodoList.existing(in: store)?.space == mine.space)
            #expect(TodoList.summary(of: StoreStatus(connection: .offline)) == "Offline")
        }

        @Test func thePrivacyManifestIsInTheBundle() throws {
            let file = "bindings/swift/.build/debug/Triplicate_Triplicate.resources/PrivacyInfo.xcprivacy"
            let source = "bindings/swift/Sources/Triplicate/PrivacyInfo.xcprivacy"
            let data = try Data(contentsOf: checkout.appending(path: ThisProcess.isVisible ? file : source))
            let manifest = try PropertyListSerialization.propertyList(from: data, format: nil) as? [String: Any]
            let kinds = (manifest?["NSPrivacyAccessedAPITypes"] as? [[String: Any]])?
                .map { $0["NSPrivacyAccessedAPIType"] as? String }
            #expect(kinds == ["FileTimestamp", "DiskSpace"].map { "NSPrivacyAccessedAPICategory" + $0 })
        }
    }
}
