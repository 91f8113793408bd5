internal import TriplicateCore

extension Store {
    /// Which attachments this store keeps, and fetches ahead.
    public func attachmentPolicy() throws -> AttachmentPolicy { try AttachmentPolicy(call(core.attachmentPolicy)) }

    /// Sets that, for every process and until it is set again. What no longer fits is evicted before it returns.
    public func setAttachmentPolicy(_ policy: AttachmentPolicy) async throws {
        try await inBackground {
            try self.core.setAttachmentPolicy(
                cacheBytes: Int64(policy.cacheBytes), fetchAhead: policy.fetchAhead.core, evictOwn: policy.evictOwn)
        }
    }

    /// Says whether the network is metered, as it is taken to be at first. Only `FetchAhead.unmetered` minds.
    public func setMetered(_ isMetered: Bool) { core.setMetered(isMetered: isMetered) }
}

/// Which attachments a store keeps, in all its spaces.
public struct AttachmentPolicy: Sendable, Hashable {
    /// The size of the cache. Past it, those that were used longest ago go.
    public var cacheBytes: Int
    /// When to fill the cache with the newest attachments that records show.
    public var fetchAhead: FetchAhead
    /// Whether this device's own attachments join the cache once the relay has them. If not, they stay.
    public var evictOwn: Bool

    /// The defaults are a new store's.
    public init(cacheBytes: Int = 1 << 30, fetchAhead: FetchAhead = .never, evictOwn: Bool = false) {
        self.cacheBytes = cacheBytes
        self.fetchAhead = fetchAhead
        self.evictOwn = evictOwn
    }

    init(_ core: TriplicateCore.AttachmentPolicy) {
        self.init(cacheBytes: Int(core.cacheBytes), fetchAhead: FetchAhead(core.fetchAhead), evictOwn: core.evictOwn)
    }
}

/// When a device downloads attachments that the app has not asked for.
///
/// Later releases may add choices, so a `switch` needs a `default`.
public struct FetchAhead: RawRepresentable, Sendable, Hashable, Codable, CaseIterable, CustomStringConvertible {
    /// Only on demand.
    public static let never = Self(.never)
    /// Once the app has said that the network is not metered.
    public static let unmetered = Self(.unmetered)
    /// On any network.
    public static let always = Self(.always)
    /// Every choice, as for a picker.
    public static let allCases = [never, unmetered, always]

    let core: TriplicateCore.FetchAhead

    init(_ core: TriplicateCore.FetchAhead) { self.core = core }

    /// Nil for a word that is none of the choices.
    public init?(rawValue: String) {
        guard let choice = Self.allCases.first(where: { $0.rawValue == rawValue }) else { return nil }
        self = choice
    }

    /// The choice's name.
    public var rawValue: String {
        switch core {
        case .never: "never"
        case .unmetered: "unmetered"
        case .always: "always"
        }
    }

    /// The same as `rawValue`.
    public var description: String { rawValue }
}
