import Foundation
import Testing
import Triplicate

extension Space {
    @discardableResult
    fileprivate func sell(_ amount: Int) throws -> Receipt {
        try transact { try $0.name("sell").args(amount).take("books", amount) }
    }
}

extension Package {
    struct Promises {
        let lab: Lab
        let a: Space
        let b: Space

        init() async throws {
            lab = try Lab()
            (a, b) = try await lab.pair()
            try a.transact { try $0.pool("books", guessUpTo: 5).give("books", 10) }
            try await exchange(a, b)
        }

        @Test func oneSettingOfAPoolChangesAlone() throws {
            try a.transact { try $0.setFloor("books", -2) }
            let lowered = try a.pool("books")
            #expect(lowered.floor == -2 && lowered.guessUpTo == 5)
            try a.transact { try $0.setGuessUpTo("books", nil) }
            let unlimited = try a.pool("books")
            #expect(unlimited.floor == -2 && unlimited.guessUpTo == nil)
        }

        @Test func aRetryOfWorkThatReadsWhatItWritesGetsTheFirstReceipt() throws {
            func number() throws -> Receipt {
                try a.transact { tx in
                    let last = try tx.once("order:1").get("numbers", "invoice", as: [String: Int].self)?["n"] ?? 0
                    try tx.put("numbers", "invoice", ["n": last + 1] as [String: Int])
                }
            }
            let (first, retry) = try (number(), number())
            #expect(retry.id == first.id && retry.duplicate)
            #expect(try a.get("numbers", "invoice") == ["n": 1])
        }

        @Test func oversellingGivesBothTillsOneApologyWhichAReactionSettles() async throws {
            var open = a.watchApologies().makeAsyncIterator()
            var seen = [try await open.next()]
            let take = try a.sell(5).takes[0]
            #expect((take.pool, take.amount, take.basis) == ("books", 5, .guess))
            try b.sell(3)
            try b.sell(4)
            try await exchange(a, b)
            seen.append(try await open.next())
            let apology = try #require(try b.apologies().first)
            #expect(try b.apology(apology.id) == apology)
            #expect((apology.kind, apology.status, apology.subject) == (.overdrawn, .open, "books"))
            #expect(try apology.involved[0].args?.decode() == apology.amount)

            for till in [a, b] {
                let feed = try till.feed("sorry")
                for try await item in feed where item.apology != nil {
                    try feed.react(to: item) { try $0.settle(apology.id, .void).add("vouchers", "ada", "count", by: 1) }
                    break
                }
            }
            try await exchange(a, b)
            seen.append(try await open.next())
            #expect(seen == [[], [apology], []])
            #expect(try b.allApologies().map(\.verdict) == [.void])
            #expect(try b.get("vouchers", "ada") == ["count": 1])
        }

        @Test func aShortLineIsCutAndTheRestStands() async throws {
            for till in [a, b, a] { try till.sell(4) }
            try await exchange(a, b)
            let apology = try #require(try a.apologies().first)
            #expect(apology.available == 2 && apology.holder == nil)
            #expect(apology.device == apology.involved[0].device)
            let line = try #require(apology.entries.first)
            #expect(line.pool == "books" && line.kind == "take" && line.owed)
            #expect(line.amount == 4 && line.voided == 0)
            try a.transact { try $0.settle(apology.id, .keep).voidPart("books", 2) }
            try await exchange(a, b)
            #expect(try b.pool("books").balance == 0)
            #expect(try b.apology(apology.id).entries.map(\.voided) == [2])
        }

        @Test func refusalsCarryTheirData() throws {
            #expect(refusal { try a.sell(6) }?.kind == "needsConfirmation")
            try a.transact { try $0.writeOff("books", 8) }
            let error = try #require(refusal { try a.sell(3) })
            guard case .insufficient("books", 3, 2, 0, let remedy, let detail) = error else { throw error }
            #expect(detail.contains(remedy))
        }

        @Test func confirmRunsItsClosureAgainWhenOvertaken() async throws {
            let balances = Shared<[Int]>([])
            let receipt = try await a.confirm(timeout: patience) { tx in
                let balance: [Int] = try tx.query("select balance from triplicate_pools")
                balances.update { $0 += balance }
                if balances.value.count == 1 {
                    let overtaken = DispatchSemaphore(value: 0)
                    Task {
                        defer { overtaken.signal() }
                        try await b.confirm(timeout: patience) { try $0.take("books", 1) }
                    }
                    overtaken.wait()
                }
                try tx.name("buy").take("books", 6)
            }
            #expect(balances.value == [10, 9])
            #expect(receipt.confirmed && receipt.takes[0].basis == .confirmed)
            let attempt = try #require(try a.confirmations().first)
            #expect((attempt.id, attempt.name, attempt.state) == (receipt.id, "buy", .done))
        }

        @Test func aCancelledConfirmationIsInDoubtUntilTheNextSync() async throws {
            let relay = try await lab.relay()
            let confirming = Task {
                try await a.confirm(timeout: nil) { tx in
                    relay.freeze()
                    try tx.book("1A", for: "Ada")
                }
            }
            _ = try await a.watchStatus().first { $0.inDoubt > 0 }
            confirming.cancel()
            await #expect(throws: CancellationError.self) { try await confirming.value }
            #expect(try a.confirmations().map(\.state) == [.inDoubt])
            relay.thaw()
            try await a.sync(timeout: patience)
            #expect(try a.confirmations().map(\.state) == [.done])
        }

        @Test func shares() async throws {
            try await a.confirm(timeout: patience) { try $0.allot("books", 6, to: b.store.device) }
            try await exchange(a, b)
            #expect(try b.sell(1).takes[0].basis == .share)
            try b.transact { try $0.returnShare("books", 2) }
            try await exchange(b, a)
            try await a.confirm(timeout: patience) { try $0.reclaim("books", 1, from: b.store.device) }
            try a.setShareTarget("books", to: 4)
            try await exchange(a, b)
            let pool = try b.pool("books")
            #expect((pool.balance, pool.share, pool.available, pool.allotted, pool.owed) == (9, 2, 3, 6, 0))
            #expect((pool.id, pool.floor, pool.guessUpTo) == ("books", 0, 5))
            try b.setApologyCost("*", to: 20)
            #expect(refusal { try b.sell(3) }?.kind == "needsConfirmation")
        }

        @Test func statements() async throws {
            let sale = try a.sell(2)
            try await a.confirm(timeout: patience) { try $0.close("books", period: "May") }
            let statement = try #require(try a.statements("books").first)
            #expect((statement.period, statement.opening, statement.closing) == ("May", 0, 8))
            #expect(statement.entries.filter { $0.operation == sale.id }.map(\.amount) == [-2])
        }

        @Test func seats() async throws {
            try await a.confirm(timeout: patience) { try $0.hold("1A", for: "Ada", duration: .seconds(3600)) }
            let error = await asyncRefusal { try await b.confirm(timeout: patience) { try $0.book("1A", for: "Bob") } }
            #expect(error == .seatTaken(seat: "1A", holder: "Ada", detail: error?.description ?? ""))
            let held = try b.seat("1A")
            #expect(held.state == .held && held.holder == "Ada")
            #expect((1800...3601).contains(held.until?.timeIntervalSinceNow ?? 0))
            try await a.confirm(timeout: patience) { try $0.book("1A", for: "Ada") }
            #expect(try a.seat("1A").state == .booked)
            try a.transact { try $0.release("1A", for: "Ada") }
            #expect(try a.seat("1A").state == .available)
        }

        @Test func rules() throws {
            let rule = "select id from orders where data ->> 'qty' < 0"
            try a.setRule("positive", rule)
            #expect(try a.rules() == ["positive": rule])
            let error = try #require(refusal { try a.put("orders", "17", ["qty": -1]) })
            guard case .brokenRule("positive", let row, _) = error else { throw error }
            #expect(row.contains("17"))
            try a.dropRule("positive")
            try a.put("orders", "17", ["qty": -1])
            #expect(try a.rules().isEmpty)
        }

        @Test func anAppRaisesAndSettlesAnApology() throws {
            let sale = try a.sell(1)
            try a.transact { try $0.apologise(for: sale.id, reason: "flooded") }
            let apology = try #require(try a.apologies().first)
            #expect(apology.kind == .raised && apology.operation == sale.id)
            let settlement = try a.settle(apology.id, .keep)
            #expect(try a.apology(apology.id).settledBy == settlement.id)
        }

        @Test func aFeedGivesAnItemUntilItIsDone() async throws {
            let space = try lab.local()
            let feed = try space.feed("shipping")
            #expect(try await feed.next(within: .zero) == nil)
            let orders = try (0..<3).map { _ in try space.transact { try $0.name("order").add("a", "b", "c", by: 1) }.id
            }
            let first = try #require(try await feed.next(within: patience))
            #expect(try feed.react(to: first) { _ in } == nil)

            var seen: [String?] = []
            for try await item in feed.prefix(2) { seen.append(item.operation?.id) }
            #expect(seen == [orders[1], orders[2]])
            let last = try #require(try feed.peek())
            #expect(last.operation?.id == orders[2])
            try feed.acknowledge(last)
            #expect(try feed.peek() == nil)
        }
    }
}
