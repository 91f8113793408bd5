// swift-format-ignore-file

public final class CFString: Hashable, Sendable {
    public static func == (one: CFString, other: CFString) -> Bool { true }
    public func hash(into hasher: inout Hasher) {}
}
public typealias CFDictionary = [CFString: Any]
public typealias CFTypeRef = AnyObject
public typealias OSStatus = Int32

public let errSecSuccess: OSStatus = 0, errSecItemNotFound: OSStatus = -25300, errSecDuplicateItem: OSStatus = -25299
public let kSecClass = CFString(), kSecClassGenericPassword = CFString(), kSecAttrService = CFString()
public let kSecAttrAccount = CFString(), kSecAttrAccessGroup = CFString(), kSecUseDataProtectionKeychain = CFString()
public let kSecAttrAccessible = CFString(), kSecAttrAccessibleAfterFirstUnlockThisDeviceOnly = CFString()
public let kSecReturnData = CFString(), kSecValueData = CFString()

public func SecItemCopyMatching(_ query: CFDictionary, _ result: UnsafeMutablePointer<CFTypeRef?>?) -> OSStatus { 0 }
public func SecItemAdd(_ attributes: CFDictionary, _ result: UnsafeMutablePointer<CFTypeRef?>?) -> OSStatus { 0 }
