import Foundation
import Testing
import Triplicate

/// Stands for a view of one text, which the test redraws when it likes.
@MainActor private final class Screen {
    let model = TextModel()
    private let space: Space
    var id = "1"
    var needsRedraw = false

    init(_ space: Space) async throws {
        self.space = space
        model.onChange = { [weak self] in self?.needsRedraw = true }
        redraw()
        try await settle { model.isLoaded }
    }

    func redraw() {
        needsRedraw = false
        model.follow("notes", id, "body", in: Source(space: space))
    }

    func settle(_ condition: () -> Bool) async throws {
        try await until {
            if needsRedraw { redraw() }
            return condition()
        }
    }
}

extension Package {
    @MainActor struct Views {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func aQueryFollowsItsArgumentsAndItsSpace() async throws {
            let one = try lab.local()
            let (other, model) = (try one.store.createSpace(), WatchModel<Readable<String>>())
            func follow(_ id: String, in source: Source) {
                model.follow(.rows("select id from todos where id >= ? order by id", [id]), in: source)
            }
            var redraws = 0
            model.onChange = { redraws += 1 }
            for (space, id) in [(one, "a"), (one, "b"), (other, "c")] { try space.put("todos", id, ["a": 1]) }

            follow("a", in: Source(space: one))
            #expect(redraws == 0)
            try await until { model.value?.records == ["a", "b"] }
            follow("a", in: Source(space: one))
            #expect(model.isLoaded && redraws == 1)
            follow("b", in: Source(space: one))
            #expect(!model.isLoaded && model.value?.records == ["a", "b"])
            try await until { model.value?.records == ["b"] }
            follow("b", in: Source(store: one.store))
            #expect(model.value == nil)
            try other.put("todos", "d", ["a": 1])
            try await until { model.value?.records == ["b", "c", "d"] }
        }

        @Test func aQuerySaysWhatIsWrong() async throws {
            let (space, model, status) = (try lab.local(), WatchModel<Readable<Int>>(), WatchModel<StoreStatus>())
            model.follow(.rows("select 1", []), in: Source())
            #expect(model.error?.localizedDescription.contains(".triplicate(store)") == true)
            model.follow(.rows("selec 1", []), in: Source(space: space))
            try await until { (model.error as? TriplicateError)?.kind == "sql" }
            model.follow(.rows("select 1", []), in: Source(space: space))
            status.follow(.status, in: Source(space: space))
            try await until { model.isLoaded && status.value?.connection == .noRelay }
            #expect(model.error == nil)
        }

        @Test(.enabled(if: ThisProcess.isVisible))
        func aViewThatGoesStopsItsQuery() async throws {
            var model: WatchModel<Readable<Int>>? = WatchModel()
            try model?.follow(.rows(endless, []), in: Source(space: lab.local()))
            try await until { ThisProcess.isQuerying }
            model = nil
            try await until { !ThisProcess.isWorking }
        }

        @Test func typingKeepsWhatTheViewHadYetToShow() async throws {
            let space = try lab.local()
            let text = try space.text("notes", "1", "body")
            try text.edit([Splice(at: 0, text: "world")])
            let screen = try await Screen(space)
            try text.edit([Splice(at: 0, text: "👋 ")])
            try await until { screen.needsRedraw }
            for typed in ["world!", "world!?"] { screen.model.setter(typed) }
            #expect(screen.model.content == "world!?")
            try await screen.settle { screen.model.content == "👋 world!?" }
            #expect(try text.read().content == "👋 world!?")
        }

        @Test func fastTypingAmidOtherEditsLosesAndDoublesNothing() async throws {
            let space = try lab.local()
            let (text, screen) = try await (space.text("notes", "1", "body"), Screen(space))
            for n in 0..<60 {
                screen.model.setter(screen.model.content + "\(n % 10)")
                if n % 4 == 0 { try text.edit([Splice(at: 0, text: "x")]) }
                try await Task.sleep(for: .milliseconds(n % 7))
                if n % 3 > 0 { screen.redraw() }
            }
            try await screen.settle { screen.model.content.count == 75 }
            #expect(screen.model.content.filter(\.isNumber) == String(repeating: "0123456789", count: 6))
            try await until { try text.read().content == screen.model.content }
        }

        @Test func theLastEditGoesToItsOwnTextAfterTheViewHasMovedOn() async throws {
            let space = try lab.local()
            let screen = try await Screen(space)
            screen.model.setter("one")
            screen.id = "2"
            screen.redraw()
            try await until { try space.text("notes", "1", "body").read().content == "one" }
            try await screen.settle { screen.model.isLoaded }
            #expect(screen.model.content == "")
        }

        @Test func aRefusedEditIsTakenBackAndKept() async throws {
            let space = try lab.local()
            try space.declareRule("polite", .check(collection: "notes", condition: "data ->> 'body' != 'rude'"))
            let screen = try await Screen(space)
            screen.model.setter("rude")
            try await screen.settle { screen.model.content == "" }
            #expect((screen.model.error as? TriplicateError)?.kind == "brokenRule" && screen.model.refused == "rude")
            screen.model.setter("kind")
            try await screen.settle { screen.model.error == nil }
            #expect(try space.text("notes", "1", "body").read().content == "kind")
        }
    }
}
