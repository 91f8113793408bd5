import Foundation
import Testing
import Triplicate

private func syncAll(_ stores: Store...) async throws {
    for store in stores + stores { try await store.sync(timeout: patience) }
}

extension Store {
    fileprivate func me() throws -> Person { try #require(try person()) }

    fileprivate func titles() throws -> [String] { try rows(String.self, "select data ->> 'title' from todos") }
}

extension Package {
    struct People {
        let lab: Lab
        let link: String
        /// A person's first device, with one space.
        let phone: Store
        let phrase: String

        init() async throws {
            lab = try Lab()
            link = try await lab.relay().link()
            phone = try lab.open()
            phrase = try phone.createPerson(relay: link)
            try phone.createSpace(relay: link).put("todos", "1", ["title": "milk"])
            try await syncAll(phone)
        }

        private func pair(with old: Store) async throws -> Store {
            let new = try lab.open()
            try new.joinPerson(old.me().pair())
            try await syncAll(old, new)
            return new
        }

        @Test func aPairedDeviceSeesSpacesArrive() async throws {
            let laptop = try lab.open()
            #expect(try laptop.person() == nil)
            let person = try laptop.joinPerson(phone.me().pair(expiringIn: .seconds(3600)))
            #expect(try Set([person, laptop.me(), phone.me()]).count == 2)
            for try await ids in laptop.watch("select space from triplicate_spaces", as: String.self).prefix(3) {
                switch ids.count {
                case 0: for store in [phone, laptop] { try store.resume() }
                case 1: _ = try phone.createSpace(relay: link)
                default: #expect(try Set(ids) == Set(phone.spaces().map(\.id)))
                }
            }
            #expect(try laptop.spaces().count == 2)

            try await until { try laptop.titles() == ["milk"] }
            #expect(try person.status().person == phone.me().id)
            #expect(try laptop.spaces()[0].status().person == person.id)
            let devices = try person.devices()
            #expect(devices.filter(\.isMe).map(\.pairedBy) == [phone.device])
            #expect(Set(devices.map(\.id)) == [phone.device, laptop.device])
            #expect(try await person.watchDevices().current?.map(\.id) == devices.map(\.id))
            #expect(try await person.watchStatus().current?.person == person.id)
        }

        @Test func aCodeExpires() async throws {
            let late = try lab.open().joinPerson(phone.me().pair(expiringIn: .zero))
            try await phone.me().sync(timeout: patience)
            let error = await asyncRefusal { try await late.sync(timeout: patience) }
            #expect(error == .refused(reason: .inviteSpent, detail: error?.description ?? ""))
        }

        @Test(arguments: [false, true]) func thePhraseBringsTheSpacesBack(lockOutOthers: Bool) async throws {
            let new = try lab.open()
            let person = try await new.recoverPerson(
                phrase: " \(phrase.uppercased())\n", relay: link, lockOutOthers: lockOutOthers, timeout: patience)
            try await syncAll(new)
            #expect(try person.id == phone.me().id)
            #expect(try new.titles() == ["milk"])
            #expect(try person.devices().filter { !$0.isMe }.map(\.isLockedOut) == [lockOutOthers])
        }

        @Test func aLostDeviceIsLockedOutWithWhatItPaired() async throws {
            let lost = try await pair(with: phone)
            let (tablet, thiefs) = try await (pair(with: lost), pair(with: lost))
            let guest = try lab.open().join(lost.spaces()[0].invite(.reader)).store
            try await syncAll(lost, guest)

            let lockedOut = try await phone.me().lockOut(
                phrase: phrase, device: lost.device, keeping: [tablet.device], timeout: patience)
            #expect(Set(lockedOut) == [lost.device, thiefs.device])
            let suspects = try phone.spaces()[0].members().filter { $0.invitedByLockedOut == lost.device }
            #expect(suspects.map(\.device) == [guest.device])
            let error = await asyncRefusal { try await lost.spaces()[0].sync(timeout: patience) }
            #expect(error == .refused(reason: .removed, detail: error?.description ?? ""))
        }

        @Test func membersAreListedAndManagedByPerson() async throws {
            let laptop = try await pair(with: phone)
            let ada = try phone.me().id
            let shop = try await lab.hosted()
            try shop.switchToPeople()
            _ = try phone.join(shop.invite(.writer))
            try await syncAll(shop.store, phone, laptop)
            try shop.setName(of: ada, to: "Ada")
            try shop.setRole(of: ada, to: .reader)
            try await syncAll(shop.store)
            let people = try shop.people()
            #expect(Set(people.map(\.id)) == [ada, shop.store.device])
            let listed = try #require(people.first { !$0.isMe })
            #expect(listed.person == ada && listed.name == "Ada" && listed.role == .reader)
            #expect(Set(listed.devices.map(\.device)) == [phone.device, laptop.device])

            try shop.remove(ada)
            try await syncAll(shop.store)
            #expect(try shop.formerMembers().map(\.person) == [ada, ada])
        }

        @Test func historyNamesThePersonAndDevicesAreHeardFrom() async throws {
            let laptop = try await pair(with: phone)
            for store in [phone, laptop] { try store.spaces()[0].put("todos", "1", ["title": store.device]) }
            try await syncAll(phone, laptop)
            let (space, person) = try (phone.spaces()[0], phone.me())
            #expect(try Set(space.log().map(\.person)) == [person.id])
            #expect(try space.conflicts().map(\.person) == [person.id])
            #expect(try space.lastEdit("todos", "1")?.person == person.id)
            let heard = try space.members().compactMap(\.lastHeard) + person.devices().compactMap(\.lastHeard)
            let lately = Date(timeIntervalSinceNow: -2 * 86400)...Date()
            #expect(heard.filter { lately.contains($0) }.count == 4)
            #expect(try space.status().shortfalls.isEmpty)
        }

        @Test func aMistypedWordIsNamedAndTheOthersAreNot() async throws {
            let new = try lab.open()
            var words = phrase.components(separatedBy: " ")
            words[4] = "aple"
            let mistyped = words.joined(separator: " ")
            let error = try #require(await asyncRefusal { try await new.recoverPerson(phrase: mistyped, relay: link) })
            #expect(error.kind == "invalidInput" && error.description.contains("word 5, `aple`"))
            #expect(!String(reflecting: error).contains(words.prefix(3).joined(separator: " ")))
            #expect(try new.person() == nil)
        }

        @Test func aCancelledRecoveryCanBeTriedAgainOnTheRelayMovedTo() async throws {
            let elsewhere = try Lab()
            let (other, new) = try await (elsewhere.relay(), lab.open())
            let otherLink = try other.link()
            try phone.me().setRelay(otherLink)
            try await syncAll(phone)

            other.freeze()
            let recovery = Task { try await new.recoverPerson(phrase: phrase, relay: otherLink, timeout: nil) }
            try await until { try new.person() != nil }
            recovery.cancel()
            await #expect(throws: CancellationError.self) { try await recovery.value }
            other.thaw()
            let person = try await new.recoverPerson(phrase: phrase, relay: otherLink, timeout: patience)
            #expect(try person.status().relay == other.address)
            withExtendedLifetime(elsewhere) {}
        }
    }
}
