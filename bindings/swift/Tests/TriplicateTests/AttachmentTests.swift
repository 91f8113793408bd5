import Foundation
import Testing
import Triplicate

/// Later releases of Testing have an `Attachment` too.
private typealias File = Triplicate.Attachment

private struct Delivery: Codable, Equatable {
    var photo: File
    var pages: [File]?
    var note: String?
}

private let chunk = 256 << 10
private let content = Data((0..<5 * chunk + 17).map { UInt8($0 % 251) })

private func share(_ content: Data, from a: Space, with b: Space) async throws -> File {
    try await a.put("deliveries", "1", Delivery(photo: a.attach(content)))
    try await exchange(a, b)
    return try #require(try b.records("deliveries", as: Delivery.self).get("1")).photo
}

extension Space {
    fileprivate func state(of file: File) throws -> String? {
        try rows(String.self, "select state from triplicate_attachments where id = ?", [file.id]).first
    }
}

extension Lab {
    fileprivate func hasFile(named part: String) -> Bool {
        FileManager.default.enumerator(atPath: folder.path)?.contains { "\($0)".contains(part) } ?? false
    }
}

extension Package {
    struct Attaching {
        let lab: Lab

        init() throws { lab = try Lab() }

        @Test func oneIsAFieldAnElementOrAnArgumentOnAnotherDevice() async throws {
            let (a, b) = try await lab.pair()
            let (photo, empty) = try await (a.attach(content), a.attach(Data()))
            let delivery = Delivery(photo: photo, pages: [empty])
            try a.transact { try $0.name("deliver").args(["proof": empty]).put("deliveries", "1", delivery) }
            #expect(try a.status().pendingAttachments == 2)
            #expect(try a.status().pendingAttachmentBytes >= content.count)
            try await exchange(a, b)

            #expect(try b.records("deliveries", as: Delivery.self).get("1") == delivery)
            let untyped: JSONValue? = try b.get("deliveries", "1")
            #expect(untyped?["photo"]?.attachment == photo && untyped?["pages"] == [.attachment(empty)])
            #expect(try b.rows(File.self, "select data -> 'photo' from deliveries") == [photo])
            #expect(try b.rows(Delivery.self, "select data -> 'photo' photo from deliveries").first?.photo == photo)
            #expect(try b.log().last?.args == ["proof": .attachment(empty)])
            #expect(try await b.readAttachment(photo, timeout: patience) == content)
            #expect(photo.size == content.count && empty.hash.hasPrefix("af1349b9f5f9a1a6"))
        }

        @Test func itsKeyIsNotPrinted() async throws {
            let photo = try await lab.local().attach(Data([1]))
            var printed = "\(photo) \(String(reflecting: Delivery(photo: photo)))"
            dump(photo, to: &printed)
            let key: String = try #require(JSONValue.attachment(photo)["$blob"]?["key"]).decode()
            #expect(printed.contains(photo.id) && !printed.contains(key))
        }

        @Test func updatingAnotherFieldDoesNotWriteItAgain() async throws {
            let (a, b) = try await lab.pair()
            _ = try await share(Data([1]), from: a, with: b)
            let new = try await a.attach(Data([2]))
            try a.records("deliveries", as: Delivery.self).update("1") { $0.photo = new }
            try b.records("deliveries", as: Delivery.self).update("1") { $0.note = "late" }
            try await exchange(a, b)
            #expect(try b.get("deliveries", "1") == Delivery(photo: new, note: "late"))
            #expect(try b.conflicts().isEmpty)
        }

        @Test func aMalformedOneStaysAPlainValueAndALaterReleasesIsKeptWhole() async throws {
            let space = try lab.local()
            let photo = try await space.attach(Data([1]))
            let members: [String: JSONValue] = try #require(JSONValue.attachment(photo)["$blob"]).decode()
            let lie: JSONValue = ["photo": ["$blob": .object(members.merging(["size": 6]) { $1 })]]
            let later: JSONValue = ["$blob": .object(members.merging(["type": "image/png"]) { $1 })]
            try space.put("deliveries", "1", lie)
            try space.put("deliveries", "2", ["photo": later])
            #expect(try space.get("deliveries", "1") == lie && lie["photo"]?.attachment == nil)
            let found = try await space.records("deliveries", as: Delivery.self).query()
            #expect(found.skipped.map(\.id) == ["1"])
            try space.put("copies", "1", #require(found.records.first))
            #expect(try (space.get("copies", "1") as JSONValue?)?["photo"] == later)
        }

        @Test func contentComesFromAFileOrAStream() async throws {
            let space = try lab.local()
            try content.write(to: lab.file("photo"))
            let parts = AsyncStream<Data> { stream in
                for part in [content.prefix(5), Data(), content.dropFirst(5)] { stream.yield(part) }
                stream.finish()
            }
            for stored in try await [space.attachFile(lab.file("photo")), space.attach(parts)] {
                #expect(try await space.readAttachment(stored) == content)
            }
            #expect(await asyncRefusal { try await space.attachFile(lab.file("absent")) }?.kind == "io")
            let failing = AsyncThrowingStream<Data, any Error> { stream in
                stream.yield(content)
                stream.finish(throwing: Mine())
            }
            await #expect(throws: Mine.self) { try await space.attach(failing) }
            #expect(!lab.hasFile(named: "unfinished/"))
        }

        @Test func aRangeDownloadsOnlyItsPartAndTheRestCanBeStreamedFetchedOrSaved() async throws {
            let (a, b) = try await lab.pair()
            let photo = try await share(content, from: a, with: b)
            let range = chunk + 1..<chunk + 9
            #expect(try await b.readAttachment(photo, range: range, timeout: patience) == content[range])
            let blocks = try b.openAttachment(photo, from: 2 * chunk - 3, timeout: patience)
            #expect(try await blocks.reduce(Data(), +) == content.dropFirst(2 * chunk - 3))
            try await until { try b.state(of: photo) == "partial" }
            try await b.fetchAttachment(photo, timeout: patience)
            try await until { try b.state(of: photo) == "local" }
            try await b.saveAttachment(photo, to: lab.file("saved"))
            #expect(try Data(contentsOf: lab.file("saved")) == content)
            #expect(await asyncRefusal { try await b.readAttachment(photo, range: -1..<1) }?.kind == "outOfRange")
        }

        @Test func oneThatNoOneHasIsMissing() async throws {
            let (photo, other) = try await (lab.local().attach(Data([1])), lab.local())
            await #expect(throws: MissingAttachment.self) { try await other.readAttachment(photo) }
        }

        @Test func cancellingStopsADownloadAndAStore() async throws {
            let (photo, space) = try await (lab.local().attach(Data([1])), lab.stranded())
            let (parts, source) = AsyncStream<Data>.makeStream()
            source.yield(content)
            let (file, blocks) = try (lab.file("saved"), space.openAttachment(photo, timeout: nil))
            let tasks = [
                Task { try await space.saveAttachment(photo, to: file, timeout: nil) },
                Task { _ = try await space.attach(parts) },
                Task { for try await _ in blocks {} },
            ]
            try await until { lab.hasFile(named: "saved") && lab.hasFile(named: "unfinished/") }
            for task in tasks {
                task.cancel()
                await #expect(throws: CancellationError.self) { try await task.value }
            }
            #expect(!lab.hasFile(named: "saved") && !lab.hasFile(named: "unfinished/"))
            source.finish()
        }

        @Test func aChoiceOfFetchingAheadIsSavedAsItsWord() throws {
            let json = Data(#"["never","unmetered","always"]"#.utf8)
            #expect(try JSONEncoder().encode(FetchAhead.allCases) == json)
            #expect(try JSONDecoder().decode([FetchAhead].self, from: json) == [.never, .unmetered, .always])
            #expect(FetchAhead(rawValue: "sometimes") == nil)
        }

        @Test func thePolicyFetchesAheadOnceTheNetworkIsUnmetered() async throws {
            let (a, b) = try await lab.pair()
            #expect(try b.store.attachmentPolicy() == AttachmentPolicy())
            let policy = AttachmentPolicy(cacheBytes: chunk, fetchAhead: .unmetered, evictOwn: true)
            try await b.store.setAttachmentPolicy(policy)
            #expect(try b.store.attachmentPolicy() == policy)
            let photo = try await share(Data([1]), from: a, with: b)
            #expect(try b.state(of: photo) == "remote")
            b.store.setMetered(false)
            try await b.sync(timeout: patience)
            #expect(try b.state(of: photo) == "local")
        }
    }
}
