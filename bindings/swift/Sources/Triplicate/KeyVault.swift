import Foundation

/// Somewhere safe for one store's key, such as the Keychain.
public protocol KeyVault: Sendable {
    /// The key, or nil if there is certainly none. A vault that is locked must throw.
    func read() throws -> Data?

    /// Keeps a key unless there is one already, which it must never replace.
    func add(_ key: Data) throws
}

extension Store {
    /// Opens a store that is encrypted under the key in a vault, and makes that key the first time.
    ///
    /// What a locked vault throws comes out unchanged, and nothing is made: try again once the phone is unlocked. Nor
    /// is a key made for a store that has one, which throws `wrongKey`. A plain store is encrypted, which takes time.
    public static func open(_ file: URL, key vault: some KeyVault, options: Options = Options()) throws -> Store {
        guard options.encryptionKey == nil, options.wrappingKey == nil else {
            throw TriplicateError.invalidInput(detail: "a store has one key, so give a vault or a key and not both")
        }
        var options = options
        options.encryptionKey = try vault.read() ?? firstKey(for: file, in: vault, create: options.create)
        return try open(file, options: options)
    }

    private static func firstKey(for file: URL, in vault: some KeyVault, create: Bool) throws -> Data {
        do {
            try open(file, options: Options(create: false, paused: true)).close()
        } catch TriplicateError.notFound where create {
            // There is no store yet, and so no key to lose.
        } catch TriplicateError.wrongKey {
            // Another process may have made both since the vault was read.
            if let key = try vault.read() { return key }
            throw TriplicateError.wrongKey(detail: "the store has a key, and the vault does not have it")
        }
        // The standard generator is the system's secure one.
        try vault.add(Data((0..<32).map { _ in UInt8.random(in: .min ... .max) }))
        // Another process may have added its key first, and a key that was not kept must encrypt nothing.
        guard let key = try vault.read() else { throw TriplicateError.io(detail: "the vault did not keep the key") }
        return key
    }
}
