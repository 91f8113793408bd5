internal import TriplicateCore

extension Space {
    /// The effects of one operation. It reads its own writes. Once its closure has returned, it throws `notAllowed`.
    ///
    /// It is nested because SwiftUI and StoreKit each have a `Transaction`.
    public struct Transaction {
        let core: TriplicateCore.Transaction
    }
}

extension Space.Transaction {
    func effect(_ add: () throws -> Void) throws -> Self {
        try call(add)
        return self
    }

    /// The id that the operation will have.
    public var id: String {
        get throws { try call(core.id) }
    }

    /// Reads a record, unless it is missing or deleted.
    public func get<Record: Decodable>(
        _ collection: String, _ id: String, as type: Record.Type = Record.self
    ) throws -> Record? {
        try call { try core.get(collection: collection, id: id) }.map { json -> Record in try decodeJSON(json) }
    }

    /// Runs a query, as `Queryable` describes.
    public func query<Row: Decodable>(
        _ sql: String, _ parameters: Parameters = [], as type: Row.Type = Row.self
    ) throws -> [Row] {
        let json = try parameters.json()
        return try decodeRows(call { try core.query(sql: sql, paramsJson: json) })
    }

    /// Names the operation, which puts it in the audit trail.
    @discardableResult
    public func name(_ name: String) throws -> Self {
        try effect { try core.name(name: name) }
    }

    /// Records what the operation was asked to do.
    @discardableResult
    public func args(_ args: some Encodable) throws -> Self {
        let json = try encodeJSON(args)
        return try effect { try core.args(argsJson: json) }
    }

    /// Gives the work its business identity, so that it counts once. Call it before any effect.
    @discardableResult
    public func uniquifier(_ uniquifier: String) throws -> Self {
        try effect { try core.uniquifier(uniquifier: uniquifier) }
    }

    /// Like `uniquifier`, for work that depends on what it reads. A retry is told by its name and args alone.
    @discardableResult
    public func once(_ uniquifier: String) throws -> Self {
        try effect { try core.once(uniquifier: uniquifier) }
    }

    /// Like `uniquifier`, with a hash of `content`.
    @discardableResult
    public func uniquifier(from content: some Encodable) throws -> Self {
        let json = try encodeJSON(content)
        return try effect { try core.uniquifierFrom(contentJson: json) }
    }

    /// Adds all that an operation given as data says.
    @discardableResult
    public func apply(_ operation: JSONValue) throws -> Self {
        try effect { try core.apply(operationJson: encodeJSON(operation)) }
    }

    /// Writes these fields of a record, and leaves its others alone. A property that is nil writes null.
    @discardableResult
    public func put(_ collection: String, _ id: String, _ fields: some Encodable) throws -> Self {
        let json = try encodeJSON(fields)
        return try effect { try core.put(collection: collection, id: id, fieldsJson: json) }
    }

    /// For a literal whose fields differ in type.
    @discardableResult
    public func put(_ collection: String, _ id: String, _ fields: [String: JSONValue]) throws -> Self {
        try put(collection, id, JSONValue.object(fields))
    }

    /// Takes a field off a record.
    @discardableResult
    public func unset(_ collection: String, _ id: String, _ field: String) throws -> Self {
        try effect { try core.unset(collection: collection, id: id, field: field) }
    }

    /// Adds to a counter.
    @discardableResult
    public func add(_ collection: String, _ id: String, _ field: String, by amount: Int) throws -> Self {
        try effect { try core.add(collection: collection, id: id, field: field, by: Int64(amount)) }
    }

    /// Puts a value in a set.
    @discardableResult
    public func insert(_ collection: String, _ id: String, _ field: String, _ value: some Encodable) throws -> Self {
        let json = try encodeJSON(value)
        return try effect { try core.insert(collection: collection, id: id, field: field, valueJson: json) }
    }

    /// Takes a value out of a set.
    @discardableResult
    public func remove(_ collection: String, _ id: String, _ field: String, _ value: some Encodable) throws -> Self {
        let json = try encodeJSON(value)
        return try effect { try core.remove(collection: collection, id: id, field: field, valueJson: json) }
    }

    /// Deletes a record.
    @discardableResult
    public func delete(_ collection: String, _ id: String) throws -> Self {
        try effect { try core.delete(collection: collection, id: id) }
    }

    /// Brings a deleted record back whole.
    @discardableResult
    public func restore(_ collection: String, _ id: String) throws -> Self {
        try effect { try core.restore(collection: collection, id: id) }
    }

    /// Deletes a record for good: it cannot be restored or undone, and the next trim drops it from the history.
    @discardableResult
    public func erase(_ collection: String, _ id: String) throws -> Self {
        try effect { try core.erase(collection: collection, id: id) }
    }

    /// Starts a text anew from what it shows, so that the next trim drops its deleted characters.
    @discardableResult
    public func forgetText(_ collection: String, _ id: String, _ field: String) throws -> Self {
        try effect { try core.forgetText(collection: collection, id: id, field: field) }
    }

    /// Ends a conflict.
    @discardableResult
    public func resolve(_ conflict: Conflict.ID, keeping side: Side) throws -> Self {
        try effect { try core.resolve(conflict: conflict, side: side.core) }
    }

    /// Makes the smallest edit that turns a text into `text`.
    @discardableResult
    public func setText(_ collection: String, _ id: String, _ field: String, _ text: String) throws -> Self {
        try effect { try core.setText(collection: collection, id: id, field: field, text: text) }
    }

    /// Makes one edit of a text.
    @discardableResult
    public func splice(_ collection: String, _ id: String, _ field: String, _ splice: Splice) throws -> Self {
        try editText(collection, id, field, [splice])
        return self
    }

    /// Edits a text as it was at `base`, or as it is now. Returns the version that is `base` plus these splices.
    @discardableResult
    public func editText(
        _ collection: String, _ id: String, _ field: String, _ splices: [Splice], base: String? = nil
    ) throws -> String {
        try call {
            try core.editText(
                collection: collection, id: id, field: field, base: base, splices: splices.map(\.core), unit: .utf16)
        }
    }
}

// MARK: Promises

extension Space.Transaction {
    /// Makes a pool, or replaces all its settings. `guessUpTo` is the largest take that may be a guess.
    @discardableResult
    public func pool(_ pool: String, floor: Int = 0, guessUpTo: Int? = nil) throws -> Self {
        try effect { try core.pool(pool: pool, floor: Int64(floor), guessUpTo: guessUpTo.map { Int64($0) }) }
    }

    /// Changes a pool's floor, and keeps its limit on guesses.
    @discardableResult
    public func setFloor(_ pool: String, _ floor: Int) throws -> Self {
        try effect { try core.setFloor(pool: pool, floor: Int64(floor)) }
    }

    /// Changes the largest take that may be a guess, and keeps the pool's floor. Nil is no limit.
    @discardableResult
    public func setGuessUpTo(_ pool: String, _ amount: Int?) throws -> Self {
        try effect { try core.setGuessUpTo(pool: pool, guessUpTo: amount.map { Int64($0) }) }
    }

    /// Adds units to a pool.
    @discardableResult
    public func give(_ pool: String, _ amount: Int) throws -> Self {
        try effect { try core.give(pool: pool, amount: Int64(amount)) }
    }

    /// Takes units from this device's share if that covers them, and otherwise from the unallotted rest.
    @discardableResult
    public func take(_ pool: String, _ amount: Int) throws -> Self {
        try effect { try core.take(pool: pool, amount: Int64(amount)) }
    }

    /// Records that units are gone, whatever was promised.
    @discardableResult
    public func writeOff(_ pool: String, _ amount: Int) throws -> Self {
        try effect { try core.writeOff(pool: pool, amount: Int64(amount)) }
    }

    /// Moves units to a device's share: from the rest if confirmed, and otherwise from this device's share.
    @discardableResult
    public func allot(_ pool: String, _ amount: Int, to device: String) throws -> Self {
        try effect { try core.allot(pool: pool, device: device, amount: Int64(amount)) }
    }

    /// Moves units from this device's share to the rest.
    @discardableResult
    public func returnShare(_ pool: String, _ amount: Int) throws -> Self {
        try effect { try core.returnShare(pool: pool, amount: Int64(amount)) }
    }

    /// Moves units from a lost device's share to the rest. An admin must confirm it.
    @discardableResult
    public func reclaim(_ pool: String, _ amount: Int, from device: String) throws -> Self {
        try effect { try core.reclaim(pool: pool, device: device, amount: Int64(amount)) }
    }

    /// Makes a statement of all that no earlier one covers. It must be confirmed.
    @discardableResult
    public func close(_ pool: String, period: String) throws -> Self {
        try effect { try core.closePeriod(pool: pool, period: period) }
    }

    /// Holds a seat for a while. It must be confirmed.
    @discardableResult
    public func hold(_ seat: String, for holder: String, duration: Duration) throws -> Self {
        try effect { try core.hold(seat: seat, holder: holder, seconds: seconds(duration)) }
    }

    /// Books a seat. It must be confirmed.
    @discardableResult
    public func book(_ seat: String, for holder: String) throws -> Self {
        try effect { try core.book(seat: seat, holder: holder) }
    }

    /// Gives up a hold or a booking.
    @discardableResult
    public func release(_ seat: String, for holder: String) throws -> Self {
        try effect { try core.release(seat: seat, holder: holder) }
    }

    /// Writes the next number of a sequence to a field. The receipt has it too, and a retry gets the same.
    ///
    /// It comes from the block in this device's hand, and with none left this throws `needsConfirmation`. When
    /// confirming, it is the one after the highest that any device has.
    @discardableResult
    public func number(_ collection: String, _ id: String, _ field: String, from sequence: String) throws -> Self {
        try effect { try core.number(collection: collection, id: id, field: field, sequence: sequence) }
    }

    /// Has a sequence go on after `through`. Each device that hears of it gives up the lower numbers in its hand.
    @discardableResult
    public func skipNumbers(_ sequence: String, through: Int) throws -> Self {
        try effect { try core.skipNumbers(sequence: sequence, through: Int64(through)) }
    }

    /// Raises an apology for a reason outside the system.
    @discardableResult
    public func apologise(for operation: Receipt.ID, reason: String) throws -> Self {
        try effect { try core.apologise(operation: operation, reason: reason) }
    }

    /// Settles an apology. It counts once, with the effects that follow it, however many devices do so.
    @discardableResult
    public func settle(_ apology: Apology.ID, _ verdict: Verdict) throws -> Self {
        try effect { try core.settle(apology: apology, verdict: verdict.core) }
    }

    /// After `settle` with `keep`: voids part of what the apology's operation took from a pool, gave to it or wrote off.
    @discardableResult
    public func voidPart(_ pool: String, _ amount: Int) throws -> Self {
        try effect { try core.voidPart(pool: pool, amount: Int64(amount)) }
    }
}
