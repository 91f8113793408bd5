import Foundation
import Testing
import Triplicate

extension Space {
    @discardableResult
    fileprivate func bill(_ order: String) throws -> Receipt {
        try transact { try $0.uniquifier(order).number("bills", order, "n", from: "invoices") }
    }
}

extension Package {
    struct Sequences {
        let lab: Lab
        let a: Space
        let b: Space

        init() async throws {
            lab = try Lab()
            (a, b) = try await lab.pair()
        }

        @Test func devicesNumberOfflineFromBlocksOfTheirOwn() async throws {
            for space in [a, b] { try space.setSequenceBlock("invoices", to: 2) }
            try await exchange(a, b)
            let hand = try b.sequence("invoices")
            #expect(hand.id == "invoices")
            #expect(hand.block == 2 && hand.inHand == 2)
            #expect(hand.next == 3 && hand.highest == 4)
            let issued = try #require(try b.bill("ada").numbers.first)
            #expect((issued.sequence, issued.number) == ("invoices", 3))
            #expect(try b.bill("ada").numbers == [issued])
            #expect(try b.get("bills", "ada") == ["n": 3])
            try b.bill("bob")
            #expect(refusal { try b.bill("cy") }?.kind == "needsConfirmation")
            try b.setSequenceBlock("invoices", to: nil)
            #expect(try b.sequence("invoices").block == nil)
        }

        @Test func gapsHaveTheirReasons() async throws {
            let skip = try a.transact { try $0.skipNumbers("invoices", through: 100) }
            let issue = try await a.confirm(timeout: patience) { try $0.number("bills", "ada", "n", from: "invoices") }
            try a.delete("bills", "ada")
            let gaps = try a.gaps("invoices")
            #expect(gaps.map { $0.first...$0.last } == [1...100, 101...101])
            #expect(gaps.map(\.reason) == [.skipped, .deleted])
            #expect(gaps.map(\.operation) == [skip.id, issue.id])
            #expect(gaps[0].device == a.store.device)
        }

        @Test func aReasonIsSavedAsItsWordEvenIfALaterReleaseAddedIt() throws {
            let json = Data(#"["device_gone","later"]"#.utf8)
            let reasons = try JSONDecoder().decode([GapReason].self, from: json)
            #expect(reasons == [.deviceGone, GapReason(rawValue: "later")])
            #expect(try JSONEncoder().encode(reasons) == json)
        }

        @Test func aNumberIssuedTwiceIsOfAKindThatAReleasedSwitchHas() async throws {
            try a.setSequenceBlock("invoices", to: 2)
            try await exchange(a)
            try await a.store.backUp(to: lab.file("copy"))
            let copy = try lab.open("copy").space(a.id)
            try a.bill("ada")
            try copy.bill("bob")
            try await exchange(copy, a, b)
            let apology = try #require(try b.apologies().first)
            #expect(apology.isNumberIssuedTwice && apology.numbers == [1])
            #expect(try b.rows(ApologyKind.self, "select kind from triplicate_apologies") == [.mismatch])
            switch apology.kind {
            case .mismatch: break
            case .overdrawn, .shareSpentTwice, .writeOff, .doubleBooking, .brokenRule, .raised:
                Issue.record("it is \(apology.kind)")
            }
        }
    }
}
