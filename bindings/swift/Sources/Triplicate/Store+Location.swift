import Foundation

extension Store {
    /// The file for an app's store, in a folder of its own that this makes and keeps out of the system's backups.
    ///
    /// A backup that is restored to a second phone would clone the device. The mark is on the folder, since the files
    /// beside a store come and go. `parent` is Application Support unless given, as an app group's container may be.
    public static func location(named name: String, in parent: URL? = nil) throws -> URL {
        guard !name.isEmpty, !name.utf8.contains(UInt8(ascii: "/")) else {
            throw TriplicateError.invalidInput(detail: "\(name.debugDescription) cannot name a folder")
        }
        let files = FileManager.default
        guard let parent = parent ?? files.urls(for: .applicationSupportDirectory, in: .userDomainMask).first else {
            throw TriplicateError.io(detail: "there is no Application Support folder")
        }
        let folder = try URL(fileURLWithPath: path(of: parent)).appendingPathComponent(name + ".triplicate")
        do {
            try files.createDirectory(at: folder, withIntermediateDirectories: true)
            #if canImport(Darwin)
                try (folder as NSURL).setResourceValue(true, forKey: .isExcludedFromBackupKey)
            #endif
        } catch {
            throw TriplicateError.io(detail: "\(folder.path): \(error.localizedDescription)")
        }
        return folder.appendingPathComponent("store.db")
    }
}
