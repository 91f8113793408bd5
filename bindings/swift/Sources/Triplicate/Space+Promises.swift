internal import TriplicateCore

extension Space {
    /// Commits what `build` does against the newest state, and only if the relay has seen nothing related meanwhile.
    ///
    /// `build` runs on one of the store's threads, and again each time another device gets in first. After `inDoubt`,
    /// or if the task is cancelled, the operation may still count: `confirmations` tells.
    @discardableResult
    public func confirm(
        timeout: Duration? = .seconds(30), _ build: @escaping @Sendable (Transaction) throws -> Void
    ) async throws -> Receipt {
        let body = Body(build)
        do {
            return try await wait {
                try await Receipt(core.confirm(timeoutSeconds: seconds(timeout), body: body, cancellation: $0))
            }
        } catch {
            throw body.thrown ?? error
        }
    }

    /// This device's attempts to confirm.
    public func confirmations() throws -> [Confirmation] { try call(core.confirmations).map(Confirmation.init) }

    /// A pool as this device knows it.
    public func pool(_ pool: String) throws -> Pool { try Pool(call { try core.pool(pool: pool) }) }

    /// Keeps this device's share of a pool, or of all that match a pattern, at `target`. Nil stops that.
    public func setShareTarget(_ pool: String, to target: Int?) throws {
        try call { try core.setShareTarget(pool: pool, target: target.map { Int64($0) }) }
    }

    /// Says how many lost sales an apology costs in the pools that match a `GLOB` pattern. This device then limits what
    /// it guesses between syncs, and a take beyond that needs confirming. Nil lifts the limit.
    public func setApologyCost(_ pattern: String, to cost: Double?) throws {
        try call { try core.setApologyCost(pattern: pattern, cost: cost) }
    }

    /// A pool's closed periods.
    public func statements(_ pool: String) throws -> [Statement] {
        try call { try core.statements(pool: pool) }.map(Statement.init)
    }

    /// A seat as this device knows it.
    public func seat(_ seat: String) throws -> Seat { try Seat(call { try core.seat(seat: seat) }) }

    /// Has each sync keep at least `block` numbers of a sequence in this device's hand. Nil reserves no more.
    public func setSequenceBlock(_ sequence: String, to block: Int?) throws {
        try call { try core.setSequenceBlock(sequence: sequence, block: block.map { Int64($0) }) }
    }

    /// A sequence as this device knows it.
    public func sequence(_ sequence: String) throws -> NumberSequence {
        try NumberSequence(call { try core.sequence(sequence: sequence) })
    }

    /// Every number of a sequence, up to its highest, that no live record shows, with the reason.
    public func gaps(_ sequence: String) throws -> [Gap] {
        try call { try core.gaps(sequence: sequence) }.map(Gap.init)
    }

    /// Has every member apply a rule, in place of any other with this name. Only an admin can.
    ///
    /// A commit that would break it is refused. A breach that comes about by merging, or is there already, is an apology.
    public func shareRule(_ name: String, _ rule: Rule) throws {
        try call { try core.shareRule(name: name, ruleJson: encodeJSON(rule.json)) }
    }

    /// Drops a shared rule everywhere, and withdraws its apologies. Only an admin can.
    public func dropSharedRule(_ name: String) throws { try call { try core.dropSharedRule(name: name) } }

    /// Like `shareRule`, on this device alone. A shared rule with the same name hides it.
    public func declareRule(_ name: String, _ rule: Rule) throws {
        try call { try core.declareRule(name: name, ruleJson: encodeJSON(rule.json)) }
    }

    /// The rules that this device applies, shared ones too, by name.
    public func rulesInForce() throws -> [RuleInfo] { try call(core.rulesInForce).map(RuleInfo.init) }

    /// Declares, on this device, a query whose rows are violations.
    public func setRule(_ name: String, _ sql: String) throws { try call { try core.setRule(name: name, sql: sql) } }

    /// Undoes `setRule` or `declareRule`.
    public func dropRule(_ name: String) throws { try call { try core.dropRule(name: name) } }

    /// Only this device's own SQL rules: the SQL for each name.
    public func rules() throws -> [String: String] { try Dictionary(call(core.rules).map { ($0.name, $0.sql) }) { $1 } }

    /// The open apologies.
    public func apologies() throws -> [Apology] { try call(core.apologies).map(Apology.init) }

    /// Withdrawn and settled apologies too.
    public func allApologies() throws -> [Apology] { try call(core.allApologies).map(Apology.init) }

    /// The apology with this id.
    public func apology(_ id: Apology.ID) throws -> Apology { try Apology(call { try core.apology(id: id) }) }

    /// Follows `apologies`.
    public func watchApologies() -> Watch<[Apology]> {
        Watch({ try self.core.watchApologies() }, { try $0.map(Apology.init) })
    }

    /// Settles an apology. It counts once however many devices do so.
    @discardableResult
    public func settle(_ apology: Apology.ID, _ verdict: Verdict) throws -> Receipt {
        try call { try Receipt(core.settle(apology: apology, verdict: verdict.core)) }
    }
}
