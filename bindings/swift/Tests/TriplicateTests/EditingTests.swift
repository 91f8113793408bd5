import Testing
import Triplicate

extension Package {
    /// Nested values, lists and undo.
    struct Editing {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func anEditFollowsAnItemThatAnotherDeviceMoved() async throws {
            let (a, b) = try await lab.pair()
            try a.transact { tx in
                try tx.put("lists", "1", ["items": [["n": 1], ["n": 2]]]).makeList("lists", "1", "items")
                try tx.listInsert("lists", "1", "items", ["n": 3]).listInsert("lists", "1", "items", ["n": 0], at: 0)
            }
            try await exchange(a, b)
            try a.transact { tx in
                try tx.listMove("lists", "1", "items", from: 0, to: 3).listRemove("lists", "1", "items", at: 0)
            }
            try b.transact { try $0.set("lists", "1", ["items", 0, "n"], 9) }
            try await exchange(a, b)
            #expect(try b.get("lists", "1", as: JSONValue.self) == ["items": [["n": 2], ["n": 3], ["n": 9]]])
        }

        @Test func aConflictInsideAFieldHasItsPath() async throws {
            func living(_ street: String) -> JSONValue { ["address": ["street": .string(street)]] }
            let (a, b) = try await lab.pair()
            try a.put("people", "1", living("A"))
            try await exchange(a, b)
            try a.transact { try $0.set("people", "1", ["address", "street"], "B") }
            try b.transact { try $0.update("people", "1", from: living("A"), to: living("C")) }
            try await exchange(a, b)
            #expect(try a.conflicts().map(\.path) == [["address", "street"]])
        }

        @Test func aBadPathOrPositionChangesNothing() throws {
            let space = try lab.local()
            try space.put("lists", "1", ["items": ["a"]])
            try space.transact { tx in
                for at in [-1, 1] {
                    #expect(refusal { try tx.listRemove("lists", "1", "items", at: at) }?.kind == "outOfRange")
                }
                #expect(refusal { try tx.set("lists", "1", [0], 1) }?.kind == "invalidInput")
                try tx.update("lists", "1", ["seen": true, "by": "Ada"])
            }
            #expect(try space.get("lists", "1", as: JSONValue.self) == ["items": ["a"], "seen": true, "by": "Ada"])
        }

        @Test func undoKeepsAnothersEditAndSaysSo() async throws {
            let (a, b) = try await lab.pair()
            try a.put("todos", "1", ["title": "Milk", "done": false])
            let edit = try a.put("todos", "1", ["title": "Oat milk", "done": true])
            try await exchange(a, b)
            try b.put("todos", "1", ["title": "Soya milk"])
            try await exchange(a, b)
            let left = try a.transact { try $0.undo(edit.id) }.left
            #expect(left.map { [$0.collection, $0.id, $0.field] } == [["todos", "1", "title"]])
            try await exchange(a, b)
            #expect(try b.get("todos", "1", as: JSONValue.self) == ["title": "Soya milk", "done": false])
        }

        @Test func undoAndRedoAsButtons() throws {
            let space = try lab.local()
            #expect(try [space.undo(), space.redo()] == [nil, nil])
            try space.put("things", "1", ["a": 1])
            #expect(try [space.canUndo(), space.canRedo()] == [true, false])
            #expect(try space.undo()?.left == [])
            #expect(try space.get("things", "1", as: JSONValue.self) == nil)
            #expect(try space.canRedo())
            try space.redo()
            #expect(try space.get("things", "1") == ["a": 1])

            for id in ["1", "2"] { try space.put("things", id, ["a": 2]) }
            #expect(try [space.undoRecord("things", "2"), space.redoRecord("things", "1")] == [nil, nil])
            #expect(try space.undoRecord("things", "1")?.left == [])
            #expect(try space.get("things", "1") == ["a": 1])
            try space.redoRecord("things", "1")
            #expect(try space.get("things", "1") == ["a": 2])
        }
    }
}
