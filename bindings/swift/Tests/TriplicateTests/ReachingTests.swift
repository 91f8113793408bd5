import Testing
import Triplicate

extension Package {
    struct Reaching {
        @Test func aWakeTokenIsSetAndClearedAndHasALimit() throws {
            let store = try Store.inMemory()
            try store.setWakeToken(String(repeating: "x", count: 4096))
            try store.setWakeToken(nil)
            #expect(refusal { try store.setWakeToken(String(repeating: "x", count: 4097)) }?.kind == "limitExceeded")
        }

        @Test func aProxyAndAuthoritiesAreCheckedOnOpening() {
            func problem(_ change: (inout Store.Options) -> Void) -> String? {
                var options = Store.Options()
                options.systemRoots = true
                change(&options)
                return refusal { try Store.inMemory(options: options) }?.kind
            }
            #expect(problem { $0.proxy = "none" } == nil)
            #expect(problem { $0.proxy = "socks5://127.0.0.1" } == "invalidInput")
            #expect(problem { $0.extraRoots = "no certificate" } == "invalidInput")
        }
    }
}
