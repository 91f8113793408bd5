import Foundation
import Testing
import Triplicate

extension Package {
    struct Sharing {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func backgroundSyncReachesALiveQueryAndShowsInTheStatus() async throws {
            let (a, b) = try await lab.pair()
            let receipt = try a.put("todos", "1", ["title": "milk"])
            let offline = try a.status()
            #expect(offline.connection == .paused && offline.pending == 1)
            #expect(try [a.unsent("todos"), a.unsent("notes")] == [["1"], []])
            try a.store.resume()
            try b.store.resume()
            b.store.networkChanged()
            #expect(try await b.store.watch("select id from todos", as: String.self).first { !$0.isEmpty } == ["1"])
            try await a.uploaded(receipt.id, timeout: patience)
            let status = try #require(try await a.watchStatus().first { $0.upToDate })
            #expect((status.connection, status.pending, status.role) == (.connected, 0, .admin))
            #expect(status.problem == nil && status.lastSync != nil && !status.isAlone)
            #expect(try await status.relay == lab.relay().address)
            #expect(try a.unsent("todos").isEmpty)
            a.store.pause()
            #expect(try a.status().connection == .paused)
        }

        @Test func membersRolesAndRemoval() async throws {
            let (a, b) = try await lab.pair()
            #expect(try a.members().filter(\.isMe).map(\.id) == [a.store.device])
            try a.setName(of: b.store.device, to: "Till")
            try a.setRole(of: b.store.device, to: .reader)
            #expect(try a.members().filter { !$0.isMe }.map(\.pendingRole) == [.reader])
            try await exchange(a, b)
            let till = try await a.watchMembers().current?.first { !$0.isMe }
            #expect(till?.name == "Till" && till?.role == .reader && till?.pendingRole == nil)
            #expect(refusal { try b.put("todos", "1", ["a": 1]) }?.kind == "notAllowed")

            try a.remove(b.store.device)
            #expect(try a.members().filter(\.isBeingRemoved).map(\.id) == [b.store.device])
            try await a.store.sync(timeout: patience)
            #expect(try a.formerMembers().map(\.device) == [b.store.device])
            try b.store.resume()
            let problem = try await b.watchStatus().first { $0.problem?.kind == "refused" }?.problem
            #expect(problem == .refused(reason: .removed, detail: problem?.description ?? ""))
        }

        @Test func invites() async throws {
            let space = try lab.local()
            try await space.setRelay(lab.relay().link())
            let lasting = try space.invite(.writer, expiringIn: .seconds(3600))
            _ = try space.invite(.admin, expiringIn: .zero)
            try space.revokeInvite(space.invite(.reader))
            try await space.sync(timeout: patience)
            let guest = try lab.open().join(lasting)
            try await guest.firstSync(timeout: patience)
            try await exchange(guest, space)
            let invites = try Dictionary(uniqueKeysWithValues: space.invites().map { ($0.role, $0) })
            #expect(invites.mapValues(\.status) == [.reader: .revoked, .writer: .used, .admin: .expired])
            #expect(invites[.writer]?.usedBy == [guest.store.device])
            #expect(try Set(guest.store.spaces() + [guest.store.space(space.id)]) == [guest])
            #expect(guest != space)

            let spare = try space.invite(.reader)
            try await space.sync(timeout: patience)
            try space.revokeInvite(spare)
            #expect(try await space.watchInvites().current?.filter(\.isBeingRevoked).map(\.status) == [.open])
        }

        @Test func leavingForgettingAndDestroying() async throws {
            let (a, b) = try await lab.pair()
            try await b.leave(timeout: patience)
            #expect(try b.store.spaces().isEmpty)
            try a.destroy()
            let error = await asyncRefusal { try await a.sync(timeout: patience) }
            #expect(error == .refused(reason: .destroyed, detail: error?.description ?? ""))

            let local = try a.store.createSpace()
            try local.put("todos", "1", ["a": 1])
            #expect(refusal { try local.forget() }?.kind == "notAllowed")
            try local.forget(discardUnsent: true)
            #expect(try a.store.spaces() == [a])
        }
    }
}
