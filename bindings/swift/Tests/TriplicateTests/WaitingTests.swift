import Foundation
import Observation
import Testing
import Triplicate

/// Each call that waits for the network.
enum NetworkWait: CaseIterable {
    case sync, storeSync, firstSync, uploaded, confirm, leave, trim

    func forGood(in space: Space) async throws {
        switch self {
        case .sync: try await space.sync(timeout: nil)
        case .storeSync: try await space.store.sync(timeout: nil)
        case .firstSync: try await space.firstSync(timeout: nil)
        case .uploaded: try await space.uploaded(space.put("a", "1", ["b": 1]).id, timeout: nil)
        case .confirm: try await space.confirm(timeout: nil) { try $0.book("1A", for: "Ada") }
        case .leave: try await space.leave(timeout: nil)
        case .trim: try await space.trim(timeout: nil)
        }
    }
}

private let counting = "select count(*) from todos"

extension Package {
    struct Waiting {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func aSlowObserverGetsTheLatest() async throws {
            let space = try lab.local()
            var seen: [Int] = []
            for try await counts in space.watch(counting, as: Int.self).prefix(2) {
                seen += counts
                for id in 0..<100 { try space.put("todos", "\(id)", ["a": 1]) }
            }
            #expect(seen == [0, 100])
        }

        @Test func manyWaitingWatchesAllWake() async throws {
            let space = try lab.local()
            let (watch, started) = (space.watch(counting, as: Int.self), Shared(0))
            let tasks = (0..<200).map { _ in
                Task {
                    try await watch.first { counts in
                        started.update { $0 += 1 }
                        return counts != [0]
                    }
                }
            }
            try await until { started.value == tasks.count }
            try space.put("todos", "1", ["a": 1])
            for task in tasks { #expect(try await task.value == [1]) }
        }

        @Test func aWatchWithBadSQLThrows() async throws {
            let watch = try lab.local().watch("delete from todos", as: Int.self)
            #expect(await asyncRefusal { try await watch.current }?.kind == "sql")
        }

        @Test(.enabled(if: ThisProcess.isVisible), arguments: [false, true], [false, true])
        func cancellingATaskStopsItsQuery(isLive: Bool, isOfStore: Bool) async throws {
            let source: any Queryable = try isOfStore ? lab.open() : lab.local()
            let task = Task<[Int]?, any Error> {
                try await isLive ? source.watch(endless, as: Int.self).current : source.query(endless, as: Int.self)
            }
            try await until { ThisProcess.isQuerying }
            task.cancel()
            switch await task.result {
            case .success(let rows): #expect(isLive && rows == nil)
            case .failure(let error): #expect(!isLive && error is CancellationError)
            }
            try await until { !ThisProcess.isWorking }
        }

        /// A subscription keeps its store open, so the file shows whether it was freed.
        @Test(.enabled(if: ThisProcess.isVisible), arguments: [false, true])
        func endingAnIterationFreesTheSubscription(byCancelling: Bool) async throws {
            let (file, wasOpen) = (lab.file("a.db"), Shared(false))
            let task = Task {
                for try await _ in try Store.open(file).watch("select 1", as: Int.self) {
                    wasOpen.update { $0 = ThisProcess.hasOpen(file) }
                    if !byCancelling { break }
                }
            }
            try await until { wasOpen.value }
            if byCancelling { task.cancel() }
            try await task.value
            try await until { !ThisProcess.hasOpen(file) }
        }

        @Test func cancellingAFeedsLoopKeepsTheItemInHand() async throws {
            let space = try lab.local()
            let order = try space.transact { try $0.name("order").add("a", "b", "c", by: 1) }
            let feed = try space.feed("shipping")
            try await Task { for try await _ in feed { withUnsafeCurrentTask { $0?.cancel() } } }.value
            #expect(try feed.peek()?.operation?.id == order.id)

            let waiting = Task { for try await _ in feed {} }
            try await until { try feed.peek() == nil }
            waiting.cancel()
            try await waiting.value
        }

        /// The test and the wait share the main actor, and a paused store connects only while someone waits.
        @MainActor @Test(arguments: NetworkWait.allCases)
        func aWaitLeavesTheMainActorFreeAndStopsWhenCancelled(wait: NetworkWait) async throws {
            let space = try await lab.stranded()
            let task = Task { try await wait.forGood(in: space) }
            try await until { try space.status().connection != .paused }
            try space.put("todos", "1", ["a": 1])
            task.cancel()
            await #expect(throws: CancellationError.self) { try await task.value }
            try await until { try space.status().connection == .paused }
        }

        @Test func cancellingAtAnyMomentEndsTheTask() async throws {
            let space = try lab.local()
            for round in 0..<500 {
                let task = Task {
                    for try await _ in space.watch(counting, as: Int.self) {}
                    return try await space.query(endless, as: Int.self)
                }
                if round % 2 == 0 { try space.put("todos", "\(round)", ["a": 1]) }
                for _ in 0..<round % 20 { await Task.yield() }
                task.cancel()
                await #expect(throws: CancellationError.self) { try await task.value }
            }
        }

        @Test func aWaitTimesOut() async throws {
            let space = try await lab.stranded()
            #expect(await asyncRefusal { try await space.sync(timeout: .milliseconds(50)) }?.kind == "timeout")
        }

        @Test func closingEndsEveryWait() async throws {
            let space = try await lab.stranded()
            let feed = try space.feed("a")
            async let sync = asyncRefusal { try await space.sync(timeout: nil) }
            async let item = asyncRefusal { try await feed.next(within: nil) }
            async let query = asyncRefusal { try await space.query(endless, as: Int.self) }
            async let isEnded = space.watchStatus().allSatisfy { _ in true }
            try await until { try space.status().connection != .paused }
            space.store.close()
            let kinds = await [sync?.kind, item?.kind, query?.kind]
            #expect(kinds == ["closed", "closed", "closed"] || kinds == ["closed", "closed", "cancelled"])
            let ended = try await isEnded
            #expect(ended)
        }

        @available(macOS 14, *)
        @MainActor @Test func aLiveModelIsObservedAndOutlastsAnError() async throws {
            let space = try lab.local()
            let (titles, wasObserved) = (Live<[String]>(["initial"]), Shared(false))
            withObservationTracking {
                _ = titles.value
            } onChange: {
                wasObserved.update { $0 = true }
            }
            let following = Task { await titles.follow(space.watch("select data ->> 'title' from todos")) }
            try await until { titles.isLoaded }
            #expect(titles.value.isEmpty && wasObserved.value)

            try space.put("todos", "1", ["title": 7])
            try await until { titles.error != nil }
            #expect(titles.value.isEmpty)
            try space.put("todos", "1", ["title": "milk"])
            try await until { titles.value == ["milk"] }
            #expect(titles.error == nil)
            following.cancel()
            await following.value
        }

        @available(macOS 14, *)
        @MainActor @Test func aLiveModelWithNoInitialValueFollowsUntilTheStoreCloses() async throws {
            let space = try lab.local()
            let status = Live<SyncStatus?>(nil)
            let following = Task { await status.follow(space.watchStatus()) }
            try await until { status.isLoaded }
            space.store.close()
            await following.value
            #expect(status.value?.connection == .noRelay && status.error == nil)
        }
    }
}
