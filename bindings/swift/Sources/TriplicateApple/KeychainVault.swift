#if canImport(Security)
    import Foundation
    import Security
    import Triplicate

    /// A store's key in the Keychain. It can be read after the first unlock, and never moves to another device.
    ///
    /// A failure is an `NSError` in `NSOSStatusErrorDomain`.
    public struct KeychainVault: KeyVault {
        fileprivate let account: String
        fileprivate let accessGroup: String?

        /// The key, or nil if the Keychain says that there is none.
        public func read() throws -> Data? {
            var found: CFTypeRef?
            let status = SecItemCopyMatching(item([kSecReturnData: true]), &found)
            if status == errSecItemNotFound { return nil }
            guard status == errSecSuccess, let key = found as? Data else { throw failure(status) }
            return key
        }

        /// Keeps a key unless there is one already.
        public func add(_ key: Data) throws {
            let access = kSecAttrAccessibleAfterFirstUnlockThisDeviceOnly
            let status = SecItemAdd(item([kSecValueData: key, kSecAttrAccessible: access]), nil)
            guard status == errSecSuccess || status == errSecDuplicateItem else { throw failure(status) }
        }

        private func item(_ more: [CFString: Any]) -> CFDictionary {
            var item = more
            item[kSecClass] = kSecClassGenericPassword
            item[kSecAttrService] = "triplicate"
            item[kSecAttrAccount] = account
            item[kSecUseDataProtectionKeychain] = true
            if let accessGroup { item[kSecAttrAccessGroup] = accessGroup }
            return item as CFDictionary
        }

        private func failure(_ status: OSStatus) -> NSError {
            NSError(domain: NSOSStatusErrorDomain, code: Int(status))
        }
    }

    extension KeyVault where Self == KeychainVault {
        /// The Keychain's item of this name. An app and its extensions share it by giving one access group.
        public static func keychain(_ name: String, accessGroup: String? = nil) -> KeychainVault {
            KeychainVault(account: name, accessGroup: accessGroup)
        }
    }
#endif
