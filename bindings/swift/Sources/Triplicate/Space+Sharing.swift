internal import TriplicateCore

// All but `leave` work offline, and take effect with the next sync.
extension Space {
    /// Makes a secret with which one device can join, or one person with all theirs.
    public func invite(_ role: Role, expiringIn lifetime: Duration? = nil) throws -> String {
        try call {
            guard let lifetime else { return try core.invite(role: role.core) }
            return try core.inviteExpiring(role: role.core, lifetimeSeconds: seconds(lifetime))
        }
    }

    /// The invites, without their secrets.
    public func invites() throws -> [InviteInfo] { try call(core.invites).map(InviteInfo.init) }

    /// Follows `invites`. One that merely runs out shows as expired with the next change of membership.
    public func watchInvites() -> Watch<[InviteInfo]> {
        Watch({ self.core.watchInvites() }, { $0.map(InviteInfo.init) })
    }

    /// Closes an unused invite, given itself or its id.
    public func revokeInvite(_ invite: String) throws { try call { try core.revokeInvite(invite: invite) } }

    /// The devices that are in the space.
    public func members() throws -> [Member] { try call(core.members).map(Member.init) }

    /// The devices that left, or were removed or locked out.
    public func formerMembers() throws -> [Member] { try call(core.formerMembers).map(Member.init) }

    /// Follows `members`.
    public func watchMembers() -> Watch<[Member]> { Watch({ self.core.watchMembers() }, { $0.map(Member.init) }) }

    /// The members by person. They change only when `watchMembers` says so.
    public func people() throws -> [PersonInfo] { try call(core.people).map(PersonInfo.init) }

    /// Lets people be members. An admin's device does so by itself once a member is a person's.
    ///
    /// If some run a release that cannot follow, it throws `needsUpgrade`, or with `force` stops their sync.
    public func switchToPeople(force: Bool = false) throws { try call { try core.switchToPeople(force: force) } }

    /// Names this device, its person or another device of theirs or, for an admin, anyone.
    public func setName(of device: String, to name: String) throws {
        try call { try core.setName(device: device, name: name) }
    }

    /// Changes a member's role. A person's id, or any device of theirs, covers them all.
    public func setRole(of device: String, to role: Role) throws {
        try call { try core.setRole(device: device, role: role.core) }
    }

    /// Removes a member, and starts a new key. A person goes with all their devices.
    public func remove(_ device: String) throws { try call { try core.remove(device: device) } }

    /// Sends this device's work, leaves, and deletes the local data. If it fails, the data stays.
    ///
    /// A person leaves with all their devices. To clear one device, `forget` the space there.
    public func leave(timeout: Duration? = .seconds(30)) async throws {
        try await wait { try await core.leave(timeoutSeconds: seconds(timeout), cancellation: $0) }
    }

    /// Deletes the local data and tells nobody. Unless told to, it refuses to drop unsent work.
    public func forget(discardUnsent: Bool = false) throws {
        try call { try core.forget(discardUnsent: discardUnsent) }
    }

    /// Has the relay delete every batch. Devices keep their copies.
    public func destroy() throws { try call(core.destroySpace) }

    /// Gives the space its first relay, or moves it to another.
    public func setRelay(_ link: String) throws { try call { try core.setRelay(relayLink: link) } }
}
