import Foundation
internal import TriplicateCore

/// A device that is a person's, or was.
public struct DeviceInfo: Sendable, Hashable, Identifiable {
    /// The device's id.
    public let device: String
    /// Whether it is this device.
    public let isMe: Bool
    /// The device that paired it, and with which it would be locked out. Nil if the phrase has vouched for it.
    public let pairedBy: String?
    /// Whether it is no longer theirs.
    public let isLockedOut: Bool
    /// The latest of its `lastHeard` as a member of any space.
    public let lastHeard: Date?

    /// The same as `device`.
    public var id: String { device }

    init(_ core: TriplicateCore.DeviceInfo) {
        device = core.device
        isMe = core.isMe
        pairedBy = core.pairedBy
        isLockedOut = core.isLockedOut
        lastHeard = core.lastHeard.map(Date.init(milliseconds:))
    }
}

/// A person in a space with their devices, or a plain device by itself.
public struct PersonInfo: Sendable, Hashable, Identifiable {
    /// Nil for a plain device.
    public let person: String?
    /// Their display name, or else that of one of their devices.
    public let name: String?
    /// What all their devices may do.
    public let role: Role
    /// Whether this device is one of them.
    public let isMe: Bool
    /// In order of id.
    public let devices: [Member]

    /// The person's id, or else the plain device's. `setRole`, `setName` and `remove` take it.
    public var id: String { person ?? devices.first?.device ?? "" }

    init(_ core: TriplicateCore.PersonInfo) {
        person = core.person
        name = core.name
        role = Role(core.role)
        isMe = core.isMe
        devices = core.devices.map(Member.init)
    }
}
