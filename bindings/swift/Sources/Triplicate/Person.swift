internal import TriplicateCore

/// The person whose device a store is. Their roles, and their spaces, come to each of their devices.
public final class Person: Sendable, Identifiable {
    /// The id by which other members know them.
    public let id: String
    /// The store that is their device.
    public let store: Store
    private let core: TriplicateCore.Person

    fileprivate init(_ core: TriplicateCore.Person, in store: Store) {
        id = core.id()
        self.store = store
        self.core = core
    }

    /// Makes a code for `joinPerson`. It works once, for an hour unless told otherwise, once this device has synced.
    ///
    /// The code is a secret: whoever uses it gets all this person's spaces.
    public func pair(expiringIn lifetime: Duration? = nil) throws -> String {
        try call {
            guard let lifetime else { return try core.pair() }
            return try core.pairExpiring(lifetimeSeconds: seconds(lifetime))
        }
    }

    /// Their devices as of the last sync. This one is among them once it has been paired.
    public func devices() throws -> [DeviceInfo] { try call(core.devices).map(DeviceInfo.init) }

    /// Follows `devices`.
    public func watchDevices() -> Watch<[DeviceInfo]> {
        Watch({ self.core.watchDevices() }, { $0.map(DeviceInfo.init) })
    }

    /// Locks a device out of all their spaces for good, with the devices that it paired, and returns all those.
    ///
    /// It spares this device, those in `keeping`, and those that they paired. It needs the person's relay. If some
    /// space cannot be reached in time it throws, and each later sync goes on with it.
    @discardableResult
    public func lockOut(
        phrase: String, device: String, keeping kept: [String] = [], timeout: Duration? = .seconds(30)
    ) async throws -> [String] {
        try await wait {
            try await core.lockOut(
                phrase: phrase, device: device, keep: kept, timeoutSeconds: seconds(timeout), cancellation: $0)
        }
    }

    /// Syncs only the list of their devices and spaces. The store's `sync` does that too.
    public func sync(timeout: Duration? = .seconds(30)) async throws {
        try await wait { try await core.sync(timeoutSeconds: seconds(timeout), cancellation: $0) }
    }

    /// Where that list's sync stands. Its `person` is nil until this device is paired, and once it is locked out.
    public func status() throws -> SyncStatus { try SyncStatus(call(core.status)) }

    /// Follows `status`.
    public func watchStatus() -> Watch<SyncStatus> { Watch({ self.core.watchStatus() }, { SyncStatus($0) }) }

    /// Moves that list to another relay. Each of their devices needs the link, and a recovery too.
    public func setRelay(_ link: String) throws { try call { try core.setRelay(relayLink: link) } }
}

extension Person: Hashable {
    /// Whether both are one person in one open store.
    public static func == (one: Person, other: Person) -> Bool { one.id == other.id && one.store === other.store }
    /// Hashes the id.
    public func hash(into hasher: inout Hasher) { hasher.combine(id) }
}

extension Store {
    /// The person whose device this is, or is about to be.
    public func person() throws -> Person? { try call(core.person).map { Person($0, in: self) } }

    /// Makes this device a new person's first, and returns their phrase of twelve words. It works offline.
    ///
    /// No device stores the phrase, so it cannot be shown again. With it and the relay's link, anyone can become this
    /// person. The store's spaces become theirs as they sync.
    public func createPerson(relay link: String) throws -> String {
        try call { try core.createPerson(relayLink: link) }
    }

    /// Makes this device the person's who made the code. Their spaces come as both devices sync, and this store's
    /// spaces become theirs.
    @discardableResult
    public func joinPerson(_ code: String) throws -> Person {
        try Person(call { try core.joinPerson(code: code) }, in: self)
    }

    /// Makes this device the person's whose phrase this is, with no other device online.
    ///
    /// Their spaces are then in the store. The data comes with the next sync, and so does any lock-out of their other
    /// devices. If it is cancelled, call it again.
    @discardableResult
    public func recoverPerson(
        phrase: String, relay link: String, lockOutOthers: Bool = false, timeout: Duration? = .seconds(30)
    ) async throws -> Person {
        let recovered = try await wait {
            try await core.recoverPerson(
                phrase: phrase, relayLink: link, lockOutOthers: lockOutOthers, timeoutSeconds: seconds(timeout),
                cancellation: $0)
        }
        return Person(recovered, in: self)
    }
}
