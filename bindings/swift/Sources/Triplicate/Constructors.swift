// The records that the library gives, made by hand. A field added after a release gets an initializer of its own.

import Foundation

extension Apology {
    /// For previews and tests.
    public init(
        id: String, kind: ApologyKind, status: ApologyStatus, subject: String, message: String, amount: Int? = nil,
        operation: String? = nil, involved: [LoggedOperation] = [], verdict: Verdict? = nil, settledBy: String? = nil,
        device: String? = nil, available: Int? = nil, entries: [ApologyEntry] = [], holder: String? = nil,
        isNumberIssuedTwice: Bool = false, numbers: [Int] = [], row: JSONValue? = nil
    ) {
        self.id = id
        self.kind = kind
        self.status = status
        self.subject = subject
        self.message = message
        self.amount = amount
        self.operation = operation
        self.involved = involved
        self.verdict = verdict
        self.settledBy = settledBy
        self.device = device
        self.available = available
        self.entries = entries
        self.holder = holder
        self.isNumberIssuedTwice = isNumberIssuedTwice
        self.numbers = numbers
        self.row = row
    }
}

extension ApologyEntry {
    /// For previews and tests.
    public init(pool: String, kind: String, amount: Int = 0, voided: Int = 0, owed: Bool = false) {
        self.pool = pool
        self.kind = kind
        self.amount = amount
        self.voided = voided
        self.owed = owed
    }
}

extension Change {
    /// For previews and tests.
    public init(collection: String, id: String, data: JSONValue? = nil, cursor: String) {
        self.collection = collection
        self.id = id
        self.data = data
        self.cursor = cursor
    }
}

extension Changes {
    /// For previews and tests.
    public init(changes: [Change] = [], cursor: String, hasMore: Bool = false) {
        self.changes = changes
        self.cursor = cursor
        self.hasMore = hasMore
    }
}

extension Compaction {
    /// For previews and tests.
    public init(packs: Int = 0, replaced: Int = 0, savedBytes: Int = 0) {
        self.packs = packs
        self.replaced = replaced
        self.savedBytes = savedBytes
    }
}

extension Confirmation {
    /// For previews and tests.
    public init(
        id: String, state: ConfirmationState, name: String? = nil, uniquifier: String? = nil, detail: String? = nil
    ) {
        self.id = id
        self.state = state
        self.name = name
        self.uniquifier = uniquifier
        self.detail = detail
    }
}

extension Conflict {
    /// For previews and tests.
    public init(
        id: String, collection: String, record: String, field: String, path: [JSONValue]? = nil, kind: ConflictKind,
        shown: JSONValue? = nil, other: JSONValue? = nil, operation: String? = nil, device: String? = nil,
        person: String? = nil
    ) {
        self.id = id
        self.collection = collection
        self.record = record
        self.field = field
        self.path = path
        self.kind = kind
        self.shown = shown
        self.other = other
        self.operation = operation
        self.device = device
        self.person = person
    }
}

extension DeletedRecord {
    /// For previews and tests.
    public init(collection: String, id: String, data: JSONValue, editedAt: Date, editedBy: String) {
        self.collection = collection
        self.id = id
        self.data = data
        self.editedAt = editedAt
        self.editedBy = editedBy
    }
}

extension DeviceInfo {
    /// For previews and tests.
    public init(
        device: String, isMe: Bool = false, pairedBy: String? = nil, isLockedOut: Bool = false, lastHeard: Date? = nil
    ) {
        self.device = device
        self.isMe = isMe
        self.pairedBy = pairedBy
        self.isLockedOut = isLockedOut
        self.lastHeard = lastHeard
    }
}

extension Erasure {
    /// For previews and tests.
    public init(
        collection: String, id: String, awaitsTrim: Bool = false, awaitsRelay: Bool = false, devices: [String] = [],
        lateEdit: Bool = false
    ) {
        self.collection = collection
        self.id = id
        self.awaitsTrim = awaitsTrim
        self.awaitsRelay = awaitsRelay
        self.devices = devices
        self.lateEdit = lateEdit
    }
}

extension Gap {
    /// For previews and tests.
    public init(first: Int = 0, last: Int = 0, reason: GapReason, device: String? = nil, operation: String? = nil) {
        self.first = first
        self.last = last
        self.reason = reason
        self.device = device
        self.operation = operation
    }
}

extension InviteInfo {
    /// For previews and tests.
    public init(
        id: String, role: Role, invitedBy: String, status: InviteStatus, expiresAt: Date? = nil, usedBy: [String] = [],
        isBeingRevoked: Bool = false
    ) {
        self.id = id
        self.role = role
        self.invitedBy = invitedBy
        self.status = status
        self.expiresAt = expiresAt
        self.usedBy = usedBy
        self.isBeingRevoked = isBeingRevoked
    }
}

extension IssuedNumber {
    /// For previews and tests.
    public init(sequence: String, number: Int = 0) {
        self.sequence = sequence
        self.number = number
    }
}

extension LastEdit {
    /// For previews and tests.
    public init(editedAt: Date, editedBy: String, person: String? = nil) {
        self.editedAt = editedAt
        self.editedBy = editedBy
        self.person = person
    }
}

extension Left {
    /// For previews and tests.
    public init(collection: String, id: String, field: String? = nil) {
        self.collection = collection
        self.id = id
        self.field = field
    }
}

extension LoggedOperation {
    /// For previews and tests.
    public init(
        id: String, device: String, person: String? = nil, name: String? = nil, args: JSONValue? = nil,
        uniquifier: String? = nil, confirmed: Bool = false, duplicate: Bool = false
    ) {
        self.id = id
        self.device = device
        self.person = person
        self.name = name
        self.args = args
        self.uniquifier = uniquifier
        self.confirmed = confirmed
        self.duplicate = duplicate
    }
}

extension Member {
    /// For previews and tests.
    public init(
        device: String, name: String? = nil, role: Role? = nil, isMe: Bool = false, conflict: String? = nil,
        person: String? = nil, invitedByLockedOut: String? = nil, lastHeard: Date? = nil, pendingRole: Role? = nil,
        isBeingRemoved: Bool = false
    ) {
        self.device = device
        self.name = name
        self.role = role
        self.isMe = isMe
        self.conflict = conflict
        self.person = person
        self.invitedByLockedOut = invitedByLockedOut
        self.lastHeard = lastHeard
        self.pendingRole = pendingRole
        self.isBeingRemoved = isBeingRemoved
    }
}

extension Mirrored {
    /// For previews and tests.
    public init(written: Int = 0, deleted: Int = 0, startedOver: Bool = false, cursor: String, warnings: [String] = [])
    {
        self.written = written
        self.deleted = deleted
        self.startedOver = startedOver
        self.cursor = cursor
        self.warnings = warnings
    }
}

extension NumberSequence {
    /// For previews and tests.
    public init(sequence: String, block: Int? = nil, inHand: Int = 0, next: Int? = nil, highest: Int = 0) {
        self.sequence = sequence
        self.block = block
        self.inHand = inHand
        self.next = next
        self.highest = highest
    }
}

extension PersonInfo {
    /// For previews and tests.
    public init(person: String? = nil, name: String? = nil, role: Role, isMe: Bool = false, devices: [Member] = []) {
        self.person = person
        self.name = name
        self.role = role
        self.isMe = isMe
        self.devices = devices
    }
}

extension Pool {
    /// For previews and tests.
    public init(
        pool: String, balance: Int = 0, share: Int = 0, available: Int = 0, allotted: Int = 0, owed: Int = 0,
        floor: Int = 0, guessUpTo: Int? = nil
    ) {
        self.pool = pool
        self.balance = balance
        self.share = share
        self.available = available
        self.allotted = allotted
        self.owed = owed
        self.floor = floor
        self.guessUpTo = guessUpTo
    }
}

extension Receipt {
    /// For previews and tests.
    public init(
        id: String, duplicate: Bool = false, confirmed: Bool = false, takes: [Take] = [], numbers: [IssuedNumber] = [],
        left: [Left] = []
    ) {
        self.id = id
        self.duplicate = duplicate
        self.confirmed = confirmed
        self.takes = takes
        self.numbers = numbers
        self.left = left
    }
}

extension RuleInfo {
    /// For previews and tests.
    public init(name: String, rule: Rule? = nil, shared: Bool = false, problem: String? = nil) {
        self.name = name
        self.rule = rule
        self.shared = shared
        self.problem = problem
    }
}

extension Salvage {
    /// For previews and tests.
    public init(
        device: String, sameDevice: Bool = false, spaces: [String] = [], lostRelay: [String] = [], unsent: Int = 0,
        mayHaveLostUnsent: Bool = false, damaged: [String] = [], stoppedBy: String? = nil
    ) {
        self.device = device
        self.sameDevice = sameDevice
        self.spaces = spaces
        self.lostRelay = lostRelay
        self.unsent = unsent
        self.mayHaveLostUnsent = mayHaveLostUnsent
        self.damaged = damaged
        self.stoppedBy = stoppedBy
    }
}

extension SearchHit {
    /// For previews and tests.
    public init(space: String, id: String, snippet: String) {
        self.space = space
        self.id = id
        self.snippet = snippet
    }
}

extension Seat {
    /// For previews and tests.
    public init(seat: String, state: SeatState, holder: String? = nil, until: Date? = nil) {
        self.seat = seat
        self.state = state
        self.holder = holder
        self.until = until
    }
}

extension Shortfall {
    /// For previews and tests.
    public init(reportedBy: String, authors: [String] = [], lacksMembership: Bool = false) {
        self.reportedBy = reportedBy
        self.authors = authors
        self.lacksMembership = lacksMembership
    }
}

extension Statement {
    /// For previews and tests.
    public init(period: String, opening: Int = 0, closing: Int = 0, entries: [StatementEntry] = [], operation: String) {
        self.period = period
        self.opening = opening
        self.closing = closing
        self.entries = entries
        self.operation = operation
    }
}

extension StatementEntry {
    /// For previews and tests.
    public init(operation: String, amount: Int = 0, correction: Bool = false) {
        self.operation = operation
        self.amount = amount
        self.correction = correction
    }
}

extension StoreStatus {
    /// For previews and tests.
    public init(
        connection: Connection, problem: TriplicateError? = nil, pending: Int = 0, pendingAttachments: Int = 0,
        needsUpgrade: Bool = false, upToDate: Bool = false, lastSync: Date? = nil
    ) {
        self.connection = connection
        self.problem = problem
        self.pending = pending
        self.pendingAttachments = pendingAttachments
        self.needsUpgrade = needsUpgrade
        self.upToDate = upToDate
        self.lastSync = lastSync
    }
}

extension SyncStatus {
    /// For previews and tests.
    public init(
        connection: Connection, problem: TriplicateError? = nil, relay: String? = nil, transport: String? = nil,
        role: Role? = nil, pending: Int = 0, pendingMembership: Int = 0, inDoubt: Int = 0, received: Int = 0,
        total: Int = 0, refused: Int = 0, setAside: Int = 0, needsUpgrade: Bool = false, upToDate: Bool = false,
        lastSync: Date? = nil, isAlone: Bool = false, pendingAttachments: Int = 0, pendingAttachmentBytes: Int = 0,
        person: String? = nil, shortfalls: [Shortfall] = []
    ) {
        self.connection = connection
        self.problem = problem
        self.relay = relay
        self.transport = transport
        self.role = role
        self.pending = pending
        self.pendingMembership = pendingMembership
        self.inDoubt = inDoubt
        self.received = received
        self.total = total
        self.refused = refused
        self.setAside = setAside
        self.needsUpgrade = needsUpgrade
        self.upToDate = upToDate
        self.lastSync = lastSync
        self.isAlone = isAlone
        self.pendingAttachments = pendingAttachments
        self.pendingAttachmentBytes = pendingAttachmentBytes
        self.person = person
        self.shortfalls = shortfalls
    }
}

extension Take {
    /// For previews and tests.
    public init(pool: String, amount: Int = 0, basis: Basis) {
        self.pool = pool
        self.amount = amount
        self.basis = basis
    }
}

extension TextChanges {
    /// For previews and tests.
    public init(splices: [Splice] = [], version: String) {
        self.splices = splices
        self.version = version
    }
}

extension TextSnapshot {
    /// For previews and tests.
    public init(content: String, version: String) {
        self.content = content
        self.version = version
    }
}

extension Trimmed {
    /// For previews and tests.
    public init(operations: Int = 0, historyBytes: Int = 0, snapshotBytes: Int = 0) {
        self.operations = operations
        self.historyBytes = historyBytes
        self.snapshotBytes = snapshotBytes
    }
}
