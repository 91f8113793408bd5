import Foundation
import Testing
import Triplicate

struct Todo: Codable {
    var title: String
}

@Test func twoDevicesSync() async throws {
    let folder = FileManager.default.temporaryDirectory.appending(path: UUID().uuidString)
    try FileManager.default.createDirectory(at: folder, withIntermediateDirectories: true)
    let link = try #require(ProcessInfo.processInfo.environment["RELAY_LINK"])
    let phone = try Store.open(folder.appending(path: "phone.db")).createSpace(relay: link)
    let tablet = try Store.open(folder.appending(path: "tablet.db")).join(phone.invite(.writer))

    try phone.records("todos", as: Todo.self).put("1", Todo(title: "Buy milk 🥛"))
    try await phone.sync(timeout: .seconds(120))
    try await tablet.sync(timeout: .seconds(120))
    #expect(try tablet.records("todos", as: Todo.self).get("1")?.title == "Buy milk 🥛")
    #expect(try tablet.digest() == phone.digest())
}
