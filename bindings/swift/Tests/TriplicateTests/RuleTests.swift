import Testing
import Triplicate

extension Package {
    struct Rules {
        let email = Rule.unique(collection: "users", fields: ["email"])
        let lab: Lab
        let a: Space
        let b: Space

        init() async throws {
            lab = try Lab()
            (a, b) = try await lab.pair()
        }

        @Test func everyKindOfRuleReachesAnotherDeviceAsItWasShared() async throws {
            let rules: [Rule] = [
                .sql("select id from orders where data ->> 'qty' < 0"),
                email,
                .references(collection: "orders", field: "user", target: "users"),
                .check(collection: "users", condition: "data ->> 'name' != '\"👋\"'"),
                .writers(collection: "prices", members: [b.store.device]),
                .poolCheck(pools: "credit/*", condition: "floor >= -500"),
                .poolWriters(pools: "credit/*", members: []),
            ]
            for (place, rule) in rules.enumerated() { try a.shareRule("\(place)", rule) }
            try await exchange(a, b)
            let inForce = try b.rulesInForce()
            #expect(inForce.compactMap(\.rule) == rules)
            #expect(inForce[1].rule?.json == ["kind": "unique", "collection": "users", "fields": ["email"]])
            #expect(inForce.allSatisfy { $0.shared && $0.problem == nil })
            let error = try #require(refusal { try b.put("orders", "1", ["user": "nobody"]) })
            guard case .brokenRule("2", _, _) = error else { throw error }
        }

        @Test func aRaceForAUniqueValueIsAnApologyUntilAnAdminDropsTheRule() async throws {
            try a.shareRule("email", email)
            try await exchange(a, b)
            try a.put("users", "x", ["email": "a@x"])
            try b.put("users", "y", ["email": "a@x"])
            try await exchange(a, b)
            let apology = try #require(try a.apologies().first)
            #expect(apology.kind == .brokenRule && apology.device != nil && !apology.isNumberIssuedTwice)
            #expect(apology.row?["ids"] == ["x", "y"])
            #expect(refusal { try b.dropSharedRule("email") }?.kind == "notAllowed")
            try a.dropSharedRule("email")
            try await exchange(a, b)
            #expect(try b.rulesInForce().isEmpty)
            #expect(try b.apologies().isEmpty)
        }

        @Test func aDeclaredRuleStaysOnItsDevice() async throws {
            try b.declareRule("email", email)
            try await exchange(a, b)
            #expect(try a.rulesInForce().isEmpty)
            let own = try #require(try b.rulesInForce().first)
            #expect(own.id == "email" && own.rule == email && !own.shared)
        }

        @Test func aMalformedRuleIsRefused() {
            let rule = Rule.writers(collection: "users", members: ["Ada"])
            #expect(refusal { try a.declareRule("rule", rule) }?.kind == "invalidInput")
        }
    }
}
