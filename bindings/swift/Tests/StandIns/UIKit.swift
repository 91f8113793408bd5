import Foundation

public struct UIBackgroundTaskIdentifier: Hashable, Sendable { public static let invalid = Self() }

@MainActor public class UIApplication {
    public enum State { case active, inactive, background }

    public static let shared = UIApplication()
    public static let willEnterForegroundNotification = Notification.Name("")
    public static let didBecomeActiveNotification = Notification.Name("")
    public static let didEnterBackgroundNotification = Notification.Name("")
    public var applicationState: State { .active }

    public func beginBackgroundTask(
        withName name: String?, expirationHandler: (@MainActor @Sendable () -> Void)? = nil
    ) -> UIBackgroundTaskIdentifier { .invalid }
    public func endBackgroundTask(_ identifier: UIBackgroundTaskIdentifier) {}
}
