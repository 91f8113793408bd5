import Testing
import Triplicate

private struct Person: Codable, Equatable {
    var name: String
}

extension Package {
    struct Trimming {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func aDeviceThatWasOfflineMergesAfterATrim() async throws {
            let (a, b) = try await lab.pair()
            try b.put("people", "late", Person(name: "Ada"))
            for n in 0..<100 { try a.put("people", "1", Person(name: "\(n)")) }
            let trimmed = try await a.trim(now: true, timeout: patience)
            #expect(trimmed.operations == 100 && trimmed.snapshotBytes < trimmed.historyBytes)
            #expect(try a.log().isEmpty)
            try await exchange(b, a)
            #expect(try a.get("people", "late") == Person(name: "Ada"))
            #expect(try b.get("people", "1") == Person(name: "99"))
            #expect(await asyncRefusal { try await b.trim(force: true) }?.kind == "notAllowed")
        }

        @Test func anErasureIsListedUntilTheRelayAndEveryDeviceHaveDroppedTheRecord() async throws {
            let (a, b) = try await lab.pair()
            let people = a.records("people", as: Person.self)
            for id in ["1", "2", "3"] { try people.put(id, Person(name: "Ada")) }
            try await exchange(a, b)
            try people.erase("1")
            try a.erase("people", "2")
            try a.transact { try $0.erase("people", "3") }
            #expect(try a.deleted("people").isEmpty)
            #expect(try a.erasures().filter(\.awaitsTrim).map(\.id) == ["1", "2", "3"])
            try await a.trim(timeout: patience)
            let erasure = try #require(try a.erasures().first)
            #expect(try await a.watchErasures().current?.first == erasure)
            #expect(erasure.collection == "people" && erasure.devices == [b.store.device])
            #expect((erasure.awaitsTrim, erasure.awaitsRelay, erasure.lateEdit) == (false, true, false))
            try await a.trim(now: true, timeout: patience)
            try await exchange(b, a)
            #expect(try a.erasures().isEmpty)
            #expect(try b.get("people", "1", as: Person.self) == nil)
        }

        @Test(arguments: [false, true])
        func anEditThatHadNotSeenATextForgottenIsAConflict(isInTransaction: Bool) async throws {
            let (a, b) = try await lab.pair()
            try a.transact { try $0.setText("notes", "1", "body", "Dear") }
            try await exchange(a, b)
            try b.transact { try $0.setText("notes", "1", "body", "Dear Ada") }
            if isInTransaction {
                try a.transact { try $0.forgetText("notes", "1", "body") }
            } else {
                try a.forgetText("notes", "1", "body")
            }
            try await exchange(b, a)
            #expect(try b.conflicts().map(\.field) == ["body"])
        }

        @Test func aRetentionReachesTheOthers() async throws {
            let (a, b) = try await lab.pair()
            for days in [-1, Int.max] { #expect(refusal { try a.retain(.days(days)) }?.kind == "invalidInput") }
            #expect(try a.retention() == nil)
            for retention in [Retention.days(30), .forever] {
                try a.retain(retention)
                try await exchange(a, b)
                #expect(try b.retention() == retention)
            }
            #expect(refusal { try b.retain(.days(1)) }?.kind == "notAllowed")
        }

        @Test func aFeedHasMissedWhatATrimDroppedUntilThatIsCleared() async throws {
            let space = try lab.local()
            let feed = try space.feed("shipping")
            try space.put("things", "1", ["a": 1])
            #expect(try !feed.hasMissed())
            try await space.trim()
            #expect(try feed.hasMissed())
            try feed.clearMissed()
            #expect(try !feed.hasMissed())
        }
    }
}
