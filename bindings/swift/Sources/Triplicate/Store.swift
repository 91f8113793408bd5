import Foundation
internal import TriplicateCore

/// One device's data. Any thread may use it. It closes when told to, or when the last handle that came from it goes.
public final class Store: Sendable {
    /// Settings for opening a store.
    public struct Options: Sendable {
        /// Whether to make the file if there is none.
        public var create: Bool
        /// Whether to start with background sync off.
        public var paused: Bool
        /// Whether a commit waits for the disk.
        public var durable: Bool
        /// Whether to pack the relay's history from time to time.
        public var packInBackground: Bool
        /// 32 bytes, from the keychain, without which a copy of the file cannot act as this device.
        public var wrappingKey: Data?
        /// 32 random bytes, from the keychain, that encrypt the whole store and its backups. Opening a plain store
        /// encrypts it, so do that off the main thread.
        public var encryptionKey: Data?
        /// An HTTP proxy to try beside the direct ways, as a URL, or `"none"`. By default `HTTPS_PROXY` says.
        public var proxy: String?
        /// Whether to trust the system's authorities as well as the web's. On iOS, use ``extraRoots``.
        public var systemRoots = false
        /// More authorities to trust, as PEM text.
        public var extraRoots: String?
        /// Supplies a token whenever a relay must admit a space. It runs on a sync thread, and is given `host:port`.
        /// Nil, or an error, falls back on the link's own token.
        public var tokenProvider: (@Sendable (String) throws -> String?)?

        /// The defaults suit an app.
        public init(
            create: Bool = true, paused: Bool = false, durable: Bool = true, packInBackground: Bool = true,
            wrappingKey: Data? = nil, tokenProvider: (@Sendable (String) throws -> String?)? = nil
        ) {
            self.create = create
            self.paused = paused
            self.durable = durable
            self.packInBackground = packInBackground
            self.wrappingKey = wrappingKey
            self.tokenProvider = tokenProvider
        }

        /// For a store that is encrypted.
        public init(
            create: Bool = true, paused: Bool = false, durable: Bool = true, packInBackground: Bool = true,
            encryptionKey: Data, tokenProvider: (@Sendable (String) throws -> String?)? = nil
        ) {
            self.init(
                create: create, paused: paused, durable: durable, packInBackground: packInBackground,
                tokenProvider: tokenProvider)
            self.encryptionKey = encryptionKey
        }

        fileprivate var core: TriplicateCore.Options {
            .init(
                create: create, paused: paused, durable: durable, packInBackground: packInBackground,
                wrappingKey: wrappingKey, encryptionKey: encryptionKey, proxy: proxy, systemRoots: systemRoots,
                extraRoots: extraRoots)
        }

        fileprivate var provider: Provider? { tokenProvider.map(Provider.init) }
    }

    let core: TriplicateCore.Store
    let queue = DispatchQueue(label: "triplicate.perform", qos: .userInitiated)

    private init(_ core: TriplicateCore.Store) { self.core = core }

    /// Opens a file, which other processes may have open too.
    public static func open(_ file: URL, options: Options = Options()) throws -> Store {
        try call { try Store(.open(path: path(of: file), options: options.core, tokenProvider: options.provider)) }
    }

    /// A store with no file, for tests and previews.
    public static func inMemory(options: Options = Options()) throws -> Store {
        try call { try Store(.inMemory(options: options.core, tokenProvider: options.provider)) }
    }

    /// Copies what can be read of a damaged store into a new file.
    public static func salvage(_ damaged: URL, to new: URL, options: Options = Options()) async throws -> Salvage {
        try await inBackground {
            try Salvage(
                TriplicateCore.salvage(damagedPath: path(of: damaged), newPath: path(of: new), options: options.core))
        }
    }

    /// Puts a backup in the place of a store, which must be closed. Returns the file that keeps what it replaced.
    @discardableResult
    public static func restore(_ backup: URL, to store: URL, options: Options = Options()) async throws -> URL? {
        let replaced = try await inBackground {
            try TriplicateCore.restore(backupPath: path(of: backup), storePath: path(of: store), options: options.core)
        }
        return replaced.map { URL(fileURLWithPath: $0) }
    }

    /// Changes the key of a store, which must be closed, from the one in `options`. Keep both until it returns: a kill
    /// leaves the store under one of them.
    public static func rekey(_ store: URL, to newKey: Data, options: Options) async throws {
        try await inBackground {
            try TriplicateCore.rekey(storePath: path(of: store), newKey: newKey, options: options.core)
        }
    }

    /// This device's id.
    public var device: String { core.device() }

    /// Makes a space, of which this device is the admin. It works offline.
    public func createSpace(relay link: String? = nil) throws -> Space {
        try Space(call { try core.createSpace(relayLink: link) }, in: self)
    }

    /// Joins a space. It works offline, and `firstSync` waits for the data.
    public func join(_ invite: String) throws -> Space { try Space(call { try core.join(invite: invite) }, in: self) }

    /// Every space in the store.
    public func spaces() throws -> [Space] { try call(core.spaces).map { Space($0, in: self) } }

    /// The space with this id.
    public func space(_ id: String) throws -> Space { try Space(call { try core.space(id: id) }, in: self) }

    /// Gives a collection's view columns, indexes and full-text search, on this device. Call it at each launch.
    public func declare(
        _ collection: String, columns: KeyValuePairs<String, ColumnType> = [:], indexes: [[String]] = [],
        search: [String] = []
    ) throws {
        let columns = columns.map { Column(field: $0.key, columnType: $0.value.core) }
        try call { try core.declare(collection: collection, columns: columns, indexes: indexes, search: search) }
    }

    /// Syncs every space that has a relay, and brings a person's others, even if paused. A nil timeout waits for good.
    public func sync(timeout: Duration? = .seconds(30)) async throws {
        try await wait { try await core.sync(timeoutSeconds: seconds(timeout), cancellation: $0) }
    }

    /// Stops syncing in the background.
    public func pause() { core.pause() }

    /// Pauses, stops queries and waits, and releases every file lock, for an app that is about to be suspended.
    public func suspend() throws { try call(core.suspend) }

    /// Undoes `pause` and `suspend`.
    public func resume() throws { try call(core.resume) }

    /// Reconnects now, and not after a timeout.
    public func networkChanged() { core.networkChanged() }

    /// Sets what a relay posts to its webhook when others' work waits for this device. Nil ends that.
    public func setWakeToken(_ token: String?) throws { try call { try core.setWakeToken(token: token) } }

    /// Fails with `corrupt` if the file is damaged, or the state differs from the log.
    public func check() async throws { try await inBackground { try self.core.check() } }

    /// Works the state out again from the log.
    public func rebuild() async throws { try await inBackground { try self.core.rebuild() } }

    /// Writes a consistent copy, with the same secrets, to a new file.
    public func backUp(to file: URL) async throws {
        try await inBackground { try self.core.backUp(path: path(of: file)) }
    }

    /// Stops sync and closes the file. Watches end, and later calls fail with `closed`.
    public func close() { core.closeStore() }
}

extension Store: Queryable {
    /// Queries see every space.
    public var querySource: QuerySource { QuerySource(core: core) }
}

private final class Provider: TokenProvider {
    private let provide: @Sendable (String) throws -> String?

    init(_ provide: @escaping @Sendable (String) throws -> String?) { self.provide = provide }

    func token(relay: String) throws -> String? { try provide(relay) }
}
