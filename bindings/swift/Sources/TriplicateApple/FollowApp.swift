#if canImport(Network)
    import Foundation
    import Network
    import Triplicate

    #if canImport(UIKit)
        import BackgroundTasks
        import UIKit
    #endif

    @MainActor private var monitors: [NWPathMonitor] = []

    extension Store {
        /// Has the store follow the network and, on iOS, the app's life cycle, for as long as the process runs.
        ///
        /// Call it once, before the launch ends. With a `refreshTask` that `BGTaskSchedulerPermittedIdentifiers` lists,
        /// iOS also wakes the app now and then to sync. Keep the result to turn sync off, or to sync for a push.
        @available(iOSApplicationExtension, unavailable)
        @MainActor @discardableResult
        public func followApp(refreshTask: String? = nil, isPaused: Bool = false) -> StoreLifecycle {
            let (lifecycle, monitor) = (StoreLifecycle(self, isPaused: isPaused), NWPathMonitor())
            monitor.pathUpdateHandler = { @Sendable path in
                self.setMetered(path.isExpensive || path.isConstrained)
                self.networkChanged()
            }
            monitor.start(queue: .global())
            monitors.append(monitor)
            #if canImport(UIKit)
                AppEvents(lifecycle: lifecycle, refreshTask: refreshTask).observe()
            #endif
            return lifecycle
        }
    }

    #if canImport(UIKit)
        @available(iOSApplicationExtension, unavailable)
        @MainActor
        private struct AppEvents {
            let lifecycle: StoreLifecycle
            let refreshTask: String?

            func observe() {
                on(UIApplication.willEnterForegroundNotification) { lifecycle.enterForeground() }
                on(UIApplication.didBecomeActiveNotification) { lifecycle.enterForeground() }
                on(UIApplication.didEnterBackgroundNotification) { leave() }
                if let refreshTask {
                    _ = BGTaskScheduler.shared.register(forTaskWithIdentifier: refreshTask, using: .main) {
                        refresh($0)
                    }
                }
                // A launch into the background sends no notification, and there may be no application just yet.
                Task { if UIApplication.shared.applicationState == .background { leave() } }
            }

            private func on(_ name: Notification.Name, _ act: @escaping @MainActor @Sendable () -> Void) {
                _ = NotificationCenter.default.addObserver(forName: name, object: nil, queue: .main) { _ in
                    MainActor.assumeIsolated { act() }
                }
            }

            private func leave() {
                let sync = lifecycle.enterBackground()
                let time = UIApplication.shared.beginBackgroundTask(withName: "Triplicate") { sync.expire() }
                sync.whenEnded { _ in UIApplication.shared.endBackgroundTask(time) }
                if time == .invalid { sync.expire() }
                askForRefresh()
            }

            private func refresh(_ task: BGTask) {
                let sync = lifecycle.wake()
                task.expirationHandler = { @Sendable in Task { @MainActor in sync.expire() } }
                sync.whenEnded { task.setTaskCompleted(success: $0) }
                askForRefresh()
            }

            private func askForRefresh() {
                guard let refreshTask else { return }
                // It fails in the simulator, and where the user has turned background refresh off.
                try? BGTaskScheduler.shared.submit(BGAppRefreshTaskRequest(identifier: refreshTask))
            }
        }
    #endif
#endif
