import Testing
import Triplicate

extension Package {
    struct Following {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func changesComeInPagesAndResumeFromACursor() async throws {
            let (space, other) = try (lab.local(), lab.local())
            for id in ["1", "2"] { try space.put("things", id, ["a": 1]) }
            let first = try await space.changes(limit: 1)
            let change = try #require(first.changes.first)
            #expect(first.hasMore && (change.collection, change.id) == ("things", "1") && change.data == ["a": 1])
            let rest = try await space.changes(since: change.cursor)
            #expect(rest.changes.map(\.id) == ["2"] && !rest.hasMore)
            try space.delete("things", "1")
            #expect(try await space.nextChanges(since: rest.cursor).changes.map(\.data) == [nil])
            await #expect(throws: CursorTooOld.self) { try await other.changes(since: rest.cursor) }
            await #expect(throws: CursorTooOld.self) { try await other.nextChanges(since: rest.cursor) }
            #expect(await asyncRefusal { try await space.changes(since: "nonsense") }?.kind == "invalidInput")
        }

        @Test func followingGivesWhatAnotherDeviceDoesUntilItIsCancelledOrTheStoreCloses() async throws {
            let (a, b) = try await lab.pair()
            let seen = Shared<[String]>([])
            let following = Task {
                for try await page in b.followChanges() { seen.update { $0 += page.changes.map(\.id) } }
            }
            let cancelled = Task { for try await _ in b.followChanges() {} }
            for id in ["1", "2"] {
                try a.put("things", id, ["a": 1])
                try await exchange(a, b)
                try await until { seen.value.last == id }
            }
            cancelled.cancel()
            try await cancelled.value
            b.store.close()
            try await following.value
            #expect(seen.value == ["1", "2"])
        }

        @Test func aMirrorCopiesOnlyWhatChanged() async throws {
            let space = try lab.local()
            for id in ["1", "2"] { try space.put("things", id, ["a": 1]) }
            let first = try DatabaseMirror.open(lab.file("reports.db"))
            #expect(try await first.catchUp(space).written == 2)
            first.close()
            #expect(await asyncRefusal { try await first.catchUp(space) }?.kind == "closed")
            try space.delete("things", "1")
            let later = try await DatabaseMirror.open(lab.file("reports.db")).catchUp(space)
            #expect((later.written, later.deleted, later.startedOver) == (0, 1, false))
            #expect(try await space.changes(since: later.cursor).changes.isEmpty)
        }
    }
}
