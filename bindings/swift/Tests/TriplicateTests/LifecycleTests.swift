import Foundation
import Testing
import Triplicate

/// Where the last handle to a store can be dropped.
enum Place: CaseIterable { case anotherThread, syncThread, worker, transaction }

extension Package {
    struct Lifecycle {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func aStoreKeepsItsDataAndItsWrappingKey() async throws {
            let (file, wrapped) = (lab.file("a b.db"), Store.Options(wrappingKey: Data(0..<32)))
            #expect(refusal { try Store.open(file, options: .init(create: false)) }?.kind == "notFound")
            #expect(refusal { try Store.open(file, options: .init(wrappingKey: Data([1]))) }?.kind == "invalidInput")
            let store = try Store.open(file, options: wrapped)
            try store.createSpace().put("todos", "1", ["a": 1])
            try await store.rebuild()
            try await store.check()
            try await store.backUp(to: lab.file("copy.db"))
            store.close()
            #expect(refusal { try Store.open(file) }?.kind == "wrongKey")
            let copy = try Store.open(lab.file("copy.db"), options: wrapped)
            #expect(copy.device == store.device)
            #expect(try copy.rows(String.self, "select id from todos") == ["1"])
        }

        @Test func aStoreIsEncryptedAndItsKeyChanged() async throws {
            let (file, name) = (lab.file("a.db"), "Mrs Okonkwo")
            let (old, newKey) = (Store.Options(encryptionKey: Data(0..<32)), Data(1..<33))
            let isLegible = { try Data(contentsOf: file).range(of: Data(name.utf8)) != nil }
            let plain = try Store.open(file)
            try plain.createSpace().put("customers", "1", ["name": name])
            plain.close()
            #expect(try isLegible())
            let encrypted = try Store.open(file, options: old)
            #expect(await asyncRefusal { try await Store.rekey(file, to: newKey, options: old) }?.kind == "busy")
            encrypted.close()
            #expect(try !isLegible())
            try await Store.rekey(file, to: newKey, options: old)
            #expect(refusal { try Store.open(file, options: old) }?.kind == "wrongKey")
            let store = try Store.open(file, options: .init(encryptionKey: newKey))
            #expect(try store.rows(String.self, "select data ->> 'name' from customers") == [name])
        }

        @Test func anExportMakesTheStateAgainAndOverwritesNothing() async throws {
            let (space, copy, file) = try (lab.local(), lab.local(), lab.file("export.jsonl"))
            try space.put("todos", "1", ["a": Data([7])])
            try await space.export(to: file)
            #expect(await asyncRefusal { try await space.export(to: file) }?.kind == "io")
            for line in try Data(contentsOf: file).split(separator: UInt8(ascii: "\n")) {
                try copy.commit(JSONDecoder().decode(JSONValue.self, from: line))
            }
            #expect(try copy.get("todos", "1") == ["a": Data([7])])
        }

        @Test func salvageKeepsUnsentWork() async throws {
            let space = try lab.open("old").createSpace()
            try space.put("todos", "1", ["a": 1])
            space.store.close()
            let report = try await Store.salvage(lab.file("old"), to: lab.file("new"))
            #expect((report.device, report.spaces, report.unsent) == (space.store.device, [space.id], 1))
            #expect(try lab.open("new").space(space.id).get("todos", "1") == ["a": 1])
        }

        @Test func restoringABackupKeepsWhatItReplaces() async throws {
            let space = try lab.open("app").createSpace()
            try await space.store.backUp(to: lab.file("backup"))
            try space.put("todos", "1", ["a": 1])
            space.store.close()
            let replaced = try await Store.restore(lab.file("backup"), to: lab.file("app"))
            #expect(replaced?.lastPathComponent == "app-replaced-1")
            #expect(try lab.open("app").space(space.id).get("todos", "1", as: JSONValue.self) == nil)
            #expect(try lab.open("app-replaced-1").space(space.id).get("todos", "1") == ["a": 1])
        }

        @Test func whatIsNotAStoreIsLeftAlone() throws {
            let precious = Data(repeating: 42, count: 1000)
            try precious.write(to: lab.file("notes"))
            #expect(refusal { try lab.open("notes") }?.kind == "notAStore")
            #expect(try Data(contentsOf: lab.file("notes")) == precious)
            let other = try #require(URL(string: "notes:" + lab.file("other").path))
            #expect(refusal { try Store.open(other) }?.kind == "invalidInput")
        }

        @Test(.enabled(if: ThisProcess.isVisible))
        func suspendingReleasesTheFileAndLoopsOutlastIt() async throws {
            let space = try lab.open("a").createSpace()
            let (feed, counts) = (try space.feed("a"), Shared<[Int]>([]))
            let item = Task { try await feed.first { _ in true } }
            let watching = Task {
                for try await rows in space.watch("select count(*) from todos", as: Int.self).prefix(2) {
                    counts.update { $0 += rows }
                }
            }
            try await until { counts.value == [0] }
            #expect(ThisProcess.hasOpen(lab.file("a")))
            try space.store.suspend()
            try await until { !ThisProcess.hasOpen(lab.file("a")) }
            let receipt = try space.transact { try $0.name("add").put("todos", "1", ["a": 1]) }
            try space.store.resume()
            try await watching.value
            #expect(counts.value == [0, 1])
            #expect(try await item.value?.operation?.id == receipt.id)
        }

        @Test func everyHandleRefusesCallsAfterClose() async throws {
            let space = try await lab.hosted()
            let (store, text, feed) = try (space.store, space.text("notes", "1", "body"), space.feed("a"))
            let editor = try text.editor()
            for _ in 0..<2 { store.close() }
            store.pause()
            store.networkChanged()
            var errors = [
                refusal { try store.createSpace() }, refusal(store.resume), refusal(space.status), refusal(text.read),
                refusal { try store.rows(Int.self, "select 1") }, refusal { try space.transact { _ in } },
                refusal { try editor.replace(with: "a") }, refusal(feed.peek),
            ]
            errors.append(await asyncRefusal(store.check))
            for wait in NetworkWait.allCases { errors.append(await asyncRefusal { try await wait.forGood(in: space) }) }
            #expect(errors.map { $0?.kind } == errors.map { _ in "closed" })
            #expect(try await space.watchMembers().current == nil)
            #expect(try await space.watch("select 1", as: Int.self).current == nil)
            #expect(try await feed.first { _ in true } == nil)
        }

        @Test(.enabled(if: ThisProcess.isVisible), arguments: Place.allCases)
        func theLastHandleMayBeDroppedAnywhere(place: Place) async throws {
            let (file, held) = (lab.file("a.db"), Shared<Space?>(nil))
            let drop: @Sendable () -> Void = { held.update { $0 = nil } }
            let options = Store.Options(paused: true) { _ in
                if place == .syncThread { drop() }
                return nil
            }
            do {
                let space = try await Store.open(file, options: options).createSpace(relay: lab.relay().link())
                if place != .syncThread { try await space.sync(timeout: patience) }
                held.update { $0 = space }
            }
            #expect(ThisProcess.hasOpen(file))
            switch place {
            case .anotherThread: Thread(block: drop).start()
            case .syncThread: try held.value?.store.resume()
            case .worker, .transaction:
                try await (place == .worker ? Way.confirm : .transact).commit(in: lab.hosted()) { tx in
                    drop()
                    try tx.put("a", "1", ["b": 1])
                }
            }
            try await until { !ThisProcess.hasOpen(file) }
        }

        @Test(.enabled(if: ThisProcess.isVisible))
        func openingAndClosing1000TimesLeaksNoThreadOrFileHandle() async throws {
            let first = try await lab.open("a").createSpace(relay: lab.relay().link())
            try await first.sync(timeout: patience)
            first.store.close()
            let (threads, files) = (ThisProcess.threads.count, ThisProcess.files.count)
            var closed: [Store] = []
            for round in 0..<1000 {
                let store = try Store.open(lab.file("a"), options: .init(paused: round % 10 > 1, durable: false))
                try #require(await store.watch("select 1", as: Int.self).current == [1])
                if round % 2 == 1 {
                    store.close()
                    closed.append(store)
                }
            }
            // Swift's own pool of threads grows and shrinks by a few.
            try await until {
                let now = ThisProcess.threads
                return now.count <= threads + 8 && !now.contains { $0.hasPrefix("(triplicate") }
                    && ThisProcess.files.count <= files
            }
            #expect(closed.count == 500)
        }
    }
}
