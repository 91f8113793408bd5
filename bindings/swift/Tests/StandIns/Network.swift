import Dispatch

public struct NWPath: Sendable { public let isExpensive, isConstrained: Bool }

public final class NWPathMonitor {
    public var pathUpdateHandler: (@Sendable (NWPath) -> Void)?
    public init() {}
    public func start(queue: DispatchQueue) {}
}
