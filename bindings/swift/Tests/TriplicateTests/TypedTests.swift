import Foundation
import Testing
import Triplicate

private struct Address: Codable, Equatable {
    var street = ""
    var postcode = "none"
}

private struct Line: HasDefaults, Equatable {
    var sku = ""
    var qty = 1
}

private struct Order: HasDefaults, Equatable {
    var id = ""
    var customer = ""
    var address = Address()
    var lines: [Line] = []
    var visits = 0
    var note: String? = "new"
}

private enum Payment: Codable, Equatable {
    case cash
    case card(last: String)
}

private struct Varied: HasDefaults, Equatable {
    var id = UUID()
    var payment = Payment.cash
    var prices = ["tea": 1.0]
    var byName: [String: Line] = [:]
    var gift: Line?
    var gaps: [Line?] = []
    var due = Date(timeIntervalSince1970: 5)
    var photo = Data([1])
    var tags: Set = ["new"]
}

private struct Numbered: Codable, Equatable {
    var id: Int
    var size: Double
}

extension Space {
    fileprivate var orders: Records<Order> { records("orders") }
}

extension Package {
    struct Typed {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func concurrentUpdatesOfNestedFieldsItemsAndCountersAllSurvive() async throws {
            let (a, b) = try await lab.pair()
            try a.orders.put("1", Order(lines: [Line(sku: "tea"), Line(sku: "jam")]))
            try a.transact { try $0.add("orders", "1", "visits", by: 1) }
            try await exchange(a, b)
            try a.orders.update("1") {
                $0.address.street = "1 Mill Lane"
                $0.lines[0].qty = 5
                $0.visits += 2
            }
            try b.orders.update("1") {
                $0.address.postcode = "N1"
                $0.lines[1].qty = 7
                $0.lines.append(Line(sku: "egg"))
                $0.visits += 4
            }
            try await exchange(a, b)
            let lines = [Line(sku: "tea", qty: 5), Line(sku: "jam", qty: 7), Line(sku: "egg")]
            let merged = Order(id: "1", address: .init(street: "1 Mill Lane", postcode: "N1"), lines: lines, visits: 7)
            #expect(try [a.orders.get("1"), b.orders.get("1")] == [merged, merged])
            #expect(try a.conflicts().isEmpty)
        }

        @Test func aLateUpdateOfADeletedRecordFails() async throws {
            let (a, b) = try await lab.pair()
            try a.orders.put("1", Order())
            try await exchange(a, b)
            try a.orders.delete("1")
            try await exchange(a, b)
            let late = try #require(refusal { try b.orders.update("1") { $0.visits = 1 } })
            #expect(late.kind == "notFound")
            #expect(late == refusal { try b.transact { try $0.update("orders", "1", ["visits": 1]) } })
            #expect(try b.orders.get("1") == nil)
        }

        @Test func missingFieldsTakeDefaultsWhichAreNotWrittenAndUnknownOnesStay() throws {
            let space = try lab.local()
            try space.put("orders", "1", ["address": ["street": "A", "floor": 2], "lines": [["x": 1]], "vip": true])
            #expect(try space.orders.get("1") == Order(id: "1", address: Address(street: "A"), lines: [Line()]))
            try space.orders.update("1") {
                $0.address.street = "B"
                $0.lines[0].qty = 2
                $0.note = nil
            }
            let written: JSONValue = [
                "address": ["street": "B", "floor": 2], "lines": [["x": 1, "qty": 2]], "vip": true, "note": .null,
            ]
            #expect(try space.get("orders", "1") == written)
            #expect(try #require(try space.orders.get("1")).note == nil)
        }

        @Test func defaultsReachOptionalsAndDoNotMixWithEnumsOrDictionaries() throws {
            let (space, id) = (try lab.local(), UUID())
            let things = space.records("things", as: Varied.self)
            try space.put("things", id.uuidString, ["byName": ["a": [:]], "gift": [:], "gaps": [.null, [:]]])
            var thing = Varied(id: id, byName: ["a": Line()], gift: Line(), gaps: [nil, Line()])
            #expect(try things.get(id.uuidString) == thing)
            (thing.payment, thing.prices, thing.photo) = (.card(last: "42"), ["jam": 2], Data([2]))
            try things.update(id.uuidString) { $0 = thing }
            #expect(try things.get(id.uuidString) == thing)
        }

        @Test func theIDIsFilledAndIsNeitherStoredNorChanged() throws {
            let space = try lab.local()
            try space.orders.put("1", Order())
            try space.orders.put("2", Order(id: "2"))
            #expect(try space.rows(String.self, "select id from orders where data ->> 'id' is not null") == [])
            #expect(refusal { try space.orders.update("1") { $0 = Order(id: "3", visits: 1) } }?.kind == "invalidInput")
            #expect(try space.orders.query("order by id").strict() == [Order(id: "1"), Order(id: "2")])
        }

        @Test func anIDThatIsNoStringIsAField() throws {
            let space = try lab.local()
            let things = space.records("things", as: Numbered.self)
            try things.put("a", Numbered(id: 7, size: 1))
            try things.update("a") { $0.size = 2 }
            #expect(try things.query().strict() == [Numbered(id: 7, size: 2)])
            #expect(try space.rows(String.self, "select typeof(data ->> 'size') from things") == ["real"])
            try space.put("things", "b", ["id": 8])
            #expect(refusal { try things.get("b") }?.description.hasSuffix("at size: it is missing") == true)
        }

        @Test func aBadRowIsSkippedAndNamed() async throws {
            let (space, name) = (try lab.local(), #"odd "orders""#)
            let orders = space.records(name, as: Order.self)
            try orders.put("1", Order())
            try space.put(name, "2", ["lines": [["qty": "many"]]])
            try orders.put("3", Order())
            let found = try await orders.query("where id > ? order by id desc", ["0"])
            #expect(found.records.map(\.id) == ["3", "1"] && found.skipped.map(\.id) == ["2"])
            let error = try #require(refusal(found.strict))
            #expect(error.description.contains(/^record "2" in .* at lines.*qty/))
            #expect(refusal { try orders.get("2") } == error)
            #expect(refusal { try orders.update("2") { _ in } } == error)
            #expect(try await orders.watch("order by id desc").current == found)
        }

        @Test func typedCallsJoinALargerTransaction() throws {
            let space = try lab.local()
            let orders = space.orders
            try space.transact { tx in
                try orders.put("1", Order(), in: tx)
                try orders.update("1", in: tx) { $0.visits = 1 }
                let seen = try [orders.get("1", in: tx)?.visits, orders.get("1")?.visits]
                #expect(seen == [1, nil])
            }
            #expect(throws: Mine()) { try orders.update("1") { _ in throw Mine() } }
            #expect(try space.log().count == 1)
            #expect(try orders.get("1") == Order(id: "1", visits: 1))
        }
    }
}
